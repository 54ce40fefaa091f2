"""Placing surfaces within their cells, for the localizer's field.

Occupancy thickens a surface by a cell or so towards the sensor. That suits the planner, but it
would shift every pose. So the field of surfaces comes from the mean offset that rays measured, as
in KinectFusion. See `fusion/evidence.py` for the offsets.
"""

import math

import numpy as np

from steap_ros.arrays import BoolArray, Float32Array, Int8Array, Int32Array
from steap_ros.compiled import inline, kernel
from steap_ros.mapping.fusion.evidence import MIN_LOG_ODDS, OFFSET_SUM, WEIGHT_SUM
from steap_ros.mapping.grid import CellIndex

INFLUENCE_RADIUS = 3  # cells within which one cell's evidence can change `solid_cells`
_BOUNDARY_DISTANCE = 1.01  # cells; a cell with a greater distance is not next to the boundary


@kernel
def solid_cells(
    log_odds: Int8Array, offsets: Int32Array, low: CellIndex, high: CellIndex
) -> BoolArray:
    """Mask the cells from `low` to `high` that are solid in the field of surfaces.

    Those are the cells behind a surface, and the occupied cells of a thing so thin that no cell
    has a negative mean offset.
    """
    solid = np.zeros((high[0] - low[0], high[1] - low[1], high[2] - low[2]), np.bool_)
    for i in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            column_log_odds = log_odds[i, j, low[2] : high[2]]
            column_offsets = offsets[i, j, low[2] : high[2]]
            for n in range(len(column_log_odds)):
                k = low[2] + n
                is_negative = column_offsets[n, OFFSET_SUM] < 0
                if column_log_odds[n] >= 0:
                    is_solid = is_negative or _is_thin(log_odds, offsets, i, j, k)
                    solid[i - low[0], j - low[1], n] = is_solid
                elif is_negative:
                    is_solid = _is_behind_surface(log_odds, offsets, i, j, k)
                    solid[i - low[0], j - low[1], n] = is_solid
    return solid


@inline
def _is_behind_surface(log_odds: Int8Array, offsets: Int32Array, i: int, j: int, k: int) -> bool:
    """Whether rays ended in front of this cell's centre, on something that is still there."""
    if offsets[i, j, k, OFFSET_SUM] >= 0 or log_odds[i, j, k] == MIN_LOG_ODDS:
        return False
    nx, ny, nz = log_odds.shape
    for u in range(max(i - 1, 0), min(i + 2, nx)):
        for v in range(max(j - 1, 0), min(j + 2, ny)):
            for w in range(max(k - 1, 0), min(k + 2, nz)):
                if log_odds[u, v, w] >= 0:
                    return True
    return False


@inline
def _is_thin(log_odds: Int8Array, offsets: Int32Array, i: int, j: int, k: int) -> bool:
    """Whether no cell within two of this one is behind a surface."""
    nx, ny, nz = log_odds.shape
    for radius in (1, 2):  # The nearest cells usually decide it.
        for u in range(max(i - radius, 0), min(i + radius + 1, nx)):
            for v in range(max(j - radius, 0), min(j + radius + 1, ny)):
                for w in range(max(k - radius, 0), min(k + radius + 1, nz)):
                    is_negative = offsets[u, v, w, OFFSET_SUM] < 0
                    if is_negative and _is_behind_surface(log_odds, offsets, u, v, w):
                        return False
    return True


@kernel
def refine_surface(
    values: Float32Array, offsets: Int32Array, resolution: float, low: CellIndex, high: CellIndex
) -> None:
    """Move a field's zero crossing to the measured surface, in the cells from `low` to `high`.

    The distance transform gives each cell next to the boundary a distance of half a cell. This
    replaces that by the cell's mean offset over the norm of the offsets' gradient, which turns a
    distance along the rays into one along the surface's normal. Repeating it changes nothing.
    """
    nx, ny, nz = values.shape
    for i in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            column = values[i, j, low[2] : high[2]]
            for n in range(len(column)):
                value = column[n]
                if abs(value) > _BOUNDARY_DISTANCE * resolution:
                    continue
                k = low[2] + n
                offset = offsets[i, j, k, OFFSET_SUM] / max(offsets[i, j, k, WEIGHT_SUM], 1)
                squared_gradient = 0.0
                on_boundary = False
                for di, dj, dk in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
                    slope = 0.0
                    for side in (-1, 1):
                        u, v, w = i + side * di, j + side * dj, k + side * dk
                        if 0 <= u < nx and 0 <= v < ny and 0 <= w < nz:
                            on_boundary |= (values[u, v, w] < 0) != (value < 0)
                            other_sum = offsets[u, v, w, OFFSET_SUM]
                            if other_sum * offset < 0:
                                other_offset = other_sum / max(offsets[u, v, w, WEIGHT_SUM], 1)
                                slope = max(slope, abs(other_offset - offset))
                    squared_gradient += slope * slope
                if not on_boundary:
                    continue
                if squared_gradient > 0 and offset * value > 0:
                    column[n] = resolution * (offset / math.sqrt(squared_gradient))
                else:
                    column[n] = resolution * math.copysign(0.5, value)
