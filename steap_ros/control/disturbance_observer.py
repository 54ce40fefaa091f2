"""Estimate what moves the base besides its commands: slopes, friction, a badly tuned drive."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.control.response_model import ResponseModel
from steap_ros.geometry import se2

_MAX_COMPENSATION = 0.6  # the share of the speed limit that may go to cancelling a disturbance
_BANDWIDTH = 1.8  # the gain times the response time. The model takes that delay out of the loop.
_MAX_ODOMETRY_GAP = 0.5  # s; two messages that are farther apart are not compared


class DisturbanceObserver:
    """Compares the odometry with what the commands should have done.

    How quickly an error may be cancelled depends on how quickly the base responds, so it keeps the
    base's `response` up to date too. Only differences of poses are used: many drivers leave the
    odometry's twist at zero.
    """

    def __init__(self, max_speed: FloatArray, max_gain: float) -> None:
        """`max_speed` holds the base's (3,) limits, and `max_gain` is in 1/s."""
        self.velocity = np.zeros(3)  # the disturbance, as a twist of the base
        self.response = ResponseModel(3)
        self._max_speed = max_speed
        self._max_gain = max_gain
        self._travel = np.zeros(3)  # the integral of the measured twist
        self._last_odometry: tuple[float, FloatArray] | None = None

    @property
    def is_saturated(self) -> bool:
        """Whether the disturbance is more than may be cancelled, so `velocity` understates it."""
        return bool((np.abs(self.velocity) > 0.99 * _MAX_COMPENSATION * self._max_speed).any())

    def add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        """Update the response and the disturbance with a (3,) pose from the odometry."""
        last_stamp, T_odom_last = self._last_odometry or (stamp, T_odom_base)
        self._last_odometry = stamp, T_odom_base
        dt = stamp - last_stamp
        if not 0 < dt < _MAX_ODOMETRY_GAP:
            return
        motion = se2.between(T_odom_last, T_odom_base)
        self._travel = self._travel + motion
        self.response.add_measurement(stamp, self._travel)
        error = motion - self.response.motion(last_stamp, stamp)
        gain = min(self._max_gain, _BANDWIDTH / (self.response.mean_response_time + dt + 0.02))
        limit = _MAX_COMPENSATION * self._max_speed
        self.velocity = np.clip(self.velocity + gain * (error - self.velocity * dt), -limit, limit)
