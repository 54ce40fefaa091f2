"""Boxes, cylinders, spheres and convex hulls."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline
from steap_ros.geometry import se3

BOX, CYLINDER, SPHERE = range(3)


@dataclass(frozen=True, eq=False)
class Shape:
    """A solid centred on its own frame. A cylinder's axis is z."""

    kind: Literal["box", "cylinder", "sphere", "hull"]
    half: FloatArray  # (3,) half extents in metres; for a cylinder radius, radius, half height
    T_parent_shape: FloatArray  # (4, 4)
    corners: FloatArray | None = None  # (N, 3) of a hull, in its own frame

    @staticmethod
    def around(corners: FloatArray) -> "Shape":
        """The convex hull of (N, 3) points in the parent frame."""
        low, high = corners.min(axis=0), corners.max(axis=0)
        return Shape(
            "hull",
            (high - low) / 2,
            se3.from_rpy((low + high) / 2, np.zeros(3)),
            corners - (low + high) / 2,
        )

    @property
    def code(self) -> int:
        """The kind, as kernels take it. They take a hull for the box around it."""
        return {"box": BOX, "cylinder": CYLINDER, "sphere": SPHERE, "hull": BOX}[self.kind]

    def moved(self, T_other_parent: FloatArray) -> "Shape":
        """The same solid, given in another frame."""
        return replace(self, T_parent_shape=T_other_parent @ self.T_parent_shape)

    def hull(self) -> FloatArray:
        """(N, 3) points in the parent frame whose convex hull is the shape, or very near it."""
        if self.corners is not None:
            return se3.apply(self.T_parent_shape, self.corners)
        if self.kind == "box":
            unit = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
        else:
            rings = np.linspace(-1, 1, 7) if self.kind == "sphere" else np.array([-1.0, 1.0])
            z, angle = (
                a.ravel() for a in np.meshgrid(rings, np.linspace(0, 2 * np.pi, 24, endpoint=False))
            )
            radius = np.sqrt(1 - z**2) if self.kind == "sphere" else 1.0
            unit = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
        return se3.apply(self.T_parent_shape, unit * self.half)


@inline
def shape_distance(code: int, half: FloatArray, x: float, y: float, z: float) -> float:
    """The signed distance in metres to a point given in the shape's own frame."""
    if code == SPHERE:
        return math.sqrt(x * x + y * y + z * z) - half[0]
    if code == CYLINDER:
        a, b = math.sqrt(x * x + y * y) - half[0], -math.inf
    else:
        a, b = abs(x) - half[0], abs(y) - half[1]
    c = abs(z) - half[2]
    outside = math.sqrt(max(a, 0.0) ** 2 + max(b, 0.0) ** 2 + max(c, 0.0) ** 2)
    return outside + min(max(a, b, c), 0.0)
