"""The wall time of mapping and of ICP's sums on each backend, with copies to and from the GPU."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from steap_ros.arrays import Float32Array
from steap_ros.benchmarks.results import markdown_table
from steap_ros.benchmarks.speed.mapping_speed import GRID, INTRINSICS, Frame, render_frames
from steap_ros.errors import InputError
from steap_ros.gpu import BackendChoice
from steap_ros.localization.backend_selection import choose_icp_backend
from steap_ros.mapping.backend_selection import choose_backend
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays

_ICP_POINT_COUNTS = (500, 20_000)
_ICP_VARIANCE = 1e-4  # m^2
_ICP_LOSS_SCALE = 0.05  # m


def _time_backend(
    choice: BackendChoice, grid: Grid, frames: list[Frame]
) -> tuple[dict[str, float], Float32Array]:
    """Return the median seconds of each job, and the field of surfaces after the last frame."""
    backend, _ = choose_backend(choice)
    icp_backend, _ = choose_icp_backend(choice)
    occupancy = OccupancyGrid(grid)
    occupancy.move_to(backend)
    fields = IncrementalMap(occupancy)
    seconds: dict[str, list[float]] = {}

    def timed(job: str, work: Callable[..., Any], *arguments: Any) -> Any:
        began = time.perf_counter()
        result = work(*arguments)
        backend.synchronize()
        seconds.setdefault(job, []).append(time.perf_counter() - began)
        return result

    for depth, T_map_camera in frames:
        rays = Rays.from_depth(depth, INTRINSICS)
        fields.mark_dirty(timed("Fusing a 640 x 480 frame", occupancy.fuse, rays, T_map_camera))
        icp_backend.field_changed(
            fields.world.surfaces, timed("Both fields, after a frame", fields.update)
        )
        cloud = rays.subsampled(20_000)
        fields.mark_dirty(
            timed("Fusing a cloud of 20,000 points", occupancy.fuse, cloud, T_map_camera)
        )
        blocked = backend.blocked_cells(occupancy.log_odds, grid.full_region)
        timed("The whole signed field", backend.signed_distance, blocked, grid.resolution, math.inf)
        for count in _ICP_POINT_COUNTS:
            returns = rays.select(np.isfinite(rays.ranges)).subsampled(count)
            points = returns.directions * returns.ranges[:, None]
            variances = np.full(len(points), _ICP_VARIANCE)
            arguments = fields.world.surfaces, points, variances, T_map_camera, _ICP_LOSS_SCALE
            timed(f"The ICP sums of {count:,} points", icp_backend.spatial_sums, *arguments)
    medians = {job: float(np.median(samples)) for job, samples in seconds.items()}
    return medians, fields.world.surface_values


def measure(quick: bool, grid: Grid = GRID) -> dict[str, Any]:
    """Return the seconds by backend and job, and how far the backends' fields differ.

    Without a GPU, the result only says why there is nothing to time.
    """
    try:
        choose_backend("cuda")
    except InputError as error:
        return {"not_run": str(error)}
    frames = render_frames(3 if quick else 12)
    cpu_seconds, cpu_field = _time_backend("cpu", grid, frames)
    cuda_seconds, cuda_field = _time_backend("cuda", grid, frames)
    difference = float(np.abs(cuda_field - cpu_field).max())
    return {"cpu": cpu_seconds, "cuda": cuda_seconds, "difference_m": difference}


def table(result: dict[str, Any]) -> str:
    """Format the result of `measure` as Markdown."""
    if "not_run" in result:
        return f"No GPU was timed, as {result['not_run']}."
    lines = []
    for job, cpu in result["cpu"].items():
        cuda = result["cuda"][job]
        lines.append([job, f"{1000 * cpu:.2f} ms", f"{1000 * cuda:.2f} ms", f"{cpu / cuda:.1f} x"])
    note = f"The two backends' fields are within {result['difference_m']:.1e} m of each other."
    return f"{markdown_table(['Wall time', 'cpu', 'cuda', 'Gain'], lines)}\n\n{note}"
