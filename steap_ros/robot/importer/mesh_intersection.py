"""Whether two triangle meshes intersect. Unlike hulls, this is exact for hollow parts that nest."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, leaf

_MAX_BRUTE_FORCE_PAIRS = 1_000_000  # of triangles
_MAX_DEPTH = 12  # how often the common bounding box may be halved
# A boxed triangle is (5, 3): its three vertices, and then these corners of its bounding box.
_LOW, _HIGH = 3, 4


def surfaces_intersect(first: FloatArray, second: FloatArray) -> bool:
    """Whether any of (N, 3, 3) triangles crosses any of (M, 3, 3) others in the same frame."""
    low = np.maximum(first.min(axis=(0, 1)), second.min(axis=(0, 1)))
    high = np.minimum(first.max(axis=(0, 1)), second.max(axis=(0, 1)))
    return _intersect_in_box(_boxed(first), _boxed(second), np.array([low, high]), _MAX_DEPTH)


def _boxed(triangles: FloatArray) -> FloatArray:
    """The (N, 5, 3) triangles with their bounding boxes."""
    a, b, c = triangles.swapaxes(0, 1)
    low = np.minimum(np.minimum(a, b), c)
    high = np.maximum(np.maximum(a, b), c)
    return np.stack([a, b, c, low, high], axis=1)


def _intersect_in_box(first: FloatArray, second: FloatArray, box: FloatArray, depth: int) -> bool:
    """Test the boxed triangles that reach into a (2, 3) box, halving it while they are many."""
    first = _reaching_into(box, first)
    second = _reaching_into(box, second)
    if depth == 0 or len(first) * len(second) <= _MAX_BRUTE_FORCE_PAIRS:
        return _any_pair_intersects(first, second)
    longest_axis = np.argmax(box[1] - box[0])
    lower_half, upper_half = box.copy(), box.copy()
    lower_half[1, longest_axis] = upper_half[0, longest_axis] = box[:, longest_axis].mean()
    halves = (lower_half, upper_half)
    return any(_intersect_in_box(first, second, half, depth - 1) for half in halves)


def _reaching_into(box: FloatArray, boxed: FloatArray) -> FloatArray:
    low, high = box
    return boxed[((boxed[:, _LOW] <= high) & (boxed[:, _HIGH] >= low)).all(axis=1)]


@inline
def _signed_volume(a: FloatArray, b: FloatArray, c: FloatArray, d: FloatArray) -> float:
    """Six times a tetrahedron's volume. Its sign tells which side of the plane abc `d` is on."""
    ux, uy, uz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    vx, vy, vz = c[0] - a[0], c[1] - a[1], c[2] - a[2]
    return (
        (d[0] - a[0]) * (uy * vz - uz * vy)
        + (d[1] - a[1]) * (uz * vx - ux * vz)
        + (d[2] - a[2]) * (ux * vy - uy * vx)
    )


@inline
def _edge_pierces(triangle: FloatArray, face: FloatArray) -> bool:
    """Whether an edge of `triangle` passes through the triangle `face`."""
    a, b, c = face[0], face[1], face[2]
    for i in range(3):
        p, q = triangle[i], triangle[(i + 1) % 3]
        if _signed_volume(a, b, c, p) * _signed_volume(a, b, c, q) < 0:
            # The edge crosses the face's plane. It hits if it passes all three sides the same way.
            u = _signed_volume(p, q, a, b)
            v = _signed_volume(p, q, b, c)
            w = _signed_volume(p, q, c, a)
            if min(u, v, w) >= 0 or max(u, v, w) <= 0:
                return True
    return False


@leaf
def _any_pair_intersects(first: FloatArray, second: FloatArray) -> bool:
    """Test each of the first boxed triangles against each of the second."""
    for s in first:
        for t in second:
            for axis in range(3):
                if s[_LOW, axis] > t[_HIGH, axis] or t[_LOW, axis] > s[_HIGH, axis]:
                    break
            else:
                if _edge_pierces(s, t) or _edge_pierces(t, s):
                    return True
    return False
