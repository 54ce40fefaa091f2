"""The noise model of odometry."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.estimation.slip import SlipEstimator
from steap_ros.geometry.history import History

# The fraction of their motion by which wheels may be off without anything being wrong.
NORMAL_SLIP = 0.3

_RANDOM_WALK_SIGMA = 0.006  # the random error after a metre or a radian
_CREEP_SIGMA = 0.0007  # how far a base may move unnoticed in a second, in metres or radians
_METRES_PER_RADIAN = 0.1  # A turn adds as much error of position as this much driving.
_MIN_VARIANCE = 1e-8  # of dead reckoning, for a base that was told to stand still

# The motion that counts is a mean of the net motion over a longer time, and the latest motion.
_NET_MOTION_WINDOW = 1.0  # seconds
_NET_MOTION_WEIGHT = 0.9
_LATEST_MOTION_WEIGHT = 0.1

# The scale error grows with each pose that disagrees, and decays with each other one.
_DISAGREEMENT_SIGMAS = 4.0
_ERROR_GROWTH = 1.5
_ERROR_DECAY = 0.98


class OdometryModel:
    """Odometry's error is mostly one of scale.

    It is at least the fraction `min_scale_error`, and at least the `slip` that has been measured.
    It is more for a while after poses have disagreed.
    """

    def __init__(self, odometry: History, min_scale_error: float) -> None:
        # For dead reckoning, this replaces the model: the (3,) variance of a second's motion.
        self.drift: FloatArray | None = None
        self.slip = SlipEstimator()
        self._odometry = odometry
        self._min_scale_error = min_scale_error
        self._scale_error = min_scale_error

    def variance(
        self, motion: FloatArray, stamp: float, seconds: float, sigma: FloatArray
    ) -> FloatArray:
        """The (3,) variance of the (3,) `motion` that was measured in the `seconds` up to `stamp`.

        `sigma`, (3,), is the standard deviation of the pose that the motion began at.
        """
        distance = math.hypot(motion[0], motion[1])
        turn = abs(motion[2])
        if self.drift is not None:
            seconds_moving = seconds if distance + turn > 0 else 0.0
            return self.drift * seconds_moving + _MIN_VARIANCE

        # An error of scale cancels when the robot only goes to and fro.
        net_motion = self._odometry.at(stamp) - self._odometry.at(stamp - _NET_MOTION_WINDOW)
        x, y, yaw = net_motion * seconds / _NET_MOTION_WINDOW
        distance = _NET_MOTION_WEIGHT * math.hypot(x, y) + _LATEST_MOTION_WEIGHT * distance
        turn = _NET_MOTION_WEIGHT * abs(yaw) + _LATEST_MOTION_WEIGHT * turn
        linear_travel = distance + _METRES_PER_RADIAN * turn
        travel = np.array([linear_travel, linear_travel, turn + distance])

        # It adds to the error that is there already, so a sigma grows with the distance and not
        # with its root: (sigma + error * travel)^2 is about sigma^2 + 2 sigma * error * travel.
        scale_error = max(self._scale_error, self.slip.measured)
        variance_per_travel = 2 * scale_error * sigma + _RANDOM_WALK_SIGMA**2
        return variance_per_travel * travel + _CREEP_SIGMA**2 * seconds

    def adapt(self, squared_sigmas: float) -> None:
        """Adapt the scale error to how far a pose, in its own sigmas, was from the prediction."""
        factor = _ERROR_GROWTH if squared_sigmas > _DISAGREEMENT_SIGMAS**2 else _ERROR_DECAY
        self._scale_error = max(min(self._scale_error * factor, NORMAL_SLIP), self._min_scale_error)
