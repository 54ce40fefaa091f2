"""Writes the files that a run or a plan leaves behind."""

import csv
import json
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import atomic_write, errors_naming_file, make_output_folder
from steap_ros.files.side_files import free_path
from steap_ros.settings import Settings

if TYPE_CHECKING:  # A plan is written without the simulator, which is slow to import.
    from steap_ros.simulation.results.record import Record

RUN_TABLES = ("truth.csv", "estimate.csv")
# How the results begin. An empty file holds nothing to lose.
_TABLE = re.compile(rb"t,x,y,yaw.*\n(\Z|-?\d+\.\d{6},-?\d+\.\d{6},)|\Z")
_SUMMARY = re.compile(rb'{\n  "success": \w+,\n  "reason": "\w+",\n  "message": |\Z')
_PICTURE = re.compile(rb"\x89PNG.{1,100}Software\0Matplotlib", re.DOTALL)
_HEAD_BYTES = 100_000
_FORMULA_STARTS = ("=", "+", "-", "@")


def prepare_folder(folder: Path, tables: Iterable[str] = RUN_TABLES) -> None:
    """Create the folder for the results. Refuse it if they would replace another program's file."""
    make_output_folder(folder)
    for name, beginning in {"summary.json": _SUMMARY, **dict.fromkeys(tables, _TABLE)}.items():
        path = folder / name
        if path.is_file() and not beginning.match(_head(path)):
            raise InputError(
                f"{path} is not a result of steap's; move it, or choose another folder"
            )


def write_table(path: Path, table: FloatArray, joint_names: list[str]) -> None:
    """Write (N, 1 + dof) rows of a time and a configuration as CSV."""
    # A spreadsheet would run a name that begins like a formula.
    names = [
        f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name for name in joint_names
    ]
    with atomic_write(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["t", "x", "y", "yaw", *names])
        np.savetxt(file, table, fmt="%.6f", delimiter=",")


def write_summary(
    folder: Path, summary: dict[str, Any], settings: Settings, params_file: Path | None = None
) -> None:
    """Write summary.json, and the settings as a ROS parameter file.

    That is settings.yaml, unless this is the `params_file` or another file of the user's.
    """
    path = free_path(folder / "settings.yaml", _is_saved_settings, filter(None, [params_file]))
    with atomic_write(path) as draft:
        text = yaml.safe_dump(settings.to_parameter_file(), sort_keys=False)
        draft.write_bytes(_with_checksum(text.encode()))
    with atomic_write(folder / "summary.json") as draft:
        draft.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")


def _head(path: Path) -> bytes:
    with errors_naming_file(path), path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _with_checksum(text: bytes) -> bytes:
    return b"# Checksum %08x. Once edited, this file is not replaced.\n" % zlib.crc32(text) + text


def _is_saved_settings(path: Path) -> bool:
    """Whether a file is as `write_summary` left it.

    One that was saved without a checksum has every section, in order, and no comment.
    """
    content = _head(path)
    sections = re.findall(rb"^    (\w+):$", content, re.MULTILINE)
    is_plain_dump = b"#" not in content and list(map(bytes.decode, sections)) == [
        *Settings.model_fields
    ]
    return is_plain_dump or content == _with_checksum(content.partition(b"\n")[2])


def write_run(
    folder: Path, record: "Record", settings: Settings, params_file: Path | None = None
) -> str:
    """Write all of a run's files, and return a few lines on its outcome for the user."""
    # Matplotlib takes half a second to import.
    from steap_ros.simulation.results.picture import draw_run

    # Only `run` writes truth.csv, and always with its picture.
    is_rerun = (folder / "truth.csv").is_file()
    picture = free_path(
        folder / "run.png", lambda path: is_rerun and bool(_PICTURE.match(_head(path)))
    )
    for name, table in (("truth", record.truth), ("estimate", record.estimate)):
        write_table(folder / f"{name}.csv", table, record.scenario.robot.joint_names)
    with atomic_write(picture) as draft:
        draw_run(record, draft)
    summary = record.summary()
    write_summary(folder, summary, settings, params_file)
    status = "Success" if summary["success"] else "Failed"
    lines = [f"{status} ({summary['reason']}): {summary['message']}."]
    if len(record.estimate) and len(record.measurements):
        lines.append(
            f"In {summary['duration_s']:.1f} s. RMS position error: "
            f"estimate {100 * summary['estimation_rmse_m']:.1f} cm, "
            f"localizer {100 * summary['measurement_rmse_m']:.1f} cm."
        )
    return "\n".join([*lines, f"Picture and tables: {picture}"])
