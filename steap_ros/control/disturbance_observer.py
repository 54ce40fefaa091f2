"""Estimate what moves the base besides its commands: slip, slopes, a badly tuned drive."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.geometry.history import History

_LAGS = np.array(
    [0.6, 0.3, 0.2, 0.12, 0.06, 0.025, 1e-3]
)  # seconds; ties go to the first, the most careful
_MAX_COMPENSATION = 0.6  # the share of the speed limit that may go to cancelling
_MEMORY = 30.0  # seconds over which the models are compared
_USUAL_SURPRISE = 0.02  # m/s or rad/s


class DisturbanceObserver:
    """Compares odometry with what the commands should have done.

    How quickly an error may be cancelled depends on how quickly the base obeys, which nobody wants to
    tune. So several first-order models run side by side, and the one that predicts best sets the gain.
    Only differences of poses are used: many drivers leave the odometry's twist at zero.
    """

    def __init__(self, speed: FloatArray, most_gain: float) -> None:
        self.velocity = np.zeros(3)  # the disturbance, as a twist of the base
        self._speed, self._most_gain = speed, most_gain
        self._command, self._modelled = np.zeros(3), np.zeros((len(_LAGS), 3))
        self._motion = History(
            np.zeros((len(_LAGS), 3), dtype=bool), span=1.0
        )  # each model's, summed up
        self._biases, self._scores = np.zeros((len(_LAGS), 3)), np.zeros(len(_LAGS))
        self._last: tuple[float, FloatArray, FloatArray] | None = None

    @property
    def lag(self) -> float:
        """The base's time constant in seconds, as far as its motion has shown."""
        return float(_LAGS[self._scores.argmin()])

    @property
    def is_overwhelmed(self) -> bool:
        """Whether the error is more than may be cancelled, so that `velocity` no longer describes the base."""
        return bool((np.abs(self.velocity) > 0.99 * _MAX_COMPENSATION * self._speed).any())

    def add_command(self, now: float, twist: FloatArray) -> None:
        """Note the (3,) command that holds from `now` on."""
        motion, self._modelled = self._predict(now)
        self._motion.add(now, motion)
        self._command = twist.copy()

    def add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        last, motion = self._last, self._predict(stamp)[0]
        self._last = stamp, T_odom_base, motion
        if last is None or not 0 < (dt := stamp - last[0]) < 0.5:
            return
        errors = se2.between(last[1], T_odom_base) - (motion - last[2])
        if self._command.any():
            # What a model leaves unexplained should stay as it was. A sudden push surprises them all, and
            # on a logarithmic scale it does not favour any.
            surprises, self._biases = errors / dt - self._biases, errors / dt
            self._scores += dt * (
                np.log1p((surprises / _USUAL_SURPRISE) ** 2).sum(axis=1) - self._scores / _MEMORY
            )
        gain = min(self._most_gain, 0.6 / (self.lag + dt + 0.02))
        change = gain * (errors[self._scores.argmin()] - self.velocity * dt)
        self.velocity = np.clip(
            self.velocity + change,
            -_MAX_COMPENSATION * self._speed,
            _MAX_COMPENSATION * self._speed,
        )

    def _predict(self, time: float) -> tuple[FloatArray, FloatArray]:
        """Each model's summed motion and its velocity at `time`."""
        if math.isinf(self._motion.newest):
            return np.zeros_like(self._modelled), self._modelled
        dt, gap = max(time - self._motion.newest, 0.0), self._modelled - self._command
        closed = -np.expm1(-dt / _LAGS)[:, None]
        return self._motion.at(time) + self._command * dt + gap * closed * _LAGS[
            :, None
        ], self._modelled - gap * closed
