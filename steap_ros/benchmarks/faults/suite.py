"""Stop safely whatever breaks: faults on real processes, a bad network, two robots, and a world that changes."""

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
from steap_ros.benchmarks.faults.rig import ROOM, start_ros
from steap_ros.benchmarks.results import Results, markdown
from steap_ros.benchmarks.runs import Options, Row

_ROWS_A_ROUND = 21
_SHARED_TOPICS = {"/tf", "/tf_static", "/diagnostics", "/rosout", "/parameter_events"}


def two_robots() -> Row:
    """Two simulations at once, in one ROS domain, each with a goal of its own."""
    start_ros()
    from steap_ros.nodes.sim.fault_injector import Observer

    names, graphs = [f"{side}{os.getpid()}" for side in ("left", "right")], []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="steap-")))
        observer = stack.enter_context(closing(Observer(names[0])))
        observer.watch_frames()
        topics = set[str]()
        for name, (start, goal) in zip(names, ((2, 3.5), (14, 12.5)), strict=True):
            ends = {"start": {"base": [start, 3.5, 0]}, "goal": {"base": [goal, 3.5, 1]}}
            (scenario := folder / f"{name}.yaml").write_text(yaml.safe_dump(ROOM | ends))
            words = ["sim", f"scenario:={scenario}", f"namespace:={name}", f"out:={folder / name}"]
            graphs.append(stack.enter_context(LaunchProcess(folder / f"{name}.log", words)))
        for _ in range(600):
            topics |= observer.topics_of(names) - _SHARED_TOPICS
            if observer.wait(
                lambda: all(graph.process.poll() is not None for graph in graphs), 0.5
            ):
                break
        summaries = [json.loads(path.read_text()) for path in folder.glob("*/summary.json")]
    children = {child for _, child in observer.frames}
    return {
        "arrivals": sum(summary["success"] for summary in summaries),
        "frames": sorted(observer.frames),
        "shared": sorted(
            name for name in topics | children if name.lstrip("/").split("/")[0] not in names
        ),
    }


def table(rows: Sequence[Row]) -> str:
    def count(own: list[Row], key: str) -> str:
        return (
            str(sum(bool(row.get(key)) for row in own)) if any(key in row for row in own) else "-"
        )

    def spread(own: list[Row], key: str) -> str:
        values = [row[key] for row in own if key in row]
        return f"{np.median(values):.2f} / {max(values):.2f}" if values else "-"

    counts = {"Stops": "stopped", "Contacts": "contact", "False successes": "false_successes"}
    counts |= {
        "Old goal resumed": "moved_off",
        "Old goal not ended": "goal_outlived",
        "Recovered": "recovered",
    }
    spreads = {"Braking after, s": "braking_s", "Stands after, m": "distance_m"}
    groups = {
        fault: [row for row in rows if row["fault"] == fault]
        for fault in dict.fromkeys(r["fault"] for r in rows)
    }
    lines = [
        [
            fault,
            len(own),
            *(count(own, key) for key in counts.values()),
            *(spread(own, key) for key in spreads.values()),
        ]
        for fault, own in groups.items()
    ]
    replanning = f"From an obstacle first seen to a new checked trajectory: {spread(list(rows), 'replanning_s')} s"
    return f"{markdown(['Fault', 'Runs', *counts, *spreads], lines)}\n\n{replanning}. Pairs are median / worst."


def run(options: Options) -> Results:
    network.check_tools()
    count = 1 if options.quick else 20
    trials = chain(node_faults.rounds(count), network.rounds(count))
    rows, pair = (
        list(tqdm(trials, total=count * _ROWS_A_ROUND, unit="fault", mininterval=1)),
        two_robots(),
    )
    shared = ", ".join(pair["shared"]) or "none"
    together = f"Two robots in two namespaces: {pair['arrivals']} of 2 arrived. Topics and frames that clash: {shared}."
    restart_rows = restarts.run(options.quick)
    world = changing_world.run(options)
    tables = "\n\n".join([table(rows), together, restarts.table(restart_rows), world.tables])
    return Results(
        {"faults": rows, "two_robots": pair, "restarts": restart_rows, **world.data},
        tables,
        world.figure,
    )
