"""Vector goes between tables in the furnished room, which it maps and localizes in by depth."""

from typing import Any

from matplotlib.figure import Figure

from steap_ros.benchmarks.results import Results, coverage_of, figure_of, markdown
from steap_ros.benchmarks.runs import Cell, Job, Options, by_cell, run_all
from steap_ros.files import read_yaml
from steap_ros.resources import share_dir

# The second problem meets both tables at an angle, and with the other one's arm pose.
_SECOND_BASES = [1.55, 2.55, -2.2], [5.7, 4.4, 0.9]


def vector_scenario(problem: int, reverse: bool) -> dict[str, Any]:
    """The content of a scenario file."""
    room = read_yaml(share_dir() / "worlds" / "room.yaml")
    ends = [room["start"], room["goal"]]
    if problem:
        ends = [end | {"base": base} for end, base in zip(ends[::-1], _SECOND_BASES, strict=True)]
    return room | {
        "start": ends[reverse],
        "goal": ends[not reverse],
        "graph": {"states": 50, "interpolated": 2},
    }


def run(options: Options) -> Results:
    cells = [Cell("full", method, 0.05, 0.005) for method in options.methods]
    jobs = [
        Job(
            f"problem-{seed % 2 + 1}",
            vector_scenario(seed % 2, seed % 4 > 1),
            seed,
            1.0,
            cells,
            options.settings,
        )
        for seed in ([3] if options.quick else range(20))
    ]
    rows = run_all(jobs, options.jobs)
    summary, names = (
        by_cell(rows),
        ("goal_error_m", "measurement_rmse_m", "estimation_rmse_m", "live_rmse_m"),
    )
    lines = [
        [
            cell["method"],
            f"{cell['successes']}/{cell['runs']}",
            cell["contacts"],
            *(figure_of(cell[name], ".4f") for name in names),
            coverage_of(cell),
        ]
        for cell in summary
    ]
    header = [
        "Method",
        "Success",
        "Contacts",
        "Goal m",
        "Raw poses m",
        "Estimate m",
        "Live m",
        "In 95%",
    ]
    figure = Figure(figsize=(12, 3), dpi=90, layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names)), names, strict=True):
        for method in options.methods:
            axes.plot([row[name] for row in rows if row["method"] == method], "o", label=method)
        axes.set(title=name, xlabel="run", yscale="log")
    figure.axes[0].legend()
    return Results({"cells": summary, "runs": rows}, markdown(header, lines), figure)
