"""Run all fault experiments: failing nodes, a bad network, two robots, and a changing world."""

import json
import os
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path

import numpy as np
import yaml
from tqdm import tqdm

from steap_ros.benchmarks.faults import changing_world, network, node_faults, restarts
from steap_ros.benchmarks.faults.launch_process import LaunchProcess
from steap_ros.benchmarks.faults.rig import ROOM, prepare_ros
from steap_ros.benchmarks.results import Results, markdown_table
from steap_ros.benchmarks.runs import Options, Row

_ROWS_PER_ROUND = 21  # of `node_faults` and `network` together, for the progress bar
# All robots in a ROS domain are meant to share these.
_GLOBAL_TOPICS = {"/tf", "/tf_static", "/diagnostics", "/rosout", "/parameter_events"}
# The table's headings, and the keys of the rows that they summarize.
_COUNT_COLUMNS = {
    "Stops": "stopped",
    "Contacts": "contact",
    "False successes": "false_successes",
    "Old goal resumed": "moved_off",
    "Old goal not ended": "goal_outlived",
    "Recovered": "recovered",
}
_MEASURE_COLUMNS = {"Braking after, s": "braking_s", "Stands after, m": "distance_m"}


def run(options: Options) -> Results:
    """Run the experiments one after another, with 20 rounds of faults or a single quick one."""
    network.check_tools()
    round_count = 1 if options.quick else 20
    trials = chain(node_faults.run_rounds(round_count), network.run_rounds(round_count))
    fault_rows = list(
        tqdm(trials, total=round_count * _ROWS_PER_ROUND, unit="fault", mininterval=1)
    )
    pair = two_robots()
    restart_rows = restarts.run(options.quick)
    world = changing_world.run(options)

    clashes = ", ".join(pair["shared"]) or "none"
    pair_text = (
        f"Two robots in two namespaces: {pair['arrivals']} of 2 arrived. "
        f"Topics and frames that clash: {clashes}."
    )
    tables = [table(fault_rows), pair_text, restarts.table(restart_rows), world.tables]
    data = {"faults": fault_rows, "two_robots": pair, "restarts": restart_rows, **world.data}
    return Results(data, "\n\n".join(tables), world.figure)


def two_robots() -> Row:
    """Run two simulations at once in one ROS domain, each with a namespace and a goal of its own.

    The row's `shared` lists the topics and the frames that are in neither namespace.
    """
    prepare_ros()
    from steap_ros.nodes.sim.fault_injector import GraphObserver  # It imports steap_msgs.

    left, right = namespaces = [f"{side}{os.getpid()}" for side in ("left", "right")]
    topics: set[str] = set()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="steap-")))
        observer = stack.enter_context(closing(GraphObserver(left)))
        observer.watch_frames()
        graphs = [
            stack.enter_context(_launch_simulation(folder, left, start_x=2, goal_x=3.5)),
            stack.enter_context(_launch_simulation(folder, right, start_x=14, goal_x=12.5)),
        ]

        def both_have_ended() -> bool:
            return all(graph.process.poll() is not None for graph in graphs)

        for _ in range(600):  # That is five minutes at most.
            topics |= observer.topics_of(namespaces) - _GLOBAL_TOPICS
            if observer.wait(both_have_ended, 0.5):
                break
        summaries = [json.loads(path.read_text()) for path in folder.glob("*/summary.json")]

    names = topics | {child for _, child in observer.frames}
    shared = [name for name in names if name.lstrip("/").split("/")[0] not in namespaces]
    return {
        "arrivals": sum(summary["success"] for summary in summaries),
        "frames": sorted(observer.frames),
        "shared": sorted(shared),
    }


def _launch_simulation(
    folder: Path, namespace: str, start_x: float, goal_x: float
) -> LaunchProcess:
    """Start the graph `sim` in the rig's room. Its results go to `folder / namespace`."""
    task = {"start": {"base": [start_x, 3.5, 0]}, "goal": {"base": [goal_x, 3.5, 1]}}
    scenario = folder / f"{namespace}.yaml"
    scenario.write_text(yaml.safe_dump(ROOM | task))
    out = folder / namespace
    arguments = ["sim", f"scenario:={scenario}", f"namespace:={namespace}", f"out:={out}"]
    return LaunchProcess(folder / f"{namespace}.log", arguments)


def table(rows: Sequence[Row]) -> str:
    """A Markdown table with a line for each fault, and a sentence on the time to replan."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["fault"], []).append(row)
    lines = []
    for fault, group in groups.items():
        counts = [_count(group, key) for key in _COUNT_COLUMNS.values()]
        measures = [_median_and_worst(group, key) for key in _MEASURE_COLUMNS.values()]
        lines.append([fault, len(group), *counts, *measures])
    header = ["Fault", "Runs", *_COUNT_COLUMNS, *_MEASURE_COLUMNS]
    replanning = _median_and_worst(rows, "replanning_s")
    return (
        f"{markdown_table(header, lines)}\n\n"
        f"From an obstacle first seen to a new checked trajectory: {replanning} s. "
        "Pairs are median / worst."
    )


def _count(rows: Sequence[Row], key: str) -> str:
    """The number of rows in which `key` is true, or a dash if no row has it."""
    values = [bool(row[key]) for row in rows if key in row]
    return str(sum(values)) if values else "-"


def _median_and_worst(rows: Sequence[Row], key: str) -> str:
    values = [row[key] for row in rows if key in row]
    return f"{np.median(values):.2f} / {max(values):.2f}" if values else "-"
