"""The wall time of mapping and of the ICP sums on each backend, copies to and from the device included."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.results import markdown
from steap_ros.benchmarks.speed.mapping_speed import GRID, INTRINSICS, Frame, frames
from steap_ros.errors import InputError
from steap_ros.gpu import Choice
from steap_ros.localization.backend_selection import choose_sums
from steap_ros.mapping.backend_selection import choose_backend
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays


def _run(choice: Choice, grid: Grid, views: list[Frame]) -> tuple[dict[str, float], FloatArray]:
    """Median seconds by job, and the field of surfaces at the end."""
    (backend, _), (sums, _), occupancy = (
        choose_backend(choice),
        choose_sums(choice),
        OccupancyGrid(grid),
    )
    occupancy.move_to(backend)
    fields, seconds = IncrementalMap(occupancy), dict[str, list[float]]()

    def timed(job: str, work: Callable[..., Any], *arguments: Any) -> Any:
        began = time.perf_counter()
        result = work(*arguments)
        backend.wait()
        seconds.setdefault(job, []).append(time.perf_counter() - began)
        return result

    for depth, T in views:
        rays = Rays.from_depth(depth, INTRINSICS)
        fields.touch(timed("Fusing a 640 x 480 frame", occupancy.fuse, rays, T))
        sums.changed(fields.world.surfaces, timed("Both fields, after a frame", fields.update))
        fields.touch(
            timed("Fusing a cloud of 20,000 points", occupancy.fuse, rays.thinned(20_000), T)
        )
        blocked = backend.blocked_cells(occupancy.log_odds, grid.whole)
        timed("The whole signed field", backend.signed_distance, blocked, grid.resolution, math.inf)
        for count in (500, 20_000):
            some = rays.select(np.isfinite(rays.ranges)).thinned(count)
            points, variances = (
                some.directions * some.ranges[:, None],
                np.full(len(some.ranges), 1e-4),
            )
            timed(
                f"The ICP sums of {count:,} points",
                sums.spatial,
                fields.world.surfaces,
                points,
                variances,
                T,
                0.05,
            )
    return {
        job: float(np.median(taken)) for job, taken in seconds.items()
    }, fields.world.surface_values


def measure(quick: bool, grid: Grid = GRID) -> dict[str, Any]:
    """Seconds by backend and job, and how far their fields differ; or why there is nothing to time."""
    try:
        choose_backend("cuda")
    except InputError as error:
        return {"not_run": str(error)}
    views = frames(3 if quick else 12)
    (cpu, expected), (cuda, found) = _run("cpu", grid, views), _run("cuda", grid, views)
    return {"cpu": cpu, "cuda": cuda, "difference_m": float(np.abs(found - expected).max())}


def table(result: dict[str, Any]) -> str:
    if "not_run" in result:
        return f"No GPU was timed, as {result['not_run']}."
    rows = [
        [
            job,
            f"{1000 * cpu:.2f} ms",
            f"{1000 * result['cuda'][job]:.2f} ms",
            f"{cpu / result['cuda'][job]:.1f} x",
        ]
        for job, cpu in result["cpu"].items()
    ]
    note = f"The two backends' fields are within {result['difference_m']:.1e} m of each other."
    return f"{markdown(['Wall time', 'cpu', 'cuda', 'Gain'], rows)}\n\n{note}"
