"""Where the floor is. A robot stands on it, so it must not count as an obstacle."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.mapping.grid import Grid

_LAYER = 0.04  # metres
_THICKEST = 0.5  # how far above a model's lowest point its floor may be, unless it is at z = 0


def widest_level(points: FloatArray, patch: float = 0.1) -> tuple[float, float]:
    """The height at which (N, 3) points touch the most squares of `patch` metres, and that area."""
    if not len(points):
        return 0.0, 0.0
    cells = np.floor(points / [patch, patch, _LAYER]).astype(np.int64)
    low = cells.min(axis=0)
    shape = tuple(cells.max(axis=0) - low + 1)
    touched = np.bincount(np.unique(np.ravel_multi_index(tuple((cells - low).T), shape)) % shape[2])
    return float(np.median(points[cells[:, 2] == low[2] + touched.argmax(), 2])), float(
        touched.max() * patch**2
    )


def model_floor(grid: Grid, occupied: FloatArray, least_area: float = 4.0) -> float | None:
    """The height of a level face of `least_area` square metres near the bottom, with things above it, or None."""
    layers = np.flatnonzero(occupied.any(axis=(0, 1)))
    if grid.planar or not len(layers):
        return None
    highest = max(layers[0] * grid.resolution + _THICKEST, min(0.1 - grid.origin[2], 4 * _THICKEST))
    lowest = occupied[:, :, : round(highest / grid.resolution) + 2]
    tops = (
        np.argwhere(lowest[:, :, :-1] & ~lowest[:, :, 1:]) + np.array([0.5, 0.5, 1])
    ) * grid.resolution
    level, area = widest_level(tops, max(0.1, grid.resolution))
    height, top = grid.origin[2] + level, (layers[-1] + 1) * grid.resolution
    x, y = (
        np.ptp(np.flatnonzero(occupied.any(axis=others))) * grid.resolution
        for others in ((1, 2), (0, 2))
    )
    share = 0.05 if abs(height) < 0.1 else 0.5  # Away from z = 0 it might be a bed or a platform.
    return height if area >= max(least_area, share * x * y) and top > level + 0.1 else None
