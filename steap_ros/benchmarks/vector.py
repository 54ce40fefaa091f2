"""Vector goes between tables in a furnished room, which it maps and localizes in by depth."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from steap_ros.benchmarks.results import Results, format_coverage, format_optional, markdown_table
from steap_ros.benchmarks.runs import Cell, Job, Options, Row, run_jobs, statistics_by_cell
from steap_ros.files import read_yaml
from steap_ros.resources import share_dir

NOISE_PERIOD = 1.0  # s
N_DYN = 0.05  # m/s
N_CAM = 0.005  # 1/m

# The second problem meets each table at an angle, and with the other table's arm pose.
_SECOND_PROBLEM_BASES = [1.55, 2.55, -2.2], [5.7, 4.4, 0.9]
_ERROR_COLUMNS = {
    "goal_error_m": "Goal m",
    "measurement_rmse_m": "Raw poses m",
    "estimation_rmse_m": "Estimate m",
    "live_rmse_m": "Live m",
}


def vector_scenario(seed: int) -> dict[str, Any]:
    """The content of a scenario file. The seeds cycle through two problems, in both directions."""
    room = read_yaml(share_dir() / "worlds" / "room.yaml")
    start, goal = room["start"], room["goal"]
    if _problem_number(seed) == 2:
        start_base, goal_base = _SECOND_PROBLEM_BASES
        start, goal = goal | {"base": start_base}, start | {"base": goal_base}
    if seed % 4 > 1:
        start, goal = goal, start
    return room | {"start": start, "goal": goal, "graph": {"states": 50, "interpolated": 2}}


def _problem_number(seed: int) -> int:
    return seed % 2 + 1


def run(options: Options) -> Results:
    """Run `steap bench vector`."""
    cells = [Cell("full", method, N_DYN, N_CAM) for method in options.methods]
    jobs = []
    for seed in [3] if options.quick else range(20):
        name = f"problem-{_problem_number(seed)}"
        jobs.append(Job(name, vector_scenario(seed), seed, NOISE_PERIOD, cells, options.settings))
    rows = run_jobs(jobs, options.jobs)
    summary = statistics_by_cell(rows)
    return Results({"cells": summary, "runs": rows}, _table(summary), _plot(rows, options.methods))


def _table(summary: list[Row]) -> str:
    lines = [
        [
            cell["method"],
            f"{cell['successes']}/{cell['runs']}",
            cell["contacts"],
            *(format_optional(cell[key], ".4f") for key in _ERROR_COLUMNS),
            format_coverage(cell),
        ]
        for cell in summary
    ]
    return markdown_table(
        ["Method", "Success", "Contacts", *_ERROR_COLUMNS.values(), "In 95%"], lines
    )


def _plot(rows: list[Row], methods: Sequence[str]) -> Figure:
    figure = Figure(figsize=(12, 3), dpi=90, layout="constrained")
    for axes, key in zip(figure.subplots(1, len(_ERROR_COLUMNS)), _ERROR_COLUMNS, strict=True):
        for method in methods:
            axes.plot([row[key] for row in rows if row["method"] == method], "o", label=method)
        axes.set(title=key, xlabel="run", yscale="log")
    figure.axes[0].legend()
    return figure
