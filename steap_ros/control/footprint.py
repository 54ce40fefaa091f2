"""The convex outline of the whole robot, seen from above."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.robot.model import Robot

_SIDES = 24
_ANGLES = np.arange(_SIDES) * (math.tau / _SIDES)
NORMALS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])  # (_SIDES, 2) in the base's frame


@dataclass(frozen=True, eq=False)
class Footprint:
    """For each of the `NORMALS`, the point of the robot that lies farthest that way."""

    points_base: FloatArray  # (_SIDES, 2)

    @classmethod
    def of(cls, robot: Robot, joints: FloatArray) -> "Footprint":
        """The outline with the joints at these (d - 3,) positions."""
        return cls._around(robot.spheres_in_map(np.append(np.zeros(3), joints)))

    @classmethod
    def of_base(cls, robot: Robot) -> "Footprint":
        """The outline of what no planned joint moves."""
        spheres = robot.spheres_in_map(robot.home)
        is_base = robot.spheres.group_body[robot.spheres.sphere_group] == 0
        return cls._around(spheres[is_base] if is_base.any() else spheres)

    @classmethod
    def _around(cls, spheres: FloatArray) -> "Footprint":
        farthest = (NORMALS @ spheres[:, :2].T + spheres[:, 3]).argmax(axis=1)
        return cls(spheres[farthest, :2] + NORMALS * spheres[farthest, 3:])

    def extent(self, directions_base: FloatArray) -> FloatArray:
        """(N,) the metres that it reaches along (N, 2) unit vectors."""
        return (directions_base @ self.points_base.T).max(axis=1)

    def outermost(self, directions_base: FloatArray) -> FloatArray:
        """(N, 2) the points that reach farthest along (N, 2) vectors."""
        return self.points_base[(directions_base @ self.points_base.T).argmax(axis=1)]

    def distances(self, points_base: FloatArray) -> FloatArray:
        """(...,) the metres by which each of the (..., 2) points is outside; negative inside."""
        return np.asarray((points_base @ NORMALS.T - self.extent(NORMALS)).max(axis=-1))

    def contains(self, points_base: FloatArray) -> BoolArray:
        """(N,) whether each of the (N, 2) points is inside."""
        return self.distances(points_base) <= 0

    def outward_speeds(self, twists: FloatArray) -> FloatArray:
        """(..., _SIDES) how fast each point moves along its normal, at (..., 3) twists."""
        x, y = self.points_base.T
        levers = x * NORMALS[:, 1] - y * NORMALS[:, 0]
        return twists @ np.column_stack([NORMALS, levers]).T
