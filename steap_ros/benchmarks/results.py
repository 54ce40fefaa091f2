"""What a benchmark returns, and helpers that format its tables."""

import json
import os
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from steap_ros.errors import InputError
from steap_ros.files import atomic_write
from steap_ros.files.disk import starts_with


@dataclass(frozen=True)
class Results:
    """A benchmark's numbers, with their tables and their plot."""

    data: dict[str, Any]  # for the JSON file
    tables: str  # Markdown
    figure: Figure

    def write(self, stem: Path, context: dict[str, Any]) -> None:
        """Write stem.json, which also names the machine and holds the `context`, and stem.png."""
        with atomic_write(stem.with_suffix(".json")) as draft:
            content = {"machine": _describe_machine(), **context, **self.data}
            draft.write_text(json.dumps(content, indent=1) + "\n")
        with atomic_write(stem.with_suffix(".png")) as draft:
            self.figure.savefig(draft, format="png")


def check_may_replace(stem: Path) -> None:
    """Raise `InputError` if `Results.write` would replace another program's file."""
    table, plot = stem.with_suffix(".json"), stem.with_suffix(".png")
    if starts_with(table, b'{\n "machine": '):
        return
    for path in filter(Path.exists, (table, plot)):
        raise InputError(f"{path} is not a result of steap's; move it, or choose another folder")


def _describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    cpu = match[1] if match else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}"


def format_optional(value: float | None, format_spec: str) -> str:
    """Format a number for a table, with a dash for None."""
    return "-" if value is None else format(value, format_spec)


def format_coverage(statistics: dict[str, Any]) -> str:
    """Format how often the truth was in the 95% region of the position, and of the whole pose."""
    position = format_optional(statistics["position_coverage"], ".1%")
    pose = format_optional(statistics["pose_coverage"], ".1%")
    return f"{position} / {pose}"


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A Markdown table whose columns also line up in a terminal."""
    lines = [list(map(str, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
