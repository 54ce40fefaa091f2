"""Whether two surfaces cross. Unlike convex hulls, this is exact for hollow parts that nest."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, leaf

_AT_ONCE = 1_000_000  # pairs of triangles


def surfaces_cross(first: FloatArray, second: FloatArray, depth: int = 12) -> bool:
    """For two sets of (N, 3, 3) triangles in one frame."""
    low = np.maximum(first.min(axis=(0, 1)), second.min(axis=(0, 1)))
    high = np.minimum(first.max(axis=(0, 1)), second.max(axis=(0, 1)))
    return _cross_in(_boxed(first), _boxed(second), np.array([low, high]), depth)


def _boxed(triangles: FloatArray) -> FloatArray:
    """(N, 5, 3): the corners, then the lowest and the highest coordinates."""
    a, b, c = triangles.swapaxes(0, 1)
    return np.stack(
        [a, b, c, np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)], axis=1
    )


def _cross_in(first: FloatArray, second: FloatArray, box: FloatArray, depth: int) -> bool:
    first, second = (
        part[((part[:, 3] <= box[1]) & (part[:, 4] >= box[0])).all(axis=1)]
        for part in (first, second)
    )
    if depth == 0 or len(first) * len(second) <= _AT_ONCE:
        return _any_cross(first, second)
    axis, halves = np.argmax(box[1] - box[0]), np.array([box, box])
    halves[0, 1, axis] = halves[1, 0, axis] = box[:, axis].mean()
    return any(_cross_in(first, second, half, depth - 1) for half in halves)


@inline
def _volume(a: FloatArray, b: FloatArray, c: FloatArray, d: FloatArray) -> float:
    """Its sign tells on which side of the plane through a, b and c the point d is."""
    ux, uy, uz, vx, vy, vz = (
        b[0] - a[0],
        b[1] - a[1],
        b[2] - a[2],
        c[0] - a[0],
        c[1] - a[1],
        c[2] - a[2],
    )
    return (
        (d[0] - a[0]) * (uy * vz - uz * vy)
        + (d[1] - a[1]) * (uz * vx - ux * vz)
        + (d[2] - a[2]) * (ux * vy - uy * vx)
    )


@inline
def _pierces(edges: FloatArray, face: FloatArray) -> bool:
    a, b, c = face[0], face[1], face[2]
    for i in range(3):
        p, q = edges[i], edges[(i + 1) % 3]
        if _volume(a, b, c, p) * _volume(a, b, c, q) < 0:
            u, v, w = _volume(p, q, a, b), _volume(p, q, b, c), _volume(p, q, c, a)
            if min(u, v, w) >= 0 or max(u, v, w) <= 0:
                return True
    return False


@leaf
def _any_cross(first: FloatArray, second: FloatArray) -> bool:
    for s in first:
        for t in second:
            for axis in range(3):
                if s[3, axis] > t[4, axis] or t[3, axis] > s[4, axis]:
                    break
            else:
                if _pierces(s, t) or _pierces(t, s):
                    return True
    return False
