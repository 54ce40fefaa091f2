"""What a benchmark hands back."""

import json
import os
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from steap_ros.files import replacing


@dataclass(frozen=True)
class Results:
    data: dict[str, Any]
    tables: str  # Markdown
    figure: Figure

    def write(self, stem: Path, context: dict[str, Any]) -> None:
        """Write stem.json, with the machine and `context`, and stem.png."""
        with replacing(stem.with_suffix(".json")) as draft:
            draft.write_text(
                json.dumps({"machine": _machine(), **context, **self.data}, indent=1) + "\n"
            )
        with replacing(stem.with_suffix(".png")) as draft:
            self.figure.savefig(draft, format="png")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def figure_of(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def coverage_of(cell: dict[str, Any]) -> str:
    """Of the position, and of the whole pose."""
    return " / ".join(figure_of(cell[f"{part}_coverage"], ".1%") for part in ("position", "pose"))


def markdown(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A table that also lines up in a terminal."""
    cells = [list(map(str, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
