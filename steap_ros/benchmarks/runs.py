"""Run many closed-loop simulations on all cores, and compute their statistics."""

import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from steap_ros.errors import InputError, TaskError
from steap_ros.planning.batch import Plan
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun, surveyed_map
from steap_ros.simulation.flaws.noise import Noise
from steap_ros.simulation.paper_protocol import PaperRun, first_plan
from steap_ros.simulation.scenario import Scenario, build_scenario

Row = dict[str, Any]  # one record of a benchmark's JSON file

_AVERAGED_KEYS = (
    "goal_error_m",
    "goal_error_rad",
    "estimation_rmse_m",
    "estimation_rmse_rad",
    "measurement_rmse_m",
    "live_rmse_m",
    "duration_s",
)


@dataclass(frozen=True)
class Options:
    """What the user asked of a benchmark, by the flags of `steap bench`."""

    settings: Settings
    quick: bool = False
    protocols: tuple[str, ...] = ("paper", "full")
    methods: tuple[str, ...] = ("steap", "slap", "open-loop")
    jobs: int = 1  # processes
    data: Path | None = None  # the folder of the public data sets

    def data_file(self, name: str) -> Path:
        """A file or folder of the public data. Raises `InputError` if it is not there."""
        path = (self.data or Path("../shared/data")) / name
        if not path.exists():
            raise InputError(
                f"give --data a folder that holds {name}; "
                "docs/benchmarks.md says where it comes from"
            )
        return path


@dataclass(frozen=True)
class Cell:
    """One experimental condition: a cell of the paper's tables. The fields are JSON keys."""

    protocol: str
    method: str
    n_dyn: float  # the noise on the base's velocity, m/s
    n_cam: float  # the noise on inverse range, 1/m


@dataclass(frozen=True)
class Job:
    """One world and one seed, to be run under each of the `cells`.

    The runs share the map, the noise draws and, where they can, the first plan.
    """

    name: str
    scenario_content: dict[str, Any]  # what a scenario file would hold
    seed: int
    noise_period: float  # s between draws of the noise on the base's velocity
    cells: Sequence[Cell]
    settings: Settings

    def scenario(self, cell: Cell, template: Scenario | None = None) -> Scenario:
        """The scenario with the cell's noise. Another cell's, as `template`, saves building it."""
        template = template or build_scenario(self.scenario_content, Path(self.name))
        noise = Noise(n_dyn=cell.n_dyn, n_cam=cell.n_cam, hold=self.noise_period, flaws="typical")
        return template.with_noise(noise.without_flaws() if cell.protocol == "paper" else noise)


def run_jobs(jobs: Sequence[Job], processes: int) -> list[Row]:
    """Run the jobs. Returns a row for each run, with its cell, its world and its summary."""
    run_count = sum(len(job.cells) for job in jobs)
    return run_in_parallel([partial(_run_job, job) for job in jobs], run_count, processes)


def run_in_parallel(
    work: Sequence[Callable[[], list[Row]]], total: int, processes: int
) -> list[Row]:
    """Call each piece of work and join their rows in order, with a progress bar up to `total`."""
    rows = []
    processes = min(processes, len(work))
    with ExitStack() as stack:
        progress = stack.enter_context(tqdm(total=total, unit="run", mininterval=1))
        results: Iterable[list[Row]]
        if processes <= 1:
            results = map(_call, work)
        else:
            pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
            results = stack.enter_context(pool).map(_call, work)
        for new_rows in results:
            rows += new_rows
            progress.update(len(new_rows))
    return rows


def _call(work: Callable[[], list[Row]]) -> list[Row]:
    return work()


def _run_job(job: Job) -> list[Row]:
    settings = job.settings
    template = job.scenario(job.cells[0])
    if template.file.mapping == "survey":
        world = surveyed_map(template, job.seed, settings.mapper.resolution)
    else:
        world = template.known_map()
    plan: Plan | None = None
    if any(cell.protocol == "paper" for cell in job.cells):
        # If there is no plan, each run meets the same failure, and is counted with it.
        with suppress(TaskError):
            plan = first_plan(template, world, settings)
    rows = []
    for cell in job.cells:
        scenario = job.scenario(cell, template)
        if cell.protocol == "paper":
            record = PaperRun(scenario, world, settings, job.seed, cell.method).run_to_end(plan)
        else:
            record = FullRun(scenario, world, settings, job.seed, cell.method).run_to_end()
        rows.append({**vars(cell), "world": job.name, **record.summary(), **record.coverage()})
    return rows


def summarize_runs(rows: Sequence[Row]) -> Row:
    """Sum up runs. Rates count them all. Errors are means over the successes, as in the paper."""
    successes = [row for row in rows if row["success"]]
    return {
        "runs": len(rows),
        "successes": len(successes),
        "success": len(successes) / len(rows),
        "contacts": sum(row["reason"] == "contact" for row in rows),
        **{key: _mean(row[key] for row in successes) for key in _AVERAGED_KEYS},
        "step_ms": _mean(row["step_ms"]["median"] for row in successes),
        "position_coverage": _share_of_estimates(rows, "position_inside"),
        "pose_coverage": _share_of_estimates(rows, "pose_inside"),
    }


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _share_of_estimates(rows: Sequence[Row], count_key: str) -> float | None:
    published = sum(row["published"] for row in rows)
    return sum(row[count_key] for row in rows) / published if published else None


def statistics_by_cell(rows: Sequence[Row]) -> list[Row]:
    """The statistics of each cell's runs, in the order of the cells' first appearance."""
    groups: dict[Cell, list[Row]] = {}
    for row in rows:
        cell = Cell(row["protocol"], row["method"], row["n_dyn"], row["n_cam"])
        groups.setdefault(cell, []).append(row)
    return [vars(cell) | summarize_runs(group) for cell, group in groups.items()]
