"""Poses of the base: measured, requested and estimated. Each is x, y and yaw."""

from dataclasses import dataclass

from steap_ros.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class PoseMeasurement:
    """Where the base was at `stamp`, in seconds."""

    stamp: float
    T_map_base: FloatArray  # (3,)
    covariance: FloatArray  # (3, 3), in the map frame's axes


@dataclass(frozen=True, eq=False)
class PoseRequest:
    """A pose that a user gives: where the base is, or where it should go. A stamp of 0 is none."""

    stamp: float
    T_map_base: FloatArray  # (3,)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where the planner thinks that the base is."""

    stamp: float
    T_map_base: FloatArray  # (3,)
    covariance: FloatArray  # (3, 3), in the map frame's axes
    twist: FloatArray  # (3,) in the base's frame


@dataclass(frozen=True, eq=False)
class MapToOdom:
    """The planner's correction of the odometry."""

    stamp: float
    T_map_odom: FloatArray  # (3,)
