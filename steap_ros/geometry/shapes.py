"""Boxes, cylinders, spheres and convex hulls."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline
from steap_ros.geometry import se3

BOX, CYLINDER, SPHERE = range(3)  # the kinds of shape, for kernels

_POINTS_PER_RING = 24  # of the hull of a cylinder or a sphere
_SPHERE_RINGS = 7
_PRISM_SIDES = 32  # of the prism around a cylinder


@dataclass(frozen=True, eq=False)
class Shape:
    """A solid centred on its own frame. A cylinder's axis is z."""

    kind: Literal["box", "cylinder", "sphere", "hull"]
    half_extents: (
        FloatArray  # (3,) half extents in metres; for a cylinder: radius, radius, half height
    )
    T_parent_shape: FloatArray  # (4, 4)
    vertices: FloatArray | None = None  # (N, 3) of a hull, in its own frame

    @staticmethod
    def convex_hull(corners: FloatArray) -> "Shape":
        """The convex hull of (N, 3) points in the parent frame."""
        low, high = corners.min(axis=0), corners.max(axis=0)
        centre = (low + high) / 2
        return Shape("hull", (high - low) / 2, se3.from_rpy(centre, np.zeros(3)), corners - centre)

    @property
    def kind_code(self) -> int:
        """The kind as a number for kernels, which treat a hull as its bounding box."""
        return {"box": BOX, "cylinder": CYLINDER, "sphere": SPHERE, "hull": BOX}[self.kind]

    def transformed(self, T_other_parent: FloatArray) -> "Shape":
        """The same solid, given in another frame."""
        return replace(self, T_parent_shape=T_other_parent @ self.T_parent_shape)

    def hull_points(self) -> FloatArray:
        """(N, 3) points in the parent frame whose convex hull is the shape, or very near it."""
        if self.vertices is not None:
            return se3.apply(self.T_parent_shape, self.vertices)
        return se3.apply(self.T_parent_shape, _unit_hull(self.kind) * self.half_extents)

    def enclosing_points(self) -> FloatArray:
        """The same for a box, a cylinder or a hull, which is then wholly inside."""
        if self.kind != "cylinder":
            return self.hull_points()
        angles = np.arange(_PRISM_SIDES).repeat(2) * 2 * np.pi / _PRISM_SIDES
        radius = 1 / np.cos(np.pi / _PRISM_SIDES)
        ends = np.tile([-1.0, 1.0], _PRISM_SIDES)
        prism = np.column_stack([radius * np.cos(angles), radius * np.sin(angles), ends])
        return se3.apply(self.T_parent_shape, prism * self.half_extents)


def _unit_hull(kind: str) -> FloatArray:
    """(N, 3) points on a box, a cylinder or a sphere whose half extents are 1."""
    if kind == "box":
        return np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
    heights = np.linspace(-1, 1, _SPHERE_RINGS if kind == "sphere" else 2)
    angles = np.linspace(0, 2 * np.pi, _POINTS_PER_RING, endpoint=False)
    z, angle = (grid.ravel() for grid in np.meshgrid(heights, angles))
    radius = np.sqrt(1 - z**2) if kind == "sphere" else 1.0
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


@inline
def shape_distance(code: int, half: FloatArray, x: float, y: float, z: float) -> float:
    """The signed distance in metres from a shape to a point given in the shape's own frame."""
    if code == SPHERE:
        return math.sqrt(x * x + y * y + z * z) - half[0]
    # a, b and c are how far the point is beyond each pair of faces. A cylinder has only two.
    if code == CYLINDER:
        a, b = math.sqrt(x * x + y * y) - half[0], -math.inf
    else:
        a, b = abs(x) - half[0], abs(y) - half[1]
    c = abs(z) - half[2]
    outside = math.sqrt(max(a, 0.0) ** 2 + max(b, 0.0) ** 2 + max(c, 0.0) ** 2)
    inside = min(max(a, b, c), 0.0)
    return outside + inside
