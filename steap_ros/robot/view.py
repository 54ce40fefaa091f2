"""The directions in which a robot can see where it is going."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray

# m/s. No part of the robot moves faster than this into space that no sensor has lately seen.
UNSEEN_SPEED = 0.15
# Metres that the base may drive into such space. It then has to turn and look.
MAX_UNSEEN_TRAVEL = 0.4

DIRECTION_COUNT = 72
# (DIRECTION_COUNT,) radians from the base's x axis, anticlockwise.
DIRECTIONS = np.arange(DIRECTION_COUNT) * (2 * math.pi / DIRECTION_COUNT)


@dataclass(frozen=True, eq=False)
class View:
    """Whether the sensors cover the lane that the base would drive, for each of `DIRECTIONS`.

    It is found from the readings themselves, and is never configured.
    """

    is_seen: BoolArray  # (DIRECTION_COUNT,)

    @classmethod
    def sector(cls, centre: float, half_width: float) -> "View":
        """The directions within `half_width` radians of `centre`."""
        return cls(np.cos(DIRECTIONS - centre) >= math.cos(min(half_width, math.pi)) - 1e-9)

    @property
    def is_all_round(self) -> bool:
        return bool(self.is_seen.all())

    def covers(self, velocities_base: FloatArray) -> BoolArray:
        """(...,) whether the direction of each of the (..., 2) velocities is in view."""
        angles = np.arctan2(velocities_base[..., 1], velocities_base[..., 0])
        indices = np.rint(angles * DIRECTION_COUNT / (2 * math.pi)).astype(int)
        return self.is_seen[indices % DIRECTION_COUNT]
