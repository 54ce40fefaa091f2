"""Run the harsh benchmark's tasks in closed loop, and count how they end."""

import math
from collections import Counter
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from steap_ros.benchmarks.harsh.tasks import ROBOTS, ROOM, Task
from steap_ros.benchmarks.results import Results, format_optional, markdown_table
from steap_ros.benchmarks.runs import Options, Row, run_in_parallel
from steap_ros.errors import Reason
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun

_RUNS = 1000
_QUICK_RUNS = 3  # They are in furnished rooms, and so need no data.
MAPS = (
    "maps/ipa_apartment/map.yaml",
    "maps/aws_small_warehouse/map.yaml",
    "maps/nav2_depot/depot.yaml",
    "maps/fetch_office/3_1_16_localization.yaml",
)
_OWN_COLUMNS = (Reason.ARRIVED.value, Reason.CONTACT.value, Reason.MISSED_GOAL.value)


def run(options: Options) -> Results:
    """Drive each task once."""
    maps = [] if options.quick else [options.data_file(name).resolve() for name in MAPS]
    count = _QUICK_RUNS if options.quick else _RUNS
    tasks = [Task.numbered(number, maps) for number in range(count)]
    work = [partial(run_task, task, options.settings) for task in tasks]
    return summarize(run_in_parallel(work, count, options.jobs))


def run_task(task: Task, settings: Settings) -> list[Row]:
    """The row of one run."""
    scenario = task.scenario()
    full_run = FullRun(scenario, scenario.known_map(), settings, task.seed)
    record = full_run.run_to_end()
    row = {
        "robot": task.robot,
        "world": ROOM if task.world == ROOM else Path(task.world).parent.name,
        "crate": task.crate,
        "fov_deg": math.degrees(scenario.sensors[0].fov),
        "flaws": asdict(full_run.simulator.flaws),
        "stops": full_run.task.stops,
    }
    return [row | record.summary() | record.coverage()]


def summarize(rows: list[Row]) -> Results:
    """The table and the plot of the runs' rows."""
    groups = {name: [row for row in rows if row["robot"] == name] for name in ROBOTS}
    totals = {name: _totals(group) for name, group in (groups | {"all": rows}).items() if group}
    header = [
        "Robot",
        "Arrivals",
        "Contacts",
        "False successes",
        "Other reasons",
        "Distance in view",
        "Median seconds",
    ]
    table = [
        [
            name,
            f"{total['arrivals']}/{total['runs']}",
            total["contacts"],
            total["false_successes"],
            ", ".join(f"{count} {reason}" for reason, count in total["others"].items()) or "none",
            format_optional(total["share_in_view"], ".1%"),
            format_optional(total["median_duration_s"], ".1f"),
        ]
        for name, total in totals.items()
    ]
    return Results({"totals": totals, "runs": rows}, markdown_table(header, table), _plot(groups))


def _totals(rows: list[Row]) -> Row:
    reasons = Counter(row["reason"] for row in rows)
    arrivals, contacts, false_successes = (reasons.pop(name, 0) for name in _OWN_COLUMNS)
    distance = sum(row["distance_m"] for row in rows)
    in_view = sum(row["distance_in_view_m"] for row in rows)
    durations = [row["duration_s"] for row in rows if row["success"]]
    return {
        "runs": len(rows),
        "arrivals": arrivals,
        "contacts": contacts,
        "false_successes": false_successes,
        "others": dict(reasons.most_common()),
        "share_in_view": in_view / distance if distance else None,
        "median_duration_s": float(np.median(durations)) if durations else None,
    }


def _plot(groups: dict[str, list[Row]]) -> Figure:
    """The time to the goal against the slip. A cross marks a run that did not arrive."""
    figure = Figure(figsize=(9, 3), dpi=90, layout="constrained")
    for axes, (name, rows) in zip(figure.subplots(1, 3, sharey=True), groups.items(), strict=True):
        for has_arrived, style in ((True, "C0."), (False, "C3x")):
            chosen = [row for row in rows if row["success"] == has_arrived]
            slips = [100 * row["flaws"]["slip"] for row in chosen]
            axes.plot(slips, [row["duration_s"] for row in chosen], style, markersize=4)
        axes.set(title=name, xlabel="slip, % of the speed", ylabel="seconds")
        axes.label_outer()
    return figure
