"""Finding the floor. The robot stands on it, so it must not count as an obstacle."""

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.mapping.grid import Grid

_LAYER_THICKNESS = 0.04  # metres; points within one such layer are at one level
_PATCH_SIZE = 0.1  # metres; area is counted in squares of this size
_MAX_FLOOR_THICKNESS = 0.5  # metres above a model's lowest point, unless the floor is at z = 0
_MAX_FOUNDATION_DEPTH = 2.0  # metres that a model may reach below a floor at z = 0
_ZERO_HEIGHT_TOLERANCE = 0.1  # metres within which a level is at z = 0
_MIN_HEIGHT_ABOVE_FLOOR = 0.1  # metres that something must rise above a floor
# The share of a model's footprint that its floor must cover. Away from z = 0, a small level might
# be a bed or a platform.
_MIN_COVERAGE_AT_ZERO = 0.05
_MIN_COVERAGE_ELSEWHERE = 0.5


def largest_horizontal_plane(
    points: FloatArray, patch_size: float = _PATCH_SIZE
) -> tuple[float, float]:
    """Find the horizontal plane in which (N, 3) points cover the largest area.

    Returns its height in metres, and the area in square metres of the patches that they touch.
    """
    if not len(points):
        return 0.0, 0.0
    cells = np.floor(points / [patch_size, patch_size, _LAYER_THICKNESS]).astype(np.int64)
    low = cells.min(axis=0)
    shape = tuple(cells.max(axis=0) - low + 1)
    touched_cells = np.unique(np.ravel_multi_index(tuple((cells - low).T), shape))
    patches_per_layer = np.bincount(touched_cells % shape[2])
    in_widest_layer = cells[:, 2] == low[2] + patches_per_layer.argmax()
    height = np.median(points[in_widest_layer, 2])
    area = patches_per_layer.max() * patch_size**2
    return float(height), float(area)


def find_floor(grid: Grid, occupied: BoolArray, min_area: float = 4.0) -> float | None:
    """The height in metres of a 3D model's floor, or None if it has none.

    A floor is a level face of at least `min_area` square metres, near the bottom of the occupied
    cells, with something above it.
    """
    layers = np.flatnonzero(occupied.any(axis=(0, 1)))
    if grid.planar or not len(layers):
        return None
    resolution = grid.resolution

    # `search_top`, `level` and `model_top` are measured from the bottom of the grid.
    search_top = max(
        layers[0] * resolution + _MAX_FLOOR_THICKNESS,
        min(_ZERO_HEIGHT_TOLERANCE - grid.origin[2], _MAX_FOUNDATION_DEPTH),
    )
    searched = occupied[:, :, : round(search_top / resolution) + 2]
    exposed_cells = np.argwhere(searched[:, :, :-1] & ~searched[:, :, 1:])
    top_faces = (exposed_cells + np.array([0.5, 0.5, 1])) * resolution
    level, area = largest_horizontal_plane(top_faces, max(_PATCH_SIZE, resolution))
    model_top = (layers[-1] + 1) * resolution

    height = grid.origin[2] + level
    extent_x = np.ptp(np.flatnonzero(occupied.any(axis=(1, 2)))) * resolution
    extent_y = np.ptp(np.flatnonzero(occupied.any(axis=(0, 2)))) * resolution
    at_zero = abs(height) < _ZERO_HEIGHT_TOLERANCE
    min_coverage = _MIN_COVERAGE_AT_ZERO if at_zero else _MIN_COVERAGE_ELSEWHERE
    is_wide = area >= max(min_area, min_coverage * extent_x * extent_y)
    return height if is_wide and model_top > level + _MIN_HEIGHT_ABOVE_FLOOR else None
