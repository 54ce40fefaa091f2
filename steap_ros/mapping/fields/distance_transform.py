"""The exact Euclidean distance transform of Felzenszwalb and Huttenlocher (2012), for both signs at once."""

import math
from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel

_FAR = 1e30
_SHORT = (
    64  # A line of up to this many cells is quicker to search whole, since that has no branches.
)


@kernel
def _count_on(
    here: FloatArray, before: FloatArray, last: FloatArray, steps: FloatArray, most: Any
) -> None:
    """One more step than in the `last` row, or one where the kind of cell changed. Types stay narrow, for speed."""
    number = steps.dtype.type
    for n in range(len(here)):
        further = number(last[n] + number(1))
        further = further if further < most else most
        steps[n] = further if here[n] == before[n] else number(1)


@kernel
def _square_the_lesser(solid: FloatArray, others: FloatArray, steps: FloatArray) -> None:
    number = steps.dtype.type
    for n in range(len(solid)):
        a, b = steps[n], others[n]
        least = a if a < b else b
        outside = number(least * least)
        inside = number(-outside)
        steps[n] = inside if solid[n] else outside


@kernel
def along_x(solid: FloatArray, squared: FloatArray, reach: float) -> None:
    """Signed squared cells to the other kind along the first of two axes, up to `reach` cells: negative inside."""
    squared[0] = most = squared.dtype.type(reach)
    for i in range(1, len(solid)):
        _count_on(solid[i], solid[i - 1], squared[i - 1], squared[i], most)
    back = np.full((2, solid.shape[1]), most)
    for i in range(len(solid) - 1, -1, -1):
        _square_the_lesser(solid[i], back[i % 2], squared[i])
        _count_on(solid[i], solid[max(i - 1, 0)], back[i % 2], back[1 - i % 2], most)


@inline
def _lower_envelope(
    line: FloatArray, first: int, end: int, vertices: FloatArray, heights: FloatArray
) -> None:
    """Transform line[first:end], which has one sign, and the other just outside it.

    The parabolas (i - j)^2 + |line[j]| have the lower envelope whose points (j, j^2 + |line[j]|) are the convex hull.
    """
    top, sign = -1, 1.0 if line[first] > 0 else -1.0
    for j in range(max(first - 1, 0), min(end + 1, len(line))):
        value = sign * line[np.uint64(j)] if first <= j < end else 0.0
        if value < _FAR / 2:
            height = value + j * j
            while top > 0:
                a, b = np.uint64(top - 1), np.uint64(top)
                if (heights[b] - heights[a]) * (j - vertices[b]) < (height - heights[b]) * (
                    vertices[b] - vertices[a]
                ):
                    break
                top -= 1
            top += 1
            vertices[np.uint64(top)], heights[np.uint64(top)] = j, height
    k, one = np.uint64(0), np.uint64(1)
    for i in range(first, end if top >= 0 else first):
        while k < np.uint64(top) and heights[k + one] - heights[k] < 2 * i * (
            vertices[k + one] - vertices[k]
        ):
            k += one
        line[np.uint64(i)] = sign * (heights[k] + i * (i - 2 * vertices[k]))


@kernel
def _along_rows(squared: FloatArray) -> None:
    """Carry the transform along the second of two axes."""
    vertices, heights = np.empty(squared.shape[1]), np.empty(squared.shape[1])
    for line in squared:
        # A cell's nearest opposite is never beyond the first opposite along the line, so each
        # run of one sign is a problem of its own, with a zero at either end.
        first = 0
        for end in range(1, len(line) + 1):
            if end == len(line) or (line[np.uint64(end)] < 0) != (line[np.uint64(first)] < 0):
                _lower_envelope(line, first, end, vertices, heights)
                first = end


@kernel
def _along_short_columns(squared: FloatArray, result: FloatArray) -> None:
    """Carry the transform along the first of two axes, by trying every cell."""
    for k in range(len(squared)):
        own, best = squared[k], result[k]
        for n in range(len(own)):
            best[n] = abs(own[n])
        for other in range(len(squared)):
            others, cost = squared[other], np.float32((other - k) ** 2)
            for n in range(len(own)):
                beyond = -others[n] if own[n] < 0 else others[n]
                tried = beyond + cost if beyond > 0 else cost
                best[n] = tried if tried < best[n] else best[n]
        for n in range(len(own)):
            best[n] = -best[n] if own[n] < 0 else best[n]


@kernel
def transpose(source: FloatArray, target: FloatArray) -> None:
    for a in range(target.shape[0]):
        for b in range(target.shape[1]):
            target[a, b] = source[b, a]


@kernel
def _along_y_and_z(squared: FloatArray) -> None:
    _, ny, nz = squared.shape
    turned, done = np.empty((nz, ny), np.float32), np.empty((nz, ny), np.float32)
    for i in range(len(squared)):
        transpose(squared[i], turned)
        _along_rows(turned)
        if nz <= _SHORT:
            _along_short_columns(turned, done)
            transpose(done, squared[i])
        else:
            transpose(turned, squared[i])
            _along_rows(squared[i])


@kernel
def _to_metres(squared: FloatArray, resolution: np.float32, most: np.float32) -> None:
    for n in range(len(squared)):
        metres = (np.sqrt(abs(squared[n])) - np.float32(0.5)) * resolution
        squared[n] = math.copysign(metres if metres < most else most, squared[n])


def to_metres(
    squared: FloatArray, shape: tuple[int, ...], resolution: float, limit: float
) -> FloatArray:
    """Turn float32 signed squared cells between centres into signed metres to the boundary, in place."""
    most = min(limit, (math.hypot(*shape) - 0.5) * resolution)
    _to_metres(squared.reshape(-1), np.float32(resolution), np.float32(most))
    return squared


def signed_distance(solid: FloatArray, resolution: float, limit: float = math.inf) -> FloatArray:
    """Metres from each cell's centre to the nearest boundary between solid and free, as float32, up to `limit`.

    That is the distance to the nearest centre of the other kind, less half a cell, and negative in
    `solid`, a bool array (nx, ny, nz). Where there is no other kind it is the grid's diagonal.
    """
    squared = np.empty(solid.shape, dtype=np.float32)
    along_x(
        np.ascontiguousarray(solid).reshape(len(solid), -1),
        squared.reshape(len(solid), -1),
        math.sqrt(_FAR),
    )
    _along_y_and_z(squared)
    return to_metres(squared, solid.shape, resolution, limit)
