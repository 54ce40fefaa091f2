"""Exact distances to boxes, cylinders and spheres, for kernels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, leaf
from steap_ros.geometry.shapes import BOX, CYLINDER, SPHERE, Shape


class Solids(NamedTuple):
    """K shapes in the map frame.

    An object in the hand may rest on one of them, and its spheres then reach into that. So the groups of spheres from
    `first_held` on find each solid farther away by its `give`.
    """

    rows: FloatArray  # (K, 17) three rows of T_shape_map, the half extents, the kind's code, the give in metres
    first_held: int = 2**31

    @classmethod
    def of(cls, shapes: Sequence[Shape]) -> "Solids":
        rows = [
            [*np.linalg.inv(s.T_parent_shape)[:3].ravel(), *s.half, s.code, 0.0] for s in shapes
        ]
        return cls(np.array(rows, dtype=float).reshape(-1, 17))

    def distances(self, points_map: FloatArray) -> FloatArray:
        """(N, K) signed metres from (N, 3) points, without any give."""
        result = np.empty((len(points_map), len(self.rows)))
        _fill(self.rows, np.array(points_map, dtype=float, order="C"), result)
        return result

    def nearest(self, points_map: FloatArray) -> FloatArray:
        """(N,) the least of those; inf if there is no solid."""
        return self.distances(points_map).min(axis=1, initial=math.inf)


@inline
def solid_distance(
    row: FloatArray, point_map: tuple[float, float, float]
) -> tuple[float, float, float, float]:
    """The signed distance in metres to one of `Solids.rows`, and its gradient in the map frame."""
    px, py, pz = point_map
    x = row[0] * px + row[1] * py + row[2] * pz + row[3]
    y = row[4] * px + row[5] * py + row[6] * pz + row[7]
    z = row[8] * px + row[9] * py + row[10] * pz + row[11]
    radius = (
        math.sqrt(x * x + y * y + z * z * (row[15] == SPHERE)) + 1e-12 if row[15] != BOX else 1.0
    )
    if row[15] == SPHERE:
        distance, gx, gy, gz = radius - row[12], x / radius, y / radius, z / radius
    else:  # How far the point is beyond each pair of faces, and the share of each in the gradient.
        a, b = (
            (radius - row[12], -1e9)
            if row[15] == CYLINDER
            else (abs(x) - row[12], abs(y) - row[13])
        )
        c = abs(z) - row[14]
        distance = max(a, b, c)
        if distance > 0:
            a, b, c = max(a, 0.0), max(b, 0.0), max(c, 0.0)
            distance = math.sqrt(a * a + b * b + c * c)
            a, b, c = a / distance, b / distance, c / distance
        else:
            a, b, c = (
                1.0 * (a == distance),
                1.0 * (b == distance > a),
                1.0 * (c == distance > max(a, b)),
            )
        gx, gy = (
            (a * x / radius, a * y / radius)
            if row[15] == CYLINDER
            else (math.copysign(a, x), math.copysign(b, y))
        )
        gz = math.copysign(c, z)
    return (
        distance,
        row[0] * gx + row[4] * gy + row[8] * gz,
        row[1] * gx + row[5] * gy + row[9] * gz,
        row[2] * gx + row[6] * gy + row[10] * gz,
    )


@inline
def give(solids: Solids, k: int, group: int) -> float:
    """What is added to the distance from solid k to a group of spheres."""
    return solids.rows[k, 16] if group >= solids.first_held else 0.0


@leaf
def _fill(rows: FloatArray, points: FloatArray, result: FloatArray) -> None:
    for i in range(len(points)):
        for k in range(len(rows)):
            result[i, k] = solid_distance(rows[k], (points[i, 0], points[i, 1], points[i, 2]))[0]
