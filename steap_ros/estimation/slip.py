"""Measure how good the odometry is, against the localizer's poses."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.messages.poses import PoseMeasurement

_WINDOW = 0.45  # seconds, at least, between two poses that are compared
_MAX_WINDOW = 2.0  # seconds
_MIN_TRAVEL = 0.01  # metres
_POSE_SIGMAS = 10.0  # A window counts fully if its travel is many more sigmas than this.
_MEMORY = 25.0  # windows
_WORST_SLIP = 0.35  # the slip that is assumed before any is measured
_MAX_SAMPLE = 2 * _WORST_SLIP  # A larger error is an outlier or a push.
_PRIOR_HALF_LIFE = 2.0  # windows. Slip lasts, so two in a row tell little more than one.
# m/s. Slip may stop growing at higher speeds, so as a share it may be larger in a slow drive.
_SLOW_SPEED = 0.5


class SlipEstimator:
    """The root mean square of the odometry's error along one axis, as a share of the travel."""

    def __init__(self) -> None:
        self._last: tuple[PoseMeasurement, FloatArray] | None = None
        self._weight = 0.0
        self._weighted_squares = np.zeros(2)  # as shares of the travel, and of a slow drive's

    @property
    def measured(self) -> float:
        """The slip that the poses have shown so far."""
        return self._root_mean_square(0)

    @property
    def upper_bound(self) -> float:
        """The most slip that the poses so far suggest, for a slow drive."""
        return (1 + 1 / math.sqrt(1 + self._weight)) * self._root_mean_square(1)

    @property
    def assumed(self) -> float:
        """The slip to be prepared for. It is large until the robot has driven a little."""
        return max(self.upper_bound, _WORST_SLIP * 0.5 ** (self._weight / _PRIOR_HALF_LIFE))

    def add_pose(self, pose: PoseMeasurement, T_odom_base: FloatArray) -> None:
        """Take a pose, and the (3,) odometry at its stamp."""
        earlier, T_odom_earlier = self._last or (pose, T_odom_base)
        seconds = pose.stamp - earlier.stamp
        if self._last and abs(seconds) < _WINDOW:
            return
        self._last = pose, T_odom_base
        by_odometry = se2.between(T_odom_earlier, T_odom_base)[:2]
        squared_travel = float(by_odometry @ by_odometry)
        if not 0 < seconds < _MAX_WINDOW or squared_travel < _MIN_TRAVEL**2:
            return
        error = se2.between(earlier.T_map_base, pose.T_map_base)[:2] - by_odometry
        pose_variance = float(np.trace((pose.covariance + earlier.covariance)[:2, :2])) / 2
        # A localizer may overstate its variance, so `upper_bound` takes off only half of it.
        squared_errors = float(error @ error) / 2 - pose_variance * np.array([1.0, 0.5])
        squared_travels = np.minimum(squared_travel, [math.inf, (_SLOW_SPEED * seconds) ** 2])
        samples = np.clip(squared_errors / squared_travels, -(_MAX_SAMPLE**2), _MAX_SAMPLE**2)
        weight = squared_travel / (squared_travel + _POSE_SIGMAS**2 * pose_variance)
        kept = 1 - weight / _MEMORY
        self._weight = kept * self._weight + weight
        self._weighted_squares = kept * self._weighted_squares + weight * samples

    def _root_mean_square(self, index: int) -> float:
        return math.sqrt(max(self._weighted_squares[index], 0.0) / max(self._weight, 1.0))
