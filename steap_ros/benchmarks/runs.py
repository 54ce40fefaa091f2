"""Many closed-loop runs, on all cores, and their statistics."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from steap_ros.errors import InputError, TaskError
from steap_ros.planning.batch import Plan
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun, surveyed_map
from steap_ros.simulation.paper_protocol import PaperRun, first_plan
from steap_ros.simulation.scenario import Noise, Scenario, build_scenario

Row = dict[str, Any]


@dataclass(frozen=True)
class Options:
    """What the user asked of a benchmark."""

    settings: Settings
    quick: bool = False
    protocols: tuple[str, ...] = ("paper", "full")
    methods: tuple[str, ...] = ("steap", "slap", "open-loop")
    jobs: int = 1
    data: Path | None = None

    def data_file(self, name: str) -> Path:
        """A file or folder of the public data. Raises `InputError` if it is not there."""
        if not (path := (self.data or Path("../shared/data")) / name).exists():
            raise InputError(
                f"give --data a folder that holds {name}; docs/benchmarks.md says where it comes from"
            )
        return path


@dataclass(frozen=True)
class Cell:
    protocol: str
    method: str
    n_dyn: float
    n_cam: float


@dataclass(frozen=True)
class Job:
    """One world and one seed. All its cells share the map, the noise draws and, where they can, the first plan."""

    name: str
    content: dict[str, Any]  # of a scenario file
    seed: int
    hold: float
    cells: Sequence[Cell]
    settings: Settings

    def scenario(self, cell: Cell, like: Scenario | None = None) -> Scenario:
        like = like or build_scenario(self.content, Path(self.name))
        noise = Noise(n_dyn=cell.n_dyn, n_cam=cell.n_cam, hold=self.hold)
        return replace(like, file=like.file.model_copy(update={"noise": noise}))


def run_all(jobs: Sequence[Job], processes: int) -> list[Row]:
    """One row for each run: its cell, its world, and its summary."""
    return in_parallel(
        [partial(_run_job, job) for job in jobs], sum(len(job.cells) for job in jobs), processes
    )


def in_parallel(work: Sequence[Callable[[], list[Row]]], total: int, processes: int) -> list[Row]:
    """The rows of all pieces of work in order, with a progress bar for their `total`."""
    rows = []
    with ExitStack() as stack:
        progress = stack.enter_context(tqdm(total=total, unit="run", mininterval=1))
        context = multiprocessing.get_context("spawn")
        processes = min(processes, len(work))
        each = (
            map
            if processes <= 1
            else stack.enter_context(ProcessPoolExecutor(processes, context)).map
        )
        for more in each(_call, work):
            rows += more
            progress.update(len(more))
    return rows


def _call(work: Callable[[], list[Row]]) -> list[Row]:
    return work()


def _run_job(job: Job) -> list[Row]:
    like, settings, rows = job.scenario(job.cells[0]), job.settings, []
    surveyed = like.file.mapping == "survey"
    world = (
        surveyed_map(like, job.seed, settings.mapper.resolution) if surveyed else like.known_map()
    )
    plan: Plan | None = None
    if any(cell.protocol == "paper" for cell in job.cells):
        try:
            plan = first_plan(like, world, settings)
        except TaskError:
            plan = None  # Each run then meets the same failure, and is counted with it.
    for cell in job.cells:
        arguments = job.scenario(cell, like), world, settings, job.seed, cell.method
        record = (
            PaperRun(*arguments).record(plan)
            if cell.protocol == "paper"
            else FullRun(*arguments).record()
        )
        rows.append({**vars(cell), "world": job.name, **record.summary(), **record.coverage()})
    return rows


def statistics(rows: Sequence[Row]) -> Row:
    """Rates count every run. Errors are means over the successful ones, as in the paper."""
    good = [row for row in rows if row["success"]]

    def mean(values: list[float | None]) -> float | None:
        return (
            float(np.mean(known))
            if (known := [value for value in values if value is not None])
            else None
        )

    names = (
        "goal_error_m",
        "goal_error_rad",
        "estimation_rmse_m",
        "estimation_rmse_rad",
        "measurement_rmse_m",
    )
    published = sum(row["published"] for row in rows)
    return {
        "runs": len(rows),
        "successes": len(good),
        "success": len(good) / len(rows),
        "contacts": sum(row["reason"] == "contact" for row in rows),
        **{
            name: mean([row[name] for row in good])
            for name in (*names, "live_rmse_m", "duration_s")
        },
        "step_ms": mean([row["step_ms"]["median"] for row in good]),
        **{
            f"{part}_coverage": sum(row[f"{part}_inside"] for row in rows) / published
            if published
            else None
            for part in ("position", "pose")
        },
    }


def by_cell(rows: Sequence[Row]) -> list[Row]:
    """The statistics of each cell, in the order of first appearance."""
    groups: dict[Cell, list[Row]] = {}
    for row in rows:
        groups.setdefault(
            Cell(row["protocol"], row["method"], row["n_dyn"], row["n_cam"]), []
        ).append(row)
    return [vars(cell) | statistics(group) for cell, group in groups.items()]
