"""Updating a truncated signed distance field around the cells that changed.

Only cells within the truncation limit of a change can get a new value. Their transform is then a
fixed number of shifted minima of 16-bit integers, which the processor takes 16 or 32 at a time.
`distance_transform.py` says what the `squared` arrays hold.
"""

import math

import numpy as np

from steap_ros.arrays import BoolArray, Float32Array, Int16Array, IntArray
from steap_ros.compiled import kernel
from steap_ros.mapping.fields.distance_transform import to_metres, transform_x, transpose
from steap_ros.mapping.grid import CellIndex, Region

MAX_LIMIT_CELLS = 126  # Twice its square still fits 16 bits.
_EARLY_EXIT_PERIOD = 8  # shifts between tests of whether any cell can still get nearer


def update_field(
    values: Float32Array, region: Region, solid: BoolArray, resolution: float, limit: float
) -> Region | None:
    """Update a field in place, so that `solid` is the mask of its solid cells within a region.

    `values` must be a `signed_distance` truncated at `limit` metres, which may be at most
    `MAX_LIMIT_CELLS` cells, and is one again afterwards. Returns the region that was rewritten, or
    None if no cell changed its kind.
    """
    max_limit = MAX_LIMIT_CELLS * resolution
    if limit > max_limit:
        raise ValueError(f"a field of {resolution:g} m cells is kept up to {max_limit:g} m at most")
    flipped = solid != (values[region.slices] < 0)
    if not flipped.any():
        return None
    values[region.slices][flipped] *= -1

    # The cells of `target` may change, and their distances depend on the cells of `window`.
    radius = limit_in_cells(resolution, limit)
    first, last = _index_bounds(flipped) + region.low
    target = Region.from_bounds(first - radius, last + 1 + radius, values.shape)
    window = target.padded(radius, values.shape)

    nx = window.shape[0]
    squared = np.empty(window.shape, dtype=np.int16)
    window_solid = values[window.slices] < 0
    transform_x(window_solid.reshape(nx, -1), squared.reshape(nx, -1), float(radius))
    (i0, j0, k0), (i1, j1, k1) = np.subtract(target, window.low)
    table = _distance_table(radius, values.shape, resolution, limit)
    _transform_y_and_z(squared[i0:i1], j0, j1, k0, k1, radius, table, values, target.low)
    return target


def limit_in_cells(resolution: float, limit: float) -> int:
    """The number of cells between two centres at which a field has reached its `limit`."""
    return math.ceil(limit / resolution + 0.5)


def _index_bounds(mask: BoolArray) -> IntArray:
    """The (2, 3) lowest and highest index along each axis at which a 3D mask is true."""
    projected = np.asarray(mask.any(axis=0))
    i = np.flatnonzero(mask.any(axis=(1, 2)))
    j = np.flatnonzero(projected.any(axis=1))
    k = np.flatnonzero(projected.any(axis=0))
    return np.array([[i[0], j[0], k[0]], [i[-1], j[-1], k[-1]]])


def _distance_table(
    radius: int, grid_shape: tuple[int, ...], resolution: float, limit: float
) -> Float32Array:
    """The field's value in metres for each signed square from -radius^2 to radius^2."""
    squares = np.append(np.arange(radius**2), np.inf).astype(np.float32)
    outside = to_metres(squares, grid_shape, resolution, limit)
    return np.append(-outside[:0:-1], outside)


@kernel
def _transform_y_and_z(
    squared: Int16Array,
    j0: int,
    j1: int,
    k0: int,
    k1: int,
    radius: int,
    distance_table: Float32Array,
    values: Float32Array,
    low: CellIndex,
) -> None:
    """Finish the transform of squared[:, j0:j1, k0:k1], and write it to `values` from `low` on."""
    transposed = np.empty((squared.shape[2], j1 - j0), np.int16)
    finished = np.empty((j1 - j0, k1 - k0), np.int16)
    for i in range(len(squared)):
        transpose(_transform_columns(squared[i], j0, j1, radius), transposed)
        transpose(_transform_columns(transposed, k0, k1, radius), finished)
        for j in range(j1 - j0):
            column = values[low[0] + i, low[1] + j, low[2] : low[2] + k1 - k0]
            for k in range(len(column)):
                column[k] = distance_table[np.uint16(finished[j, k] + radius * radius)]


@kernel
def _transform_columns(squared: Int16Array, first: int, end: int, radius: int) -> Int16Array:
    """Continue the transform along the first axis of a 2D array. Returns its rows first:end."""
    rows, width = squared.shape
    flat = squared.reshape(-1)
    original = flat[first * width : end * width]
    best = np.abs(original)
    for shift in range(1, min(radius, rows)):
        cost = np.int16(shift * shift)
        for step in (-shift, shift):
            # These are the rows that have another row `step` away.
            start, stop = max(first, -step), min(end, rows - step)
            if start < stop:
                other = flat[(start + step) * width : (stop + step) * width]
                own = flat[start * width : stop * width]
                nearest = best[(start - first) * width : (stop - first) * width]
                for n in range(len(nearest)):
                    # This is negative if the other cell is itself of the opposite kind.
                    remaining = np.int16(-other[n]) if own[n] < 0 else other[n]
                    nearest[n] = min(nearest[n], np.int16(max(remaining, np.int16(0)) + cost))
        if shift % _EARLY_EXIT_PERIOD == 0 and best.max() <= cost:
            break
    for n in range(len(best)):
        best[n] = -best[n] if original[n] < 0 else best[n]
    return best.reshape(end - first, width)
