"""The rover drives through the BARN worlds (Perille, Truong, Xiao and Stone), on their known maps."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from steap_ros.benchmarks.results import Results, figure_of, markdown
from steap_ros.benchmarks.runs import Cell, Job, Options, run_all, statistics
from steap_ros.errors import InputError
from steap_ros.files import read_text

TIME_LIMIT = 100.0  # seconds

_LINES, _COLUMNS, _PITCH = 64, 30, 0.15
_START, _GOAL = [-2.25, 3.0, 1.57], [-2.25, 13.0, 1.57]


def read_worlds(path: Path) -> dict[str, dict[str, Any]]:
    """The content of a scenario file for each world in worlds.txt."""
    worlds = {}
    for block in read_text(path, 10_000_000).split("world ")[1:]:
        number, *lines = block.split()
        if len(lines) != _LINES or any(len(line) != _COLUMNS for line in lines):
            raise InputError(
                f"{path}: world {number} should be {_LINES} lines of {_COLUMNS} characters"
            )
        cells = np.argwhere(np.array([list(line) for line in lines]) == "#")
        centres = [
            [-4.425 + _PITCH * c, 0.075 + _PITCH * (_LINES - 1 - r), 0.5] for r, c in cells.tolist()
        ]
        worlds[f"world-{number}"] = {
            "robot": "rover",
            "world": {
                "cylinders": [
                    {"center": centre, "radius": _PITCH / 2, "height": 1} for centre in centres
                ]
            },
            "start": {"base": _START},
            "goal": {"base": _GOAL},
        }
    if not worlds:
        raise InputError(f"{path}: it holds no world")
    return worlds


def run(options: Options) -> Results:
    worlds = list(read_worlds(options.data_file("planning/barn/worlds.txt")).items())[
        :: 75 if options.quick else 1
    ]
    cells = [Cell("full", "steap", 0.05, 0.005)]
    rows = run_all(
        [Job(*world, seed, 1.0, cells, options.settings) for seed, world in enumerate(worlds)],
        options.jobs,
    )
    for row in rows:
        row["success"] &= row["duration_s"] <= TIME_LIMIT
    cell, seconds = statistics(rows), [row["duration_s"] for row in rows if row["success"]]
    errors = (
        cell["goal_error_m"],
        max((row["goal_error_m"] for row in rows if row["success"]), default=None),
    )
    line = [
        f"{cell['successes']}/{cell['runs']}",
        cell["contacts"],
        " / ".join(figure_of(e, ".3f") for e in errors),
    ]
    line.append(f"{np.median(seconds):.1f} / {max(seconds):.1f}" if seconds else "-")
    figure = Figure(figsize=(5, 3), dpi=90, layout="constrained")
    figure.subplots(subplot_kw={"xlabel": "seconds to the goal", "ylabel": "worlds"}).hist(
        seconds, 20
    )
    header = [
        "Arrivals within 100 s",
        "Contacts",
        "Goal error in m, mean / worst",
        "Seconds, median / worst",
    ]
    return Results({"cell": cell, "runs": rows}, markdown(header, [line]), figure)
