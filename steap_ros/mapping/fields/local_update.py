"""Bringing a signed distance field up to date around the cells that changed.

With distances cut off at a limit, only cells within that limit can change, and the transform is a fixed number of
shifted minima of 16-bit integers, which the vector unit takes 16 or 32 at a time.
"""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.mapping.fields.distance_transform import along_x, to_metres, transpose
from steap_ros.mapping.grid import Region

MAX_REACH = 126  # cells, so that twice its square fits 16 bits


def update_field(
    values: FloatArray, region: Region, solid: FloatArray, resolution: float, limit: float
) -> Region | None:
    """Make `solid`, a bool array of the region's shape, the solid cells there. Returns the region rewritten, if any.

    `values` must be a `signed_distance` cut off at `limit` metres, at most MAX_REACH cells, and is that again after.
    """
    if limit > MAX_REACH * resolution:
        raise ValueError(
            f"a field of {resolution:g} m cells is kept up to {MAX_REACH * resolution:g} m at most"
        )
    flipped = solid != (values[region.slices] < 0)
    if not flipped.any():
        return None
    reach, above = math.ceil(limit / resolution + 0.5), flipped.any(axis=0)
    spans = [
        np.flatnonzero(any_)
        for any_ in (flipped.any(axis=(1, 2)), above.any(axis=1), above.any(axis=0))
    ]
    low, high = (np.add(region.low, [span[end] for span in spans]) for end in (0, -1))
    target = Region.between(low - reach, high + 1 + reach, values.shape)
    values[region.slices][flipped] *= -1
    window = target.grown(reach, values.shape)
    (i0, j0, k0), (i1, j1, k1) = np.subtract(target, window.low)
    squared, rows = np.empty(window.shape, dtype=np.int16), window.shape[0]
    along_x((values[window.slices] < 0).reshape(rows, -1), squared.reshape(rows, -1), float(reach))
    metres = to_metres(
        np.append(np.arange(reach**2), np.inf).astype(np.float32), values.shape, resolution, limit
    )
    _along_y_and_z(
        squared[i0:i1], j0, j1, k0, k1, reach, np.append(-metres[:0:-1], metres), values, target.low
    )
    return target


@kernel
def _across_rows(squared: FloatArray, first: int, last: int, reach: int) -> FloatArray:
    """Carry the transform along the first axis of a 2D array, for the rows from `first` up to `last`."""
    rows, width = squared.shape
    flat = squared.reshape(-1)
    own = flat[first * width : last * width]
    best = np.abs(own)
    for shift in range(1, min(reach, rows)):
        cost = np.int16(shift * shift)
        for step in (-shift, shift):
            a, b = max(first, -step), min(last, rows - step)
            if a < b:
                others = flat[(a + step) * width : (b + step) * width]
                mine, least = (
                    flat[a * width : b * width],
                    best[(a - first) * width : (b - first) * width],
                )
                for n in range(len(least)):
                    beyond = np.int16(-others[n]) if mine[n] < 0 else others[n]
                    least[n] = min(least[n], np.int16(max(beyond, np.int16(0)) + cost))
        if shift % 8 == 0 and best.max() <= cost:
            break
    for n in range(len(best)):
        best[n] = -best[n] if own[n] < 0 else best[n]
    return best.reshape(last - first, width)


@kernel
def _along_y_and_z(
    squared: FloatArray,
    j0: int,
    j1: int,
    k0: int,
    k1: int,
    reach: int,
    metres: FloatArray,
    values: FloatArray,
    low: tuple[int, ...],
) -> None:
    """Finish the transform for j0:j1, k0:k1 of each slab, and write it into `values` from `low` on.

    `metres` is the table of distances for signed squares from -reach^2 up.
    """
    turned, done = (
        np.empty((squared.shape[2], j1 - j0), np.int16),
        np.empty((j1 - j0, k1 - k0), np.int16),
    )
    for i in range(len(squared)):
        transpose(_across_rows(squared[i], j0, j1, reach), turned)
        transpose(_across_rows(turned, k0, k1, reach), done)
        for j in range(j1 - j0):
            column = values[low[0] + i, low[1] + j, low[2] : low[2] + k1 - k0]
            for k in range(len(column)):
                column[k] = metres[np.uint16(done[j, k] + reach * reach)]
