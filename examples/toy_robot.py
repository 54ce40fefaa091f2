"""A stand-in for your hardware: a rover with a laser, in the hall of hall.yaml."""

import numpy as np
from numpy.typing import NDArray

LASER_ANGLES = np.linspace(-np.pi, np.pi, 360, endpoint=False)  # rad
LASER_RANGE = 10.0  # m

_TICK = 0.02  # s
_TICKS_PER_SCAN = 5
_LASER_SIGMA = 0.01  # m
_TRACTION = 0.98  # The wheels slip, so the rover covers only this share of what they measure.
_HALL_CORNERS = np.array([[-30.0, 0.0], [40.0, 4.0]])  # m


class ToyRobot:
    """Its true `pose` in the map and its `odometry` are each x, y and yaw."""

    def __init__(self, pose: list[float]) -> None:
        self.pose = np.array(pose, dtype=float)
        self.odometry = np.zeros(3)
        self.ticks = 0
        self.rng = np.random.default_rng(0)

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self.ticks * _TICK

    @property
    def has_new_scan(self) -> bool:
        """Whether a scan is due. The laser gives ten a second."""
        return self.ticks % _TICKS_PER_SCAN == 0

    def drive(self, command: NDArray[np.float64]) -> None:
        """Follow a twist for one tick: forward and sideways in m/s, and the yaw rate in rad/s."""
        self.pose += _TRACTION * _TICK * _pose_rate(self.pose, command)
        self.odometry += _TICK * _pose_rate(self.odometry, command)
        self.ticks += 1

    def scan(self) -> NDArray[np.float64]:
        """The noisy distance in metres to the hall's walls, along each of `LASER_ANGLES`."""
        # The tiny offset keeps a beam along a wall from dividing by zero.
        angles = LASER_ANGLES + self.pose[2] + 1e-9
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        # Of two opposite walls, one is ahead of a beam. The beam ends at the nearer such wall.
        to_walls_ahead = ((_HALL_CORNERS - self.pose[:2]) / directions[:, None]).max(axis=1)
        return to_walls_ahead.min(axis=1) + self.rng.normal(0, _LASER_SIGMA, len(angles))


def _pose_rate(pose: NDArray[np.float64], twist: NDArray[np.float64]) -> NDArray[np.float64]:
    """The time derivative of x, y and yaw for a differential drive."""
    speed, _sideways, yaw_rate = twist
    yaw = pose[2]
    return np.array([speed * np.cos(yaw), speed * np.sin(yaw), yaw_rate])
