"""A map's cells in forms for other programs, and for the eye."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.files import replacing
from steap_ros.geometry import se3
from steap_ros.mapping.floor import model_floor
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import FLOOR

_HEAD_HEIGHT = 2.0  # metres; a robot passes under what is higher


def floor_plan(occupancy: OccupancyGrid) -> tuple[FloatArray, FloatArray]:
    """(nx, ny): the height of the highest obstacle from the floor to head height or else NaN, and what is unknown."""
    grid, occupied = occupancy.grid, occupancy.occupied
    layers = np.flatnonzero(occupied.any(axis=(0, 1)))
    first = layers[0] if len(layers) else 0
    # A map whose floor was left out starts with the feet of its walls.
    if first > 0 and (floor := model_floor(grid, occupied, least_area=1.0)) is not None:
        first = round((floor + FLOOR - grid.origin[2]) / grid.resolution)
    band = np.s_[:, :, first : first + math.ceil(_HEAD_HEIGHT / grid.resolution)]
    solid = occupied[band].any(axis=2)
    tops = first + occupied[band].shape[2] - occupied[band][:, :, ::-1].argmax(axis=2)
    unknown = np.asarray(occupancy.unknown[band].all(axis=2))
    return np.where(solid, grid.origin[2] + tops * grid.resolution, np.nan), unknown


def write_ply(path: Path, occupancy: OccupancyGrid) -> None:
    """The centres of the occupied cells, in the map frame."""
    grid = occupancy.grid
    points = se3.apply(grid.T_map_grid, (np.argwhere(occupancy.occupied) + 0.5) * grid.resolution)
    if grid.planar:
        points[:, 2] = 0
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    header += [*(f"property double {axis}" for axis in "xyz"), "end_header", ""]
    with replacing(path) as draft:
        draft.write_bytes("\n".join(header).encode() + points.astype("<f8").tobytes())


def resampled(occupancy: OccupancyGrid, resolution: float) -> OccupancyGrid:
    """A new cell is occupied if it overlaps an occupied one, and else unknown if it overlaps an unknown one."""
    old, ratio = occupancy.grid, resolution / occupancy.grid.resolution
    nx, ny, nz = (math.ceil(n / ratio - 1e-6) for n in old.shape)
    grid = replace(old, resolution=resolution, shape=(nx, ny, 1 if old.planar else max(nz, 2)))
    worst = np.maximum(np.uint8(2) * occupancy.occupied, occupancy.unknown)
    for axis, count in enumerate(grid.shape):
        edges, last = np.arange(count + 1) * ratio, worst.shape[axis] - 1
        starts, ends = (
            np.minimum(edge, last).astype(int) for edge in (edges[:-1] + 1e-6, edges[1:] - 1e-6)
        )
        worst = np.maximum(np.maximum.reduceat(worst, starts, axis), worst.take(ends, axis))
    return OccupancyGrid.from_cells(grid, worst == 2, worst == 1)
