"""The exact Euclidean distance transform of Felzenszwalb and Huttenlocher (2012)."""

import math

import numpy as np

from steap_ros.compiled import Array, kernel, leaf

_FAR = 1e15


@leaf
def _lower_envelope(line: Array, vertices: Array, starts: Array, result: Array) -> None:
    """result[i] = min over j of line[j] + (i - j)^2."""
    top = -1
    for j in range(len(line)):
        if line[j] >= _FAR:
            continue
        start = -math.inf
        while top >= 0:
            v = vertices[top]
            start = (line[j] - line[v] + j * j - v * v) / (2 * (j - v))
            if start > starts[top]:
                break
            top -= 1
        top += 1
        vertices[top], starts[top] = j, start
    k = 0
    for i in range(len(line)):
        while k < top and starts[k + 1] < i:
            k += 1
        result[i] = line[vertices[k]] + (i - vertices[k]) ** 2 if top >= 0 else _FAR


@kernel
def _sweep(squared: Array) -> None:
    """Transform the middle axis of signed squared distances: positive outside, negative inside."""
    n = squared.shape[1]
    line, result, starts, vertices = np.empty(n), np.empty(n), np.empty(n), np.empty(n, np.int64)
    for a in range(squared.shape[0]):
        for b in range(squared.shape[2]):
            # A cell's nearest opposite is never beyond the first opposite along the line, so each
            # run of one sign is a problem of its own, with a zero at either end.
            first = 0
            while first < n:
                sign = 1.0 if squared[a, first, b] > 0 else -1.0
                low, end = max(first - 1, 0), first
                line[0] = 0.0
                while end < n and sign * squared[a, end, b] > 0:
                    line[end - low] = sign * squared[a, end, b]
                    end += 1
                if end < n:
                    line[end - low] = 0.0
                _lower_envelope(line[: min(end + 1, n) - low], vertices, starts, result)
                for i in range(first, end):
                    squared[a, i, b] = sign * result[i - low]
                first = end


def signed_distance(solid: Array, resolution: float) -> Array:
    """Metres from each cell's centre to the nearest boundary between solid and free, as float32.

    That is the distance to the nearest centre of the other kind, less half a cell, and negative in
    `solid`, a bool array (nx, ny, nz). Where there is no other kind it is the grid's diagonal.
    """
    nx, ny, nz = solid.shape
    values = np.ascontiguousarray(np.where(solid, np.float32(-2 * _FAR), np.float32(2 * _FAR)))
    for shape in ((nx * ny, nz, 1), (nx, ny, nz), (1, nx, ny * nz)):
        if shape[1] > 1:
            _sweep(values.reshape(shape))
    np.sqrt(np.abs(values, out=values), out=values)
    np.minimum(values, math.hypot(nx, ny, nz), out=values)
    values -= 0.5
    values *= resolution
    return np.negative(values, out=values, where=solid)
