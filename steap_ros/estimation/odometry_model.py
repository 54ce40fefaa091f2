"""How far odometry is to be trusted."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry.history import History

USUAL_SLIP = (
    0.3  # the share of their motion by which wheels may be off without anything being wrong
)

_WALK_SIGMA = 0.006  # the random error after a metre or a radian
_CREEP_SIGMA = 0.0007  # how far a base may move unnoticed in a second, metres or radians
_TREND = 1.0  # seconds
_SOMEWHAT_OFF = 4.0  # sigmas


class OdometryModel:
    """Mostly an error of scale, of at least `error`, and more on a floor where poses keep disagreeing."""

    def __init__(self, odometry: History, error: float) -> None:
        self.drift: FloatArray | None = (
            None  # (3,) For dead reckoning instead: the variance a second of motion.
        )
        self._odometry, self._least, self._error = odometry, error, error

    def variance(
        self, motion: FloatArray, stamp: float, seconds: float, sigma: FloatArray
    ) -> FloatArray:
        """(3,) for the `motion` of the `seconds` up to `stamp`, from a pose that was good to (3,) `sigma`."""
        distance, turn = math.hypot(motion[0], motion[1]), abs(motion[2])
        if self.drift is not None:
            return self.drift * seconds * (distance + turn > 0) + 1e-8
        # An error of scale cancels when the robot only goes to and fro.
        x, y, yaw = (
            (self._odometry.at(stamp) - self._odometry.at(stamp - _TREND)) * seconds / _TREND
        )
        distance, turn = 0.9 * math.hypot(x, y) + 0.1 * distance, 0.9 * abs(yaw) + 0.1 * turn
        travel = np.array([distance + 0.1 * turn, distance + 0.1 * turn, turn + distance])
        # It adds to the error that is there already, so a sigma grows with the distance and not with its root.
        return (2 * self._error * sigma + _WALK_SIGMA**2) * travel + _CREEP_SIGMA**2 * seconds

    def learn(self, squared_sigmas: float) -> None:
        """Take how far a pose, in its own sigmas, was from where odometry had led."""
        adapted = self._error * (1.5 if squared_sigmas > _SOMEWHAT_OFF**2 else 0.98)
        self._error = max(min(adapted, USUAL_SLIP), self._least)
