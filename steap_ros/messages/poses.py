"""Poses of the base: measured, requested and estimated.

Each pose is (3,): x and y in metres, and yaw in radians.
"""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class PoseMeasurement:
    """The localizer's measurement of where the base was at `stamp`."""

    stamp: float
    T_map_base: FloatArray  # (3,)
    covariance: FloatArray  # (3, 3), in the map frame's axes


@dataclass(frozen=True, eq=False)
class PoseRequest:
    """A pose that a user gives: where the base is, or where it should go."""

    stamp: float  # 0 if the user gave none
    T_map_base: FloatArray  # (3,)
    # Nav2's clients send the origin as the initial pose if their user has given none.
    is_placeholder: bool = False
    # The frame and the pose in it. A repeat has the same, even if that frame has moved on.
    as_given: tuple[str | float, ...] = ()


@dataclass(frozen=True, eq=False)
class Estimate:
    """The planner's estimate of the base's pose and velocity."""

    stamp: float
    T_map_base: FloatArray  # (3,)
    covariance: FloatArray  # (3, 3), in the map frame's axes
    twist: FloatArray  # (3,) m/s, m/s and rad/s, in the base's frame


@dataclass(frozen=True, eq=False)
class MapToOdom:
    """The planner's correction of the odometry: T_map_base = T_map_odom T_odom_base."""

    stamp: float
    T_map_odom: FloatArray  # (3,)


def pose_sigmas(covariance: FloatArray) -> tuple[float, float]:
    """A (3, 3) covariance's sigmas: of the position along its worst direction, and of the yaw."""
    return math.sqrt(np.linalg.eigvalsh(covariance[:2, :2])[-1]), math.sqrt(covariance[2, 2])
