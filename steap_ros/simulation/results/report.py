"""Writes the files that a run or a plan leaves behind."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from steap_ros.arrays import FloatArray
from steap_ros.files import atomic_write
from steap_ros.settings import Settings

if TYPE_CHECKING:  # A plan is written without the simulator, which is slow to import.
    from steap_ros.simulation.results.record import Record


def write_table(path: Path, table: FloatArray, joint_names: list[str]) -> None:
    """Write (N, 1 + dof) rows of a time and a configuration as CSV."""
    header = ",".join(["t", "x", "y", "yaw", *joint_names])
    with atomic_write(path) as draft:
        np.savetxt(
            draft, table, fmt="%.6f", delimiter=",", header=header, comments="", encoding="utf-8"
        )


def write_summary(folder: Path, summary: dict[str, Any], settings: Settings) -> None:
    """Write summary.json, and the settings as the ROS parameter file settings.yaml."""
    with atomic_write(folder / "settings.yaml") as draft:
        draft.write_text(yaml.safe_dump(settings.to_parameter_file(), sort_keys=False))
    with atomic_write(folder / "summary.json") as draft:
        draft.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")


def write_run(folder: Path, record: "Record", settings: Settings) -> str:
    """Write all of a run's files, and return a few lines on its outcome for the user."""
    # Matplotlib takes half a second to import.
    from steap_ros.simulation.results.picture import draw_run

    for name, table in (("truth", record.truth), ("estimate", record.estimate)):
        write_table(folder / f"{name}.csv", table, record.scenario.robot.joint_names)
    with atomic_write(folder / "run.png") as draft:
        draw_run(record, draft)
    summary = record.summary()
    write_summary(folder, summary, settings)
    status = "Success" if summary["success"] else "Failed"
    lines = [f"{status} ({summary['reason']}): {summary['message']}."]
    if len(record.estimate) and len(record.measurements):
        lines.append(
            f"In {summary['duration_s']:.1f} s. RMS position error: "
            f"estimate {100 * summary['estimation_rmse_m']:.1f} cm, "
            f"localizer {100 * summary['measurement_rmse_m']:.1f} cm."
        )
    return "\n".join([*lines, f"Picture and tables: {folder / 'run.png'}"])
