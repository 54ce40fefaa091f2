"""Fusing scans and clouds by ray casting, with the voxel traversal of Amanatides and Woo (1987)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import BoolArray, FloatArray, Int8Array, Int32Array, UInt8Array
from steap_ros.compiled import kernel
from steap_ros.mapping.fusion.evidence import (
    LOG_ODDS_UNKNOWN,
    MARK_GRAZING,
    MARK_HIT,
    MARK_MISS,
    MARK_NEAR_SURFACE,
    OFFSET_SCALE,
    OFFSET_SUM,
    TRUNCATION,
    WEIGHT_SUM,
)

_BIN_ANGLE = math.radians(1.05)  # Rays in the same or in adjoining bins are neighbours.


class GridRays(NamedTuple):
    """N rays from one origin, in grid coordinates. `cuda/fuse_rays.cu` takes them in this order."""

    points: FloatArray  # (1 + N, 3): the origin, and then each ray's end
    is_hit: BoolArray  # (N,) whether the ray ends on a surface, or only clears
    weights: Int32Array  # (N,) of its offsets
    grazing_from: FloatArray  # (N,) the fraction of its length at which a neighbour has ended


@kernel
def shortest_neighbour(directions: FloatArray, lengths: FloatArray) -> FloatArray:
    """For each ray, the minimum of its own length and those of the rays in nearby directions.

    `directions` holds (N, 3) unit vectors in the map frame.
    """
    columns = math.ceil(2 * math.pi / _BIN_ANGLE)
    rows = math.ceil(math.pi / _BIN_ANGLE) + 3  # with empty rows beyond the poles
    shortest_in_bin = np.full((rows, columns), np.inf, np.float32)
    bins = np.empty((len(lengths), 2), np.int64)
    for n in range(len(lengths)):
        polar_angle = math.acos(min(max(directions[n, 2], -1.0), 1.0))
        azimuth = math.atan2(directions[n, 1], directions[n, 0])
        row = 1 + int(polar_angle / _BIN_ANGLE)
        column = int((azimuth / (2 * math.pi) + 0.5) * columns) % columns
        bins[n, 0], bins[n, 1] = row, column
        shortest_in_bin[row, column] = min(shortest_in_bin[row, column], lengths[n])

    result = lengths.copy()
    for n in range(len(lengths)):
        # Bins narrow towards the poles, so more of them span the same angle.
        span = round(1 / math.sqrt(max(1 - directions[n, 2] ** 2, 1e-4)))
        for row in range(bins[n, 0] - 1, bins[n, 0] + 2):
            for column in range(bins[n, 1] - span, bins[n, 1] + span + 1):
                result[n] = min(result[n], shortest_in_bin[row, column % columns])
    return result


@kernel
def _start_traversal(
    origin: float, direction: float, t: float, size: int
) -> tuple[int, int, float, float]:
    """Start a ray's traversal on one axis, at the distance `t` from its origin.

    Returns the first cell's index, the step to the next (-1, 0 or 1), the distance at which the ray
    takes that step, and the distance between two steps.
    """
    index = min(max(math.floor(origin + t * direction), 0), size - 1)
    if direction == 0:
        return index, 0, math.inf, math.inf
    step = 1 if direction > 0 else -1
    next_face = index + 1 if direction > 0 else index
    return index, step, (next_face - origin) / direction, 1 / abs(direction)


@kernel
def cast_rays(
    log_odds: Int8Array,
    offsets: Int32Array,
    marks: UInt8Array,
    marked_cells: NDArray[np.uint32],
    rays: GridRays,
) -> int:
    """Mark the cells that rays reach and add their offsets. Returns the number of `marked_cells`.

    `marks` is (nx, ny, nz), and `log_odds` and `offsets` have flat indices. Dark and shiny walls
    lose returns, so a ray without a hit clears no unknown space behind an occupied cell.
    """
    points, is_hit, weights, grazing_from = rays
    origin, ends = points[0], points[1:]
    nx, ny, nz = marks.shape
    flat_marks = marks.reshape(-1)
    count = 0
    for n in range(len(ends)):
        dx, dy, dz = ends[n, 0] - origin[0], ends[n, 1] - origin[1], ends[n, 2] - origin[2]
        length = math.sqrt(dx * dx + dy * dy + dz * dz)
        if not 1e-9 < length < math.inf:
            continue
        dx, dy, dz = dx / length, dy / length, dz / length

        # Clip the distances from `t` to `t_end` along the ray to the grid.
        t = 0.0
        t_end = length + TRUNCATION if is_hit[n] else length
        for start, slope, size in ((origin[0], dx, nx), (origin[1], dy, ny), (origin[2], dz, nz)):
            if slope != 0:
                t_low, t_high = -start / slope, (size - start) / slope
                t = max(t, min(t_low, t_high))
                t_end = min(t_end, max(t_low, t_high))
            elif not 0 <= start < size:
                t = math.inf
        if t >= t_end:
            continue

        i, step_i, t_next_i, t_delta_i = _start_traversal(origin[0], dx, t, nx)
        j, step_j, t_next_j, t_delta_j = _start_traversal(origin[1], dy, t, ny)
        k, step_k, t_next_k, t_delta_k = _start_traversal(origin[2], dz, t, nz)
        occluded = False
        while t < t_end and 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
            cell = (i * ny + j) * nz + k
            t_exit = min(t_next_i, t_next_j, t_next_k)
            if t_exit <= length:
                mark = MARK_MISS | MARK_GRAZING if t_exit > grazing_from[n] * length else MARK_MISS
            else:
                mark = MARK_HIT if is_hit[n] and t <= length else MARK_NEAR_SURFACE
            occluded |= not is_hit[n] and log_odds[cell] >= 0
            if occluded and log_odds[cell] == LOG_ODDS_UNKNOWN:
                mark = MARK_GRAZING  # Without `MARK_MISS`, the cell stays unknown.
            if flat_marks[cell] == 0:
                marked_cells[count] = cell
                count += 1

            offset = (
                (ends[n, 0] - i - 0.5) * dx
                + (ends[n, 1] - j - 0.5) * dy
                + (ends[n, 2] - k - 0.5) * dz
            )
            if is_hit[n] and offset < TRUNCATION:
                scaled_offset = math.floor(max(offset, -TRUNCATION) * OFFSET_SCALE + 0.5)
                offsets[cell, OFFSET_SUM] += weights[n] * scaled_offset
                offsets[cell, WEIGHT_SUM] += weights[n]
                mark |= MARK_NEAR_SURFACE
            flat_marks[cell] |= mark

            t = t_exit
            if t_next_i == t_exit:
                i += step_i
                t_next_i += t_delta_i
            elif t_next_j == t_exit:
                j += step_j
                t_next_j += t_delta_j
            else:
                k += step_k
                t_next_k += t_delta_k
    return count
