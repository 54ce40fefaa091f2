"""`steap bench barn`: the rover drives through the BARN worlds, on their known maps.

BARN is the Benchmark for Autonomous Robot Navigation of Perille, Truong, Xiao and Stone.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from steap_ros.benchmarks.results import Results, format_optional, markdown_table
from steap_ros.benchmarks.runs import Cell, Job, Options, Row, run_jobs, summarize_runs
from steap_ros.errors import InputError
from steap_ros.files import read_text

_TIME_LIMIT = 100.0  # s. A later arrival is a failure.
_MAX_FILE_BYTES = 10_000_000
_QUICK_STRIDE = 75  # A quick run takes one world in so many.

# A world is a grid of characters, with a cylinder for each #. Its first line has the largest y.
_LINES = 64
_COLUMNS = 30
_CELL_SIZE = 0.15  # m
_MIN_X, _MIN_Y = -4.425, 0.075  # m, the centre of the first cell in the last line
_START = [-2.25, 3.0, 1.57]  # x, y, yaw
_GOAL = [-2.25, 13.0, 1.57]


def read_worlds(path: Path) -> dict[str, dict[str, Any]]:
    """The content of a scenario file for each world in worlds.txt, by the world's name."""
    worlds = {}
    for block in read_text(path, _MAX_FILE_BYTES).split("world ")[1:]:
        number, *lines = block.split()
        if len(lines) != _LINES or any(len(line) != _COLUMNS for line in lines):
            raise InputError(
                f"{path}: world {number} should be {_LINES} lines of {_COLUMNS} characters"
            )
        occupied = np.argwhere(np.array([list(line) for line in lines]) == "#")
        cylinders = [_cylinder(line, column) for line, column in occupied.tolist()]
        worlds[f"world-{number}"] = {
            "robot": "rover",
            "world": {"cylinders": cylinders},
            "start": {"base": _START},
            "goal": {"base": _GOAL},
        }
    if not worlds:
        raise InputError(f"{path}: it holds no world")
    return worlds


def _cylinder(line: int, column: int) -> dict[str, Any]:
    x = _MIN_X + _CELL_SIZE * column
    y = _MIN_Y + _CELL_SIZE * (_LINES - 1 - line)
    return {"center": [x, y, 0.5], "radius": _CELL_SIZE / 2, "height": 1}


def run(options: Options) -> Results:
    """Drive once through each world, in closed loop."""
    worlds = read_worlds(options.data_file("planning/barn/worlds.txt"))
    stride = _QUICK_STRIDE if options.quick else 1
    cells = [Cell("full", "steap", n_dyn=0.05, n_cam=0.005)]
    jobs = [
        Job(name, content, seed, 1.0, cells, options.settings)
        for seed, (name, content) in enumerate(list(worlds.items())[::stride])
    ]
    rows = run_jobs(jobs, options.jobs)
    for row in rows:
        row["success"] &= row["duration_s"] <= _TIME_LIMIT
    return _summarize(rows)


def _summarize(rows: list[Row]) -> Results:
    cell = summarize_runs(rows)
    arrivals = [row for row in rows if row["success"]]
    durations = [row["duration_s"] for row in arrivals]
    mean_error = format_optional(cell["goal_error_m"], ".3f")
    worst_error = format_optional(
        max((row["goal_error_m"] for row in arrivals), default=None), ".3f"
    )
    columns = {
        "Arrivals within 100 s": f"{cell['successes']}/{cell['runs']}",
        "Contacts": cell["contacts"],
        "Goal error in m, mean / worst": f"{mean_error} / {worst_error}",
        "Seconds, median / worst": (
            f"{np.median(durations):.1f} / {max(durations):.1f}" if durations else "-"
        ),
    }
    table = markdown_table(list(columns), [list(columns.values())])
    figure = Figure(figsize=(5, 3), dpi=90, layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "seconds to the goal", "ylabel": "worlds"})
    axes.hist(durations, 20)
    return Results({"cell": cell, "runs": rows}, table, figure)
