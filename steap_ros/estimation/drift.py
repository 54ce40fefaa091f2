"""How far the odometry drifts between the corrections of another node, as those show it."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.estimation.external_pose import MAX_CORRECTION
from steap_ros.geometry import se2

_PRIOR_RATE = 0.1  # the share of a motion that is taken for its error before any correction
_TYPICAL_MOTION = 0.5  # metres or radians. A correction after this much has the weight 1.
_PRIOR_WEIGHT = 0.5
_MEMORY = 10.0  # of weight


class Drift:
    """The errors of distance and of turning, as shares of the motion. Both are one sigma."""

    def __init__(self, min_rate: float) -> None:
        self._min_rate = min_rate
        self._weights = np.full(2, _PRIOR_WEIGHT)
        self._weighted_squares = self._weights * _PRIOR_RATE**2
        self._was_large = np.zeros(2, dtype=bool)

    def add_correction(self, motion: FloatArray, correction: FloatArray) -> None:
        """After the (3,) `motion` by odometry, the base's pose was moved by a (3,) `correction`.

        This fits the squared error to the squared motion, so that a short motion, whose correction
        is mostly the other node's noise, counts for little.
        """
        sizes = _size(motion)
        rates = np.minimum(_size(correction) / np.maximum(sizes, 1e-9), 1)
        weights = np.minimum(sizes / _TYPICAL_MOTION, 1) ** 4
        # One jump is a loop closure, but several in a row are slip.
        is_large = _size(correction) > MAX_CORRECTION
        weights[is_large & ~self._was_large] = 0
        self._was_large = is_large
        kept = 1 - weights / _MEMORY
        self._weights = kept * self._weights + weights
        self._weighted_squares = kept * self._weighted_squares + weights * rates**2

    def covariance_after(self, covariance: FloatArray, motion: FloatArray) -> FloatArray:
        """The (3, 3) covariance of a pose, after a (3,) motion that only the odometry measured."""
        rates = np.maximum(np.sqrt(self._weighted_squares / self._weights), self._min_rate)
        distance, turn = _size(motion)
        position_variance = (rates[0] ** 2 + covariance[2, 2]) * distance**2
        return covariance + np.diag([position_variance, position_variance, (rates[1] * turn) ** 2])


def motion_between(T_odom_before: FloatArray, T_odom_after: FloatArray) -> FloatArray:
    """The (3,) motion between two poses whose yaw is continuous. A full turn counts as one."""
    motion = se2.between(T_odom_before, T_odom_after)
    motion[2] = T_odom_after[2] - T_odom_before[2]
    return motion


def _size(motion: FloatArray) -> FloatArray:
    return np.array([math.hypot(motion[0], motion[1]), abs(motion[2])])
