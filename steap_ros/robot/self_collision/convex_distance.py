"""The signed distance between two convex hulls, by the Gilbert-Johnson-Keerthi (GJK) algorithm.

GJK looks for the point of the Minkowski difference A - B that is nearest to the origin. It keeps a
simplex of up to four of that difference's vertices.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel, leaf
from steap_ros.robot.kinematics import Vector, transform_point

_TOLERANCE = 1e-7  # metres
_MAX_ITERATIONS = 64
_SHRUNKEN_SCALES = (0.98, 0.9, 0.7, 0.4, 0.0)  # of two hulls that overlap, until they do not
_MAX_REFINEMENTS = 8  # of the direction in which they part soonest
_PARTING_GAP = 0.002  # metres
_WEIGHT = 6  # the column of a simplex that holds each vertex's barycentric weight
_ZERO = (0.0, 0.0, 0.0)


class Hull(NamedTuple):
    """The convex hull of some points on a body."""

    vertices_body: FloatArray  # (V, 3)
    centre_body: FloatArray  # a point inside. Only its first three entries are read.
    T_map_body: FloatArray  # (3, 4)


class Separation(NamedTuple):
    """The distance between two solids, and what its derivative needs."""

    distance: float  # metres; negative if they overlap
    normal_map: Vector  # the unit direction in which the first moves away from the second
    point_map: Vector  # where the first is nearest to the second, or deepest in it


@kernel
def new_simplex() -> FloatArray:
    """Scratch space. A row holds a vertex of A - B, the vertex of A in that, and a weight."""
    return np.empty((4, _WEIGHT + 1))


@inline
def _dot(p: Vector, q: Vector) -> float:
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2]


@inline
def _scaled(scale: float, p: Vector) -> Vector:
    return scale * p[0], scale * p[1], scale * p[2]


@inline
def _plus(p: Vector, scale: float, q: Vector) -> Vector:
    """p + scale * q."""
    return p[0] + scale * q[0], p[1] + scale * q[1], p[2] + scale * q[2]


@inline
def _vector_at(simplex: FloatArray, row: int, column: int) -> Vector:
    return simplex[row, column], simplex[row, column + 1], simplex[row, column + 2]


@leaf
def _support(hull: Hull, direction_map: Vector, scale: float) -> Vector:
    """The hull's farthest vertex in a direction, after scaling the hull about its centre."""
    T = hull.T_map_body
    x = _dot((T[0, 0], T[1, 0], T[2, 0]), direction_map)
    y = _dot((T[0, 1], T[1, 1], T[2, 1]), direction_map)
    z = _dot((T[0, 2], T[1, 2], T[2, 2]), direction_map)
    vertices = hull.vertices_body
    farthest = 0
    reach = -math.inf
    for i in range(len(vertices)):
        along = x * vertices[i, 0] + y * vertices[i, 1] + z * vertices[i, 2]
        if along > reach:
            farthest = i
            reach = along
    centre_map = transform_point(T, hull.centre_body)
    return _plus(_scaled(1 - scale, centre_map), scale, transform_point(T, vertices[farthest]))


@inline
def _project_origin(corner: Vector, e: Vector, f: Vector, g: Vector) -> Vector:
    """The multiples of three edges that lead from a corner to nearest the origin.

    An edge that is zero is left out. If the others do not span anything, the result is negative.
    """
    ee, ff, gg = _dot(e, e) or 1.0, _dot(f, f) or 1.0, _dot(g, g) or 1.0
    ef, eg, fg = _dot(e, f), _dot(e, g), _dot(f, g)
    # These are the rows of the adjugate of the edges' Gram matrix.
    first = ff * gg - fg * fg, eg * fg - ef * gg, ef * fg - eg * ff
    second = first[1], ee * gg - eg * eg, ef * eg - ee * fg
    third = first[2], second[2], ee * ff - ef * ef
    determinant = _dot((ee, ef, eg), first)
    if determinant <= 1e-14 * ee * ff * gg:
        return -1.0, -1.0, -1.0
    right = _scaled(-1 / determinant, (_dot(e, corner), _dot(f, corner), _dot(g, corner)))
    return _dot(first, right), _dot(second, right), _dot(third, right)


@leaf
def _reduce(simplex: FloatArray, count: int) -> int:
    """Keep only the face of a simplex that is nearest to the origin. Returns its vertex count.

    That face contains the last of the `count` vertices, so only such faces are tried.
    """
    last = count - 1
    corner = _vector_at(simplex, last, 0)
    best = _ZERO
    least = _dot(corner, corner)
    for face in range(1, 1 << last):
        e = _plus(_vector_at(simplex, 0, 0), -1.0, corner) if face & 1 else _ZERO
        f = _plus(_vector_at(simplex, 1, 0), -1.0, corner) if face & 2 else _ZERO
        g = _plus(_vector_at(simplex, 2, 0), -1.0, corner) if face & 4 else _ZERO
        u, v, w = _project_origin(corner, e, f, g)
        nearest = _plus(_plus(_plus(corner, u, e), v, f), w, g)
        if min(u, v, w) >= 0 and u + v + w <= 1 and _dot(nearest, nearest) < least:
            best = u, v, w
            least = _dot(nearest, nearest)
    kept = 0
    for row in range(count):
        weight = 1 - best[0] - best[1] - best[2] if row == last else best[row]
        if weight > 0:
            for column in range(_WEIGHT):
                simplex[kept, column] = simplex[row, column]
            simplex[kept, _WEIGHT] = weight
            kept += 1
    return kept


@leaf
def _gjk(
    a: Hull, b: Hull, scale: float, shift_map: Vector, max_distance: float, simplex: FloatArray
) -> Separation:
    """The separation of two scaled hulls, of which the first is shifted.

    The distance is zero if they overlap, and only a lower bound once it exceeds `max_distance`.
    """
    point = _plus(transform_point(a.T_map_body, a.centre_body), 1.0, shift_map)
    nearest = _plus(point, -1.0, transform_point(b.T_map_body, b.centre_body))
    normal = (0.0, 0.0, 1.0)
    bound = 0.0
    count = 0
    for _ in range(_MAX_ITERATIONS):
        length = math.sqrt(_dot(nearest, nearest))
        if length < _TOLERANCE or count == len(simplex):
            break
        normal = _scaled(1 / length, nearest)
        on_a = _plus(_support(a, _scaled(-1.0, normal), scale), 1.0, shift_map)
        vertex = _plus(on_a, -1.0, _support(b, normal, scale))
        bound = max(bound, _dot(normal, vertex))
        if bound > max_distance:
            break
        if count and length - bound < _TOLERANCE:
            return Separation(length, normal, point)
        for axis in range(3):
            simplex[count, axis] = vertex[axis]
            simplex[count, 3 + axis] = on_a[axis]
        count = _reduce(simplex, count + 1)
        nearest = point = _ZERO
        for row in range(count):
            nearest = _plus(nearest, simplex[row, _WEIGHT], _vector_at(simplex, row, 0))
            point = _plus(point, simplex[row, _WEIGHT], _vector_at(simplex, row, 3))
    return Separation(bound, normal, point)


@inline
def _overlap_along(a: Hull, b: Hull, normal_map: Vector) -> float:
    """How many metres the first hull has to move in a direction to be wholly beyond the second."""
    lowest = _support(a, _scaled(-1.0, normal_map), 1.0)
    return _dot(normal_map, _support(b, normal_map, 1.0)) - _dot(normal_map, lowest)


@leaf
def _guess_parting(a: Hull, b: Hull, simplex: FloatArray) -> tuple[float, Vector]:
    """The least overlap of two hulls along a few directions, and that direction.

    They are the one between the hulls once these are shrunk, and the axes of both bodies.
    """
    for scale in _SHRUNKEN_SCALES:
        apart = _gjk(a, b, scale, _ZERO, math.inf, simplex)
        if apart.distance > 0:
            break
    normal = apart.normal_map
    depth = _overlap_along(a, b, normal)
    for number in range(12):
        T = a.T_map_body if number < 6 else b.T_map_body
        axis = number % 3
        along = _scaled(1.0 - 2 * (number % 2), (T[0, axis], T[1, axis], T[2, axis]))
        overlap = _overlap_along(a, b, along)
        if overlap < depth:
            depth, normal = overlap, along
    return depth, normal


@leaf
def separation(a: Hull, b: Hull, max_distance: float, simplex: FloatArray) -> Separation:
    """The signed distance between two hulls. Above `max_distance`, it is only a lower bound.

    The depth of an overlap is a local minimum over the directions in which the hulls could part,
    so it is never too small.
    """
    apart = _gjk(a, b, 1.0, _ZERO, max(max_distance, 0.0), simplex)
    if apart.distance > 0:
        return apart
    point = apart.point_map
    depth, normal = _guess_parting(a, b, simplex)
    # Once the hulls are moved apart, the direction between them is one in which they part sooner.
    for _ in range(_MAX_REFINEMENTS):
        shift = _scaled(depth + _PARTING_GAP, normal)
        apart = _gjk(a, b, 1.0, shift, math.inf, simplex)
        gain = depth - _overlap_along(a, b, apart.normal_map)
        point = _plus(apart.point_map, -1.0, shift)
        if gain < _TOLERANCE:
            break
        normal = apart.normal_map
        depth -= gain
    return Separation(-depth, normal, point)
