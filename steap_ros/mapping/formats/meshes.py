"""Mapping a 3D model, which is a mesh or a point cloud in metres with z up."""

import math
from pathlib import Path

import numpy as np

from steap_ros.arrays import BoolArray, IntArray
from steap_ros.errors import InputError
from steap_ros.mapping.floor import find_floor
from steap_ros.mapping.formats.models import CLOUD_SUFFIXES, MESH_SUFFIXES, Model, read_model
from steap_ros.mapping.formats.voxelization import voxelize_mesh
from steap_ros.mapping.grid import CellIndex, CellMasks, Grid
from steap_ros.mapping.sizing import aligned_grid, default_resolution
from steap_ros.mapping.world import WALL_HEIGHT
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT

MESH_AND_CLOUD_SUFFIXES = tuple(dict.fromkeys(MESH_SUFFIXES + CLOUD_SUFFIXES))

_MARGIN = 2.0  # metres of free space around a model that has no floor
_MIN_ROOM_VOLUME = 2.0  # cubic metres; a smaller cavity is filled
_MAX_FLAT_THICKNESS = 0.01  # metres; a thinner cloud becomes a 2D map
_BORDER_CELLS = 2  # empty cells around a model while it is voxelized


def read_mesh_or_cloud(
    path: Path, resolution: float | None = None, floor: float | None = None
) -> CellMasks:
    """Read a mesh or a cloud as occupied cells, without its floor. No cell is unknown.

    The `resolution` and the height of the `floor`, in metres, are worked out unless they are given.
    """
    model = read_model(path)
    try:
        grid, occupied = _to_cells(model, resolution, floor)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return CellMasks(grid, occupied, unknown=np.zeros(grid.shape, dtype=bool))


def _to_cells(
    model: Model, resolution: float | None, floor: float | None
) -> tuple[Grid, BoolArray]:
    """Voxelize a model on a tight grid, and then move it to the map's grid."""
    low, high = model.points.min(axis=0), model.points.max(axis=0)
    is_flat = not len(model.triangles) and high[2] - low[2] < _MAX_FLAT_THICKNESS
    mapped_axes = np.array([1, 1, 0] if is_flat else [1, 1, 1])
    resolution = resolution or default_resolution((high - low + _MARGIN) * mapped_axes)
    corner = (np.floor(low / resolution) - _BORDER_CELLS) * resolution
    tight_grid = aligned_grid(corner, high + _BORDER_CELLS * resolution, resolution)
    solid = _voxelize(model, tight_grid)

    if floor is None:
        floor = find_floor(tight_grid, solid)
    if is_flat:
        solid = solid.max(axis=2, keepdims=True)
        corner[2] = 0
        high[2] = 0
    if is_flat or floor is None:
        margin = math.ceil(_MARGIN / resolution) * resolution * mapped_axes
        grid = aligned_grid(corner - margin, high + margin, resolution)
    else:
        # A model with a floor is a place and not an object, so the map ends where the model does.
        bottom = math.floor((floor + MIN_OBSTACLE_HEIGHT) / resolution + 0.5) * resolution
        top = max(high[2], floor + WALL_HEIGHT)
        grid = aligned_grid(np.append(corner[:2], bottom), np.append(high[:2], top), resolution)
    shift = np.rint((corner - grid.origin) / resolution).astype(int)
    return grid, _pad_and_crop(solid, shift, grid.shape)


def _voxelize(model: Model, grid: Grid) -> BoolArray:
    points = model.points - grid.origin
    points /= grid.resolution
    if len(model.triangles):
        min_room_cells = _MIN_ROOM_VOLUME / grid.resolution**3
        return voxelize_mesh(points, model.triangles, grid.shape, min_room_cells)
    solid = np.zeros(grid.shape, dtype=bool)
    solid[tuple(points.astype(int).T)] = True
    return solid


def _pad_and_crop(solid: BoolArray, shift: IntArray, shape: CellIndex) -> BoolArray:
    """Place a mask at the index `shift` in an array of `shape`. A negative z cuts its bottom."""
    solid = solid[:, :, max(-shift[2], 0) :]
    before = np.maximum(shift, 0)
    after = np.maximum(shape - before - solid.shape, 0)
    padded = np.pad(solid, np.column_stack([before, after]))
    return np.ascontiguousarray(padded[: shape[0], : shape[1], : shape[2]])
