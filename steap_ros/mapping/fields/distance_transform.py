"""The exact Euclidean distance transform of Felzenszwalb and Huttenlocher (2012), with a sign.

It is done one axis at a time, on an array called `squared`. That holds for each cell the squared
distance, in cells, to the nearest centre of the opposite kind (solid or free) along the axes done
so far. It is negative in solid cells, so one pass serves both the inside and the outside.

The inner loops select with `a if a < b else b` and keep their types narrow, so that they are
vectorized.
"""

import math

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import BoolArray, Float32Array, FloatArray
from steap_ros.compiled import inline, kernel

_Distances = NDArray[np.float32 | np.int16]  # `local_update.py` works in int16.

_INFINITY = 1e30  # the squared distance where no cell of the opposite kind has been found
_MAX_BRUTE_FORCE_LENGTH = 64  # cells; up to this, trying every cell of a line is the faster way


def signed_distance(solid: BoolArray, resolution: float, limit: float = math.inf) -> Float32Array:
    """The distance in metres from each cell's centre to the boundary between solid and free.

    That is the distance to the nearest centre of the opposite kind, less half a cell. It is
    negative in the (nx, ny, nz) `solid` cells, and truncated at `limit` metres. If all cells are of
    one kind, it is the grid's diagonal.
    """
    nx = len(solid)
    squared = np.empty(solid.shape, dtype=np.float32)
    solid_rows = np.ascontiguousarray(solid).reshape(nx, -1)
    transform_x(solid_rows, squared.reshape(nx, -1), math.sqrt(_INFINITY))
    _transform_y_and_z(squared)
    return to_metres(squared, solid.shape, resolution, limit)


def to_metres(
    squared: Float32Array, grid_shape: tuple[int, ...], resolution: float, limit: float
) -> Float32Array:
    """Convert a finished transform, in place, to the values that `signed_distance` returns."""
    largest = max_distance(grid_shape, resolution, limit)
    _to_metres(squared.reshape(-1), np.float32(resolution), largest)
    return squared


def max_distance(grid_shape: tuple[int, ...], resolution: float, limit: float) -> np.float32:
    """The largest value of a field in metres: `limit`, or the grid's diagonal if that is less."""
    return np.float32(min(limit, (math.hypot(*grid_shape) - 0.5) * resolution))


@kernel
def _to_metres(squared: Float32Array, resolution: np.float32, largest: np.float32) -> None:
    for n in range(len(squared)):
        metres = (np.sqrt(abs(squared[n])) - np.float32(0.5)) * resolution
        squared[n] = math.copysign(metres if metres < largest else largest, squared[n])


@kernel
def transform_x(solid: BoolArray, squared: _Distances, max_cells: float) -> None:
    """Start the transform along the first axis of (nx, ny * nz) arrays, up to `max_cells` away.

    One scan counts the cells back to the opposite kind, and a second the cells forward to it.
    """
    cap = squared.dtype.type(max_cells)
    squared[0] = cap
    for i in range(1, len(solid)):
        _extend_runs(solid[i], solid[i - 1], squared[i - 1], squared[i], cap)
    forward = np.full((2, solid.shape[1]), cap)  # The two rows take turns.
    for i in range(len(solid) - 1, -1, -1):
        _square_the_minimum(solid[i], forward[i % 2], squared[i])
        _extend_runs(solid[i], solid[max(i - 1, 0)], forward[i % 2], forward[1 - i % 2], cap)


@kernel
def _extend_runs(
    solid: BoolArray,
    adjacent_solid: BoolArray,
    previous_runs: _Distances,
    runs: _Distances,
    cap: np.float32 | np.int16,
) -> None:
    """Lengthen each run by a cell, up to `cap`, or restart it where two rows differ in kind."""
    number = runs.dtype.type
    for n in range(len(solid)):
        longer = number(previous_runs[n] + number(1))
        longer = longer if longer < cap else cap
        runs[n] = longer if solid[n] == adjacent_solid[n] else number(1)


@kernel
def _square_the_minimum(solid: BoolArray, other_runs: _Distances, runs: _Distances) -> None:
    """Replace `runs` by the signed square of the shorter of each cell's two runs."""
    number = runs.dtype.type
    for n in range(len(solid)):
        a, b = runs[n], other_runs[n]
        shorter = a if a < b else b
        outside = number(shorter * shorter)
        inside = number(-outside)
        runs[n] = inside if solid[n] else outside


@kernel
def _transform_y_and_z(squared: Float32Array) -> None:
    """Finish the transform of an (nx, ny, nz) array, one slab of constant x at a time."""
    _, ny, nz = squared.shape
    transposed = np.empty((nz, ny), np.float32)
    finished = np.empty((nz, ny), np.float32)
    for i in range(len(squared)):
        transpose(squared[i], transposed)
        _transform_rows(transposed)
        if nz <= _MAX_BRUTE_FORCE_LENGTH:
            _transform_short_columns(transposed, finished)
            transpose(finished, squared[i])
        else:
            transpose(transposed, squared[i])
            _transform_rows(squared[i])


@kernel
def transpose(source: _Distances, target: _Distances) -> None:
    """Copy the transpose of a 2D array into `target`."""
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = source[column, row]


@kernel
def _transform_rows(squared: Float32Array) -> None:
    """Continue the transform along the second axis of a 2D array."""
    vertices = np.empty(squared.shape[1])
    heights = np.empty(squared.shape[1])
    for row in squared:
        # A cell's nearest opposite is never beyond the first opposite along the row, so each run
        # of one sign is a problem of its own, with a zero at either end.
        first = 0
        for end in range(1, len(row) + 1):
            if end == len(row) or (row[np.uint64(end)] < 0) != (row[np.uint64(first)] < 0):
                _lower_envelope(row, first, end, vertices, heights)
                first = end


@inline
def _lower_envelope(
    row: Float32Array, first: int, end: int, vertices: FloatArray, heights: FloatArray
) -> None:
    """Transform row[first:end], which has one sign, while the cells next to it have the other.

    The result at i is the minimum over j of the parabolas (i - j)^2 + |row[j]|. Those on the lower
    envelope are the ones whose points (j, j^2 + |row[j]|) are on the lower convex hull, which is
    built in the scratch arrays `vertices` and `heights`. Unsigned indices spare Numba the test for
    a negative one.
    """
    top = -1  # the index of the hull's last point
    sign = 1.0 if row[first] > 0 else -1.0
    for j in range(max(first - 1, 0), min(end + 1, len(row))):
        value = sign * row[np.uint64(j)] if first <= j < end else 0.0
        if value < _INFINITY / 2:
            height = value + j * j
            while top > 0:
                a, b = np.uint64(top - 1), np.uint64(top)
                # Each slope is multiplied by both denominators.
                last_slope = (heights[b] - heights[a]) * (j - vertices[b])
                new_slope = (height - heights[b]) * (vertices[b] - vertices[a])
                if last_slope < new_slope:
                    break
                top -= 1
            top += 1
            vertices[np.uint64(top)] = j
            heights[np.uint64(top)] = height

    k = np.uint64(0)
    one = np.uint64(1)
    for i in range(first, end if top >= 0 else first):
        while k < np.uint64(top) and (
            heights[k + one] - heights[k] < 2 * i * (vertices[k + one] - vertices[k])
        ):
            k += one
        row[np.uint64(i)] = sign * (heights[k] + i * (i - 2 * vertices[k]))


@kernel
def _transform_short_columns(squared: Float32Array, result: Float32Array) -> None:
    """Continue the transform along the first axis of a 2D array, by trying every cell."""
    for k in range(len(squared)):
        row = squared[k]
        best = result[k]
        for n in range(len(row)):
            best[n] = abs(row[n])
        for other in range(len(squared)):
            other_row = squared[other]
            cost = np.float32((other - k) ** 2)
            for n in range(len(row)):
                # This is negative if the other cell is itself of the opposite kind.
                remaining = -other_row[n] if row[n] < 0 else other_row[n]
                candidate = remaining + cost if remaining > 0 else cost
                best[n] = candidate if candidate < best[n] else best[n]
        for n in range(len(row)):
            best[n] = -best[n] if row[n] < 0 else best[n]
