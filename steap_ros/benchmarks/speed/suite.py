"""The CPU time of a STEAP step and of a batch solve on three graphs, beside gpmp2's.

It also measures how a batch solve grows with its states, and runs the benchmarks of mapping.
"""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from steap_ros.benchmarks import vector
from steap_ros.benchmarks.paper import planar, pr2, pr2_tasks
from steap_ros.benchmarks.results import Results, markdown_table
from steap_ros.benchmarks.runs import Cell, Job, Options, Row
from steap_ros.benchmarks.speed import cuda_speed, mapping_speed
from steap_ros.benchmarks.speed.yardstick import measure_yardstick
from steap_ros.planning import batch
from steap_ros.planning.seeding.seeds import seeds
from steap_ros.planning.seeding.steering import densify
from steap_ros.settings import Settings
from steap_ros.simulation.paper_protocol import Controller, PaperRun, first_plan
from steap_ros.trajectory.timing import time_parameterize


class _Gpmp2Result(NamedTuple):
    """The fields are JSON keys. Times are in yardsticks."""

    spheres: int
    step_y: float
    batch_y: float


# Measured with borglab/gpmp2 on GTSAM 4.2 and g++ 14 -O3. They are good to 30%.
_GPMP2_RESULTS = {
    "planar": _Gpmp2Result(spheres=8, step_y=0.0042, batch_y=0.087),
    "vector": _Gpmp2Result(spheres=86, step_y=0.012, batch_y=0.51),
    "pr2": _Gpmp2Result(spheres=65, step_y=0.023, batch_y=0.67),
}
_TIMING_KEYS = ("step", "cold_step", "batch")
_GROWTH_KEYS = ("time_growth", "iteration_growth", "memory_growth")
_SOLVERS = ("chain", "isam2")
_BAR_WIDTH = 0.27


def _job(graph: str, seed: int, settings: Settings) -> Job:
    """A problem from the benchmark called `graph`, at one of its noise levels."""
    if graph == "planar":
        content = planar.planar_scenario(seed)
        noise_period = planar.GRID.noise_period
        cell = Cell("paper", "steap", n_dyn=0.2, n_cam=0.02)
    elif graph == "vector":
        content = vector.vector_scenario(seed)
        noise_period = vector.NOISE_PERIOD
        cell = Cell("paper", "steap", vector.N_DYN, vector.N_CAM)
    else:
        content = pr2_tasks.pr2_scenario(seed % len(pr2_tasks.TASKS), seed)
        noise_period = pr2.GRID.noise_period
        cell = Cell("paper", "steap", n_dyn=0.1, n_cam=0.1)
    return Job(graph, content, seed, noise_period, [cell], settings)


def _cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _best_of_two(work: Callable[[], object]) -> float:
    return min(_cpu_seconds(work), _cpu_seconds(work))


def _peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def _measure_problem(job: Job) -> Row:
    """Time each solver's steps and batch solve, and how the batch grows with tenfold states."""
    scenario = job.scenario(job.cells[0])
    world = scenario.known_map()
    graph_size = scenario.file.graph
    robot = scenario.robot
    began = time.process_time()
    plan = first_plan(scenario, world, job.settings)
    result: Row = {"whole": time.process_time() - began, "spheres": len(robot.spheres.spheres_body)}

    margin = job.settings.planner.margin
    path = next(seeds(plan.objective.constraints, scenario.start, scenario.goal, margin))
    objective = replace(plan.objective, goal=path[-1], stiffness=1.0)
    initial = time_parameterize(path, objective.speeds(path), robot.max_acceleration, graph_size)
    for solver in _SOLVERS:
        settings = job.settings.with_solver(solver)
        solve = partial(batch.optimize, initial, replace(objective, settings=settings.planner))
        # In a run, the simulator empties the caches between two steps. In its replay nothing does.
        run = PaperRun(scenario, world, settings, job.seed, "steap")
        run.run_to_end(plan)
        replay = Controller(scenario, world, settings, "steap", plan)
        for observation in run.observations:
            replay.step(observation)
        batch_ms = [1000 * _cpu_seconds(solve) for _ in range(3)]
        result[solver] = {"step": replay.step_ms, "cold_step": run.step_ms, "batch": batch_ms}

    tenfold = initial.resampled(np.linspace(0, initial.duration, 10 * len(initial.times)))
    solve_small = partial(batch.optimize, initial, objective)
    solve_large = partial(batch.optimize, tenfold, objective)
    time_growth = _best_of_two(solve_large) / _best_of_two(solve_small)
    result["time_growth"] = time_growth
    result["iteration_growth"] = time_growth * solve_small().iterations / solve_large().iterations

    line = densify(path[[0, -1]], robot.lipschitz_bounds)
    straight = time_parameterize(
        line, np.tile(robot.max_speed, (len(line), 1)), robot.max_acceleration, graph_size
    )
    straight = straight.retimed(0, initial.duration / straight.duration)
    result["straight"] = _best_of_two(partial(batch.optimize, straight, objective))
    result["memory_growth"] = _peak_bytes(solve_large) / _peak_bytes(solve_small)
    return result


def _measure_graph(graph: str, problem_count: int, settings: Settings) -> Row:
    """The medians over a graph's problems, in seconds, or in yardsticks if a key ends in _y."""
    jobs = [_job(graph, seed, settings) for seed in range(problem_count)]
    samples: list[Row] = [
        _measure_problem(job) | {"yardstick_s": measure_yardstick()} for job in jobs
    ]
    row: Row = {"graph": graph, "gpmp2": _GPMP2_RESULTS[graph]._asdict()}
    for key in ("yardstick_s", "spheres", "whole", "straight", *_GROWTH_KEYS):
        row[key] = float(np.median([sample[key] for sample in samples]))
    for solver in _SOLVERS:
        seconds = {}
        for key in _TIMING_KEYS:
            milliseconds = [ms for sample in samples for ms in sample[solver][key]]
            seconds[key] = float(np.median(milliseconds)) / 1000
        yardsticks = {f"{key}_y": value / row["yardstick_s"] for key, value in seconds.items()}
        row[solver] = seconds | yardsticks
    return row


def run(options: Options) -> Results:
    """Run `steap bench speed`."""
    problem_count = 1 if options.quick else 12
    _measure_problem(_job("planar", 0, options.settings))  # This loads all that is loaded lazily.
    rows = [
        _measure_graph(graph, problem_count, options.settings)
        for graph in tqdm(_GPMP2_RESULTS, unit="graph")
    ]
    mapping = mapping_speed.measure(options.quick)
    cuda = cuda_speed.measure(options.quick)
    yardstick = float(np.median([row["yardstick_s"] for row in rows]))
    data = {"yardstick_s": yardstick, "graphs": rows, "mapping": mapping, "cuda": cuda}
    tables = [
        _timing_table(rows),
        _growth_table(rows),
        mapping_speed.table(mapping),
        cuda_speed.table(cuda),
    ]
    return Results(data, "\n\n".join(tables), _plot(rows))


def _timing_table(rows: list[Row]) -> str:
    lines = []
    for row in rows:
        spheres = f"{row['spheres']:.0f} ({row['gpmp2']['spheres']})"
        for solver in _SOLVERS:
            timings = [_format_timing(row, solver, key) for key in _TIMING_KEYS]
            lines.append([row["graph"], spheres, solver, *timings])
    yardsticks = ", ".join(f"{row['yardstick_s']:.3f} s for {row['graph']}" for row in rows)
    note = f"Y = {yardsticks}. Factors say how many times as fast as gpmp2 each is."
    header = ["Graph", "Spheres (gpmp2's)", "Solver", "Step", "Step, cold caches", "Batch"]
    return f"{note}\n\n{markdown_table(header, lines)}"


def _format_timing(row: Row, solver: str, key: str) -> str:
    ours = row[solver][f"{key}_y"]
    gpmp2 = row["gpmp2"][f"{key.removeprefix('cold_')}_y"]
    return f"{1000 * row[solver][key]:.2f} ms = {ours:.5f} Y, {gpmp2 / ours:.1f} x"


def _growth_table(rows: list[Row]) -> str:
    lines = []
    for row in rows:
        speedup = row["gpmp2"]["batch_y"] * row["yardstick_s"] / row["straight"]
        from_a_line = f"{1000 * row['straight']:.1f} ms, {speedup:.1f} x"
        growths = [f"{row[key]:.1f} x" for key in _GROWTH_KEYS]
        lines.append([row["graph"], from_a_line, f"{1000 * row['whole']:.0f} ms", *growths])
    header = [
        "Graph",
        "Batch from a line",
        "Search, batch, check",
        "10 x states: time",
        "an iteration",
        "memory",
    ]
    return markdown_table(header, lines)


def _plot(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(9, 3), dpi=90, layout="constrained")
    for axes, key in zip(figure.subplots(1, 2), ("step", "batch"), strict=True):
        for offset, solver in enumerate((*_SOLVERS, "gpmp2"), start=-1):
            positions = np.arange(len(rows)) + _BAR_WIDTH * offset
            heights = [row[solver][f"{key}_y"] for row in rows]
            axes.bar(positions, heights, _BAR_WIDTH, label=solver)
        axes.set_xticks(range(len(rows)), [row["graph"] for row in rows])
        axes.set(title=key, ylabel="yardsticks", yscale="log")
    figure.axes[0].legend()
    return figure
