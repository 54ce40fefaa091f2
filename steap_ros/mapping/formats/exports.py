"""Other forms of an occupancy grid: a floor plan, a point cloud, and another resolution."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.files import atomic_write
from steap_ros.mapping.floor import find_floor
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import ROUNDING_TOLERANCE
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT

PLY_COMMENT = b"comment Written by steap map\n"
_HEAD_HEIGHT = 2.0  # metres; a robot passes under what is higher
_MIN_FLOOR_AREA = 1.0  # square metres

# When cells are merged, the greatest of these states wins. A free cell is 0.
_UNKNOWN = 1
_OCCUPIED = 2


class FloorPlan(NamedTuple):
    """A map as seen from above, between the floor and head height. Both arrays are (nx, ny)."""

    heights: FloatArray  # metres, of the highest obstacle in each column, or NaN if it has none
    unknown: BoolArray  # whether the whole column is unknown


def floor_plan(occupancy: OccupancyGrid) -> FloorPlan:
    """Project the cells between the floor and head height down to 2D."""
    grid = occupancy.grid
    occupied = occupancy.occupied
    layers = np.flatnonzero(occupied.any(axis=(0, 1)))
    first_layer = layers[0] if len(layers) else 0
    # If the lowest layer is occupied, the floor was left out and those are the feet of the walls.
    floor = find_floor(grid, occupied, _MIN_FLOOR_AREA) if first_layer > 0 else None
    if floor is not None:
        first_layer = round((floor + MIN_OBSTACLE_HEIGHT - grid.origin[2]) / grid.resolution)

    band = np.s_[:, :, first_layer : first_layer + math.ceil(_HEAD_HEIGHT / grid.resolution)]
    obstacles = occupied[band]
    top_layers = first_layer + obstacles.shape[2] - obstacles[:, :, ::-1].argmax(axis=2)
    heights = np.where(obstacles.any(axis=2), grid.origin[2] + top_layers * grid.resolution, np.nan)
    return FloorPlan(heights, unknown=np.asarray(occupancy.unknown[band].all(axis=2)))


def write_ply(path: Path, occupancy: OccupancyGrid) -> None:
    """Write the map-frame centres of the occupied cells as a PLY point cloud."""
    points = occupancy.grid.cell_centres(np.argwhere(occupancy.occupied))
    if occupancy.grid.planar:
        points[:, 2] = 0
    with atomic_write(path) as temporary:
        temporary.write_bytes(ply_header(len(points)) + points.astype("<f8").tobytes())


def ply_header(point_count: int) -> bytes:
    """How `write_ply` begins a file."""
    return (
        b"ply\n"
        b"format binary_little_endian 1.0\n"
        b"%b"
        b"element vertex %d\n"
        b"property double x\n"
        b"property double y\n"
        b"property double z\n"
        b"end_header\n"
    ) % (PLY_COMMENT, point_count)


def resample_occupancy(occupancy: OccupancyGrid, resolution: float) -> OccupancyGrid:
    """The same map with cells of another size, which loses no obstacle.

    A new cell is occupied if it overlaps an occupied one, and otherwise unknown if it overlaps an
    unknown one.
    """
    old_grid = occupancy.grid
    ratio = resolution / old_grid.resolution
    nx, ny, nz = (math.ceil(count / ratio - ROUNDING_TOLERANCE) for count in old_grid.shape)
    nz = 1 if old_grid.planar else max(nz, 2)
    grid = replace(old_grid, resolution=resolution, shape=(nx, ny, nz))

    states = occupancy.unknown.astype(np.uint8)
    states[occupancy.occupied] = _OCCUPIED
    for axis, count in enumerate(grid.shape):
        # Each new cell overlaps the old ones from `first` to `last`, inclusive.
        edges = np.arange(count + 1) * ratio
        max_index = states.shape[axis] - 1
        first = np.minimum(edges[:-1] + ROUNDING_TOLERANCE, max_index).astype(int)
        last = np.minimum(edges[1:] - ROUNDING_TOLERANCE, max_index).astype(int)
        states = np.maximum(np.maximum.reduceat(states, first, axis), states.take(last, axis))
    return OccupancyGrid.from_cells(grid, states == _OCCUPIED, states == _UNKNOWN)
