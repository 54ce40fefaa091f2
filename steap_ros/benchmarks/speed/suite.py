"""The CPU time of a step and of a batch solve on three graphs, in yardsticks; how a batch grows; and mapping."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from steap_ros.benchmarks.paper.planar import planar_scenario
from steap_ros.benchmarks.paper.pr2_tasks import TASKS, pr2_scenario
from steap_ros.benchmarks.results import Results, markdown
from steap_ros.benchmarks.runs import Cell, Job, Options, Row
from steap_ros.benchmarks.speed import cuda_speed, mapping_speed
from steap_ros.benchmarks.speed.yardstick import measure_yardstick
from steap_ros.benchmarks.vector import vector_scenario
from steap_ros.planning import batch
from steap_ros.planning.seeding.seeds import seeds
from steap_ros.planning.seeding.steering import densify
from steap_ros.settings import Settings
from steap_ros.simulation.paper_protocol import Controller, PaperRun, first_plan
from steap_ros.trajectory.timing import time_path

# Its sphere count, and its step and batch in yardsticks: borglab/gpmp2 on GTSAM 4.2, g++ 14 -O3, good to 30%.
_GPMP2 = {"planar": (8, 0.0042, 0.087), "vector": (86, 0.012, 0.51), "pr2": (65, 0.023, 0.67)}
_TIMES = ("step", "cold_step", "batch")
_GROWTH = ("time_growth", "iteration_growth", "memory_growth")
_SOLVERS = ("chain", "isam2")


def _job(graph: str, seed: int, settings: Settings) -> Job:
    content, hold, noise = {
        "planar": (planar_scenario(seed), 1.0, (0.2, 0.02)),
        "vector": (vector_scenario(seed % 2, seed % 4 > 1), 1.0, (0.05, 0.005)),
        "pr2": (pr2_scenario(seed % len(TASKS), seed), 0.25, (0.1, 0.1)),
    }[graph]
    return Job(graph, content, seed, hold, [Cell("paper", "steap", *noise)], settings)


def _seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _measure(job: Job) -> dict[str, Any]:
    """Times for each solver's steps and batch, and the default's growth with ten times the states."""
    scenario = job.scenario(job.cells[0])
    world, size, robot = scenario.known_map(), scenario.file.graph, scenario.robot
    began = time.process_time()
    plan = first_plan(scenario, world, job.settings)
    result: dict[str, Any] = {
        "whole": time.process_time() - began,
        "spheres": len(robot.spheres.balls),
    }
    path = next(
        seeds(plan.objective.clearance, scenario.start, scenario.goal, job.settings.planner.margin)
    )
    objective = replace(plan.objective, goal=path[-1], stiffness=1.0)
    seed = time_path(path, objective.speeds(path), robot.acceleration, size)
    for solver in _SOLVERS:
        settings = job.settings.with_solver(solver)
        solve = partial(batch.optimize, seed, replace(objective, settings=settings.planner))
        run = PaperRun(scenario, world, settings, job.seed, "steap")
        run.record(plan)
        replay = Controller(scenario, world, settings, "steap", plan)
        for seen in run.observations:  # The same steps again, back to back.
            replay.step(seen)
        batches = [1000 * _seconds(solve) for _ in range(3)]
        result[solver] = {"step": replay.step_ms, "cold_step": run.step_ms, "batch": batches}
    longer = seed.resampled(np.linspace(0, seed.duration, 10 * len(seed.times)))
    small, large = (partial(batch.optimize, trajectory, objective) for trajectory in (seed, longer))
    result["time_growth"] = min(_seconds(large) for _ in range(2)) / min(
        _seconds(small) for _ in range(2)
    )
    result["iteration_growth"] = result["time_growth"] * small().iterations / large().iterations
    line = densify(path[[0, -1]], robot.lipschitz_bounds)
    straight = time_path(line, np.tile(robot.speed, (len(line), 1)), robot.acceleration, size)
    straight = straight.retimed(0, seed.duration / straight.duration)
    result["straight"] = min(
        _seconds(partial(batch.optimize, straight, objective)) for _ in range(2)
    )
    result["memory_growth"] = _peak_bytes(large) / _peak_bytes(small)
    return result


def run(options: Options) -> Results:
    count, rows = 1 if options.quick else 12, []
    _measure(_job("planar", 0, options.settings))  # Loads all that is loaded late.
    for graph, (spheres, step, solve) in tqdm(_GPMP2.items(), unit="graph"):
        jobs = [_job(graph, seed, options.settings) for seed in range(count)]
        samples: list[Row] = [_measure(job) | {"yardstick_s": measure_yardstick()} for job in jobs]
        row: Row = {"graph": graph, "gpmp2": {"spheres": spheres, "step_y": step, "batch_y": solve}}
        for name in ("yardstick_s", "spheres", "whole", "straight", *_GROWTH):
            row[name] = float(np.median([sample[name] for sample in samples]))
        for solver in _SOLVERS:
            row[solver] = {
                what: float(np.median([ms for sample in samples for ms in sample[solver][what]]))
                / 1000
                for what in _TIMES
            }
            row[solver] |= {
                f"{what}_y": seconds / row["yardstick_s"] for what, seconds in row[solver].items()
            }
        rows.append(row)
    mapping, cuda = mapping_speed.measure(options.quick), cuda_speed.measure(options.quick)
    yardstick = float(np.median([row["yardstick_s"] for row in rows]))
    tables = f"{_tables(rows)}\n\n{mapping_speed.table(mapping)}\n\n{cuda_speed.table(cuda)}"
    return Results(
        {"yardstick_s": yardstick, "graphs": rows, "mapping": mapping, "cuda": cuda},
        tables,
        _plot(rows),
    )


def _tables(rows: list[Row]) -> str:
    def timing(row: Row, solver: str, what: str) -> str:
        ours, theirs = row[solver][f"{what}_y"], row["gpmp2"][f"{what.removeprefix('cold_')}_y"]
        return f"{1000 * row[solver][what]:.2f} ms = {ours:.5f} Y, {theirs / ours:.1f} x"

    times = [
        [row["graph"], f"{row['spheres']:.0f} ({row['gpmp2']['spheres']})", solver]
        + [timing(row, solver, what) for what in _TIMES]
        for row in rows
        for solver in _SOLVERS
    ]
    growth = [
        [
            row["graph"],
            f"{1000 * row['straight']:.1f} ms, {row['gpmp2']['batch_y'] * row['yardstick_s'] / row['straight']:.1f} x",
            f"{1000 * row['whole']:.0f} ms",
            *(f"{row[name]:.1f} x" for name in _GROWTH),
        ]
        for row in rows
    ]
    header = [
        "Graph",
        "Batch from a line",
        "Search, batch, check",
        "10 x states: time",
        "an iteration",
        "memory",
    ]
    yardsticks = ", ".join(f"{row['yardstick_s']:.3f} s for {row['graph']}" for row in rows)
    return "\n\n".join(
        [
            f"Y = {yardsticks}. Factors say how many times as fast as gpmp2 each is.",
            markdown(
                ["Graph", "Spheres (gpmp2's)", "Solver", "Step", "Step, cold caches", "Batch"],
                times,
            ),
            markdown(header, growth),
        ]
    )


def _plot(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(9, 3), dpi=90, layout="constrained")
    for axes, what in zip(figure.subplots(1, 2), ("step", "batch"), strict=True):
        for offset, solver in enumerate((*_SOLVERS, "gpmp2"), start=-1):
            axes.bar(
                np.arange(len(rows)) + 0.27 * offset,
                [row[solver][f"{what}_y"] for row in rows],
                0.27,
                label=solver,
            )
        axes.set_xticks(range(len(rows)), [row["graph"] for row in rows])
        axes.set(title=what, ylabel="yardsticks", yscale="log")
    figure.axes[0].legend()
    return figure
