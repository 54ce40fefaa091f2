"""Exact signed distances to boxes, cylinders and spheres, in a form that kernels can read."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, leaf
from steap_ros.geometry.shapes import BOX, CYLINDER, SPHERE, Shape

_SOLID = np.dtype(
    [
        ("T_shape_map", np.float64, (3, 4)),
        ("half_extents", np.float64, (3,)),  # metres
        ("kind", np.int64),  # BOX, CYLINDER or SPHERE
        ("allowed_penetration", np.float64),  # metres, for the spheres of an attached object
    ],
    align=True,
)
SolidRecord = Any  # One element of `Solids.records`. Kernels read its fields as attributes.


class Solids(NamedTuple):
    """K shapes in the map frame.

    An attached object may rest on one of them, and its spheres then reach into that one.
    So the groups from `first_attached_group` on may enter each solid by its `allowed_penetration`.
    """

    records: NDArray[np.void]  # (K,) records
    first_attached_group: int = 2**31

    @classmethod
    def from_shapes(cls, shapes: Sequence[Shape]) -> "Solids":
        """The solids of shapes that are given in the map frame."""
        rows = [
            (np.linalg.inv(shape.T_parent_shape)[:3], shape.half_extents, shape.kind_code, 0.0)
            for shape in shapes
        ]
        return cls(np.array(rows, dtype=_SOLID))

    def distances(self, points_map: FloatArray) -> FloatArray:
        """(N, K) signed distances in metres from (N, 3) points to each solid's true surface."""
        result = np.empty((len(points_map), len(self.records)))
        _fill_distances(self.records, np.array(points_map, dtype=float, order="C"), result)
        return result

    def nearest(self, points_map: FloatArray) -> FloatArray:
        """(N,) signed distances in metres to the nearest solid; inf if there is none."""
        return self.distances(points_map).min(axis=1, initial=math.inf)


@inline
def solid_distance(
    solid: SolidRecord, point_map: tuple[float, float, float]
) -> tuple[float, float, float, float]:
    """The signed distance in metres to one solid, and its gradient in the map frame."""
    T = solid.T_shape_map
    half = solid.half_extents
    kind = solid.kind
    px, py, pz = point_map
    x = T[0, 0] * px + T[0, 1] * py + T[0, 2] * pz + T[0, 3]
    y = T[1, 0] * px + T[1, 1] * py + T[1, 2] * pz + T[1, 3]
    z = T[2, 0] * px + T[2, 1] * py + T[2, 2] * pz + T[2, 3]
    # From a sphere's centre, or from a cylinder's axis.
    radius = math.sqrt(x * x + y * y + z * z * (kind == SPHERE)) + 1e-12 if kind != BOX else 1.0
    if kind == SPHERE:
        distance = radius - half[0]
        gx, gy, gz = x / radius, y / radius, z / radius
    else:
        # a, b and c say how far the point is beyond each pair of faces.
        # They then become the shares of those faces in the gradient.
        a, b = (
            (radius - half[0], -1e9) if kind == CYLINDER else (abs(x) - half[0], abs(y) - half[1])
        )
        c = abs(z) - half[2]
        distance = max(a, b, c)
        if distance > 0:
            a, b, c = max(a, 0.0), max(b, 0.0), max(c, 0.0)
            distance = math.sqrt(a * a + b * b + c * c)
            a, b, c = a / distance, b / distance, c / distance
        else:  # Inside, only the nearest face counts.
            a, b, c = (
                1.0 * (a == distance),
                1.0 * (b == distance > a),
                1.0 * (c == distance > max(a, b)),
            )
        if kind == CYLINDER:
            gx, gy = a * x / radius, a * y / radius
        else:
            gx, gy = math.copysign(a, x), math.copysign(b, y)
        gz = math.copysign(c, z)
    return (
        distance,
        T[0, 0] * gx + T[1, 0] * gy + T[2, 0] * gz,
        T[0, 1] * gx + T[1, 1] * gy + T[2, 1] * gz,
        T[0, 2] * gx + T[1, 2] * gy + T[2, 2] * gz,
    )


@inline
def allowed_penetration(solids: Solids, k: int, group: int) -> float:
    """How many metres a group of spheres may reach into solid k."""
    return solids.records[k].allowed_penetration if group >= solids.first_attached_group else 0.0


@leaf
def _fill_distances(rows: NDArray[np.void], points: FloatArray, result: FloatArray) -> None:
    for i in range(len(points)):
        for k in range(len(rows)):
            result[i, k] = solid_distance(rows[k], (points[i, 0], points[i, 1], points[i, 2]))[0]
