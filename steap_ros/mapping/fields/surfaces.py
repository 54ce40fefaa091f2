"""Where surfaces lie within their cells.

Occupancy thickens a surface by a cell or so towards the sensor. That suits the planner, but it would shift
every pose. So the localizer's field comes from the mean offset that rays measured, as in KinectFusion.
"""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.mapping.fusion.evidence import MIN_LOG_ODDS

INFLUENCE = 3  # A cell's evidence can change which cells are solid up to this many away.

_Corner = tuple[int, int, int]


@inline
def _is_behind(log_odds: FloatArray, offsets: FloatArray, i: int, j: int, k: int) -> bool:
    """Whether rays ended before this cell's centre, on something that is still there."""
    if offsets[i, j, k, 0] >= 0 or log_odds[i, j, k] == MIN_LOG_ODDS:
        return False
    nx, ny, nz = log_odds.shape
    for u in range(max(i - 1, 0), min(i + 2, nx)):
        for v in range(max(j - 1, 0), min(j + 2, ny)):
            for w in range(max(k - 1, 0), min(k + 2, nz)):
                if log_odds[u, v, w] >= 0:
                    return True
    return False


@inline
def _is_thin(log_odds: FloatArray, offsets: FloatArray, i: int, j: int, k: int) -> bool:
    """Whether no cell near this one is behind a surface."""
    nx, ny, nz = log_odds.shape
    for far in (1, 2):
        for u in range(max(i - far, 0), min(i + far + 1, nx)):
            for v in range(max(j - far, 0), min(j + far + 1, ny)):
                for w in range(max(k - far, 0), min(k + far + 1, nz)):
                    if offsets[u, v, w, 0] < 0 and _is_behind(log_odds, offsets, u, v, w):
                        return False
    return True


@kernel
def solid_cells(
    log_odds: FloatArray, offsets: FloatArray, low: _Corner, high: _Corner
) -> FloatArray:
    """Which cells of a region are behind a surface, or hold something so thin that averaging wore it away."""
    solid = np.zeros((high[0] - low[0], high[1] - low[1], high[2] - low[2]), np.bool_)
    for i in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            beliefs, sums = log_odds[i, j, low[2] : high[2]], offsets[i, j, low[2] : high[2]]
            for n in range(len(beliefs)):
                if beliefs[n] >= 0:
                    is_solid = sums[n, 0] < 0 or _is_thin(log_odds, offsets, i, j, low[2] + n)
                    solid[i - low[0], j - low[1], n] = is_solid
                elif sums[n, 0] < 0:
                    solid[i - low[0], j - low[1], n] = _is_behind(
                        log_odds, offsets, i, j, low[2] + n
                    )
    return solid


@kernel
def sharpen(
    values: FloatArray, offsets: FloatArray, resolution: float, low: _Corner, high: _Corner
) -> None:
    """Next to the boundary, replace half a cell by the mean offset over its own slope. Doing it again is harmless."""
    nx, ny, nz = values.shape
    for i in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            column = values[i, j, low[2] : high[2]]
            for n in range(len(column)):
                value, k = column[n], low[2] + n
                if abs(value) > 1.01 * resolution:
                    continue
                offset, squared, borders = (
                    offsets[i, j, k, 0] / max(offsets[i, j, k, 1], 1),
                    0.0,
                    False,
                )
                for di, dj, dk in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
                    steepest = 0.0
                    for side in (-1, 1):
                        u, v, w = i + side * di, j + side * dj, k + side * dk
                        if 0 <= u < nx and 0 <= v < ny and 0 <= w < nz:
                            borders |= (values[u, v, w] < 0) != (value < 0)
                            if offsets[u, v, w, 0] * offset < 0:
                                steepest = max(
                                    steepest,
                                    abs(offsets[u, v, w, 0] / max(offsets[u, v, w, 1], 1) - offset),
                                )
                    squared += steepest * steepest
                if borders:
                    measured = squared > 0 and offset * value > 0
                    column[n] = resolution * (
                        offset / math.sqrt(squared) if measured else math.copysign(0.5, value)
                    )
