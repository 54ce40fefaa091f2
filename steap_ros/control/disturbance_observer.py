"""Estimate what moves the base besides its commands: slip, slopes, a badly tuned drive."""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.geometry.history import History

# The time constants of the M models, in seconds. A tie goes to the first, the most cautious.
_LAGS = np.array([0.6, 0.3, 0.2, 0.12, 0.06, 0.025, 1e-3])
_MAX_COMPENSATION = 0.6  # the share of the speed limit that may go to cancelling a disturbance
_COST_MEMORY = 30.0  # s over which the models are compared
_USUAL_BIAS_CHANGE = 0.02  # m/s or rad/s, from one odometry message to the next
_MAX_ODOMETRY_GAP = 0.5  # s; two messages that are farther apart are not compared


class _OdometrySample(NamedTuple):
    stamp: float
    T_odom_base: FloatArray  # (3,)
    model_displacements: FloatArray  # (M, 3) each model's integrated twist at that time


class DisturbanceObserver:
    """Compares the odometry with what the commands should have done.

    How quickly an error may be cancelled depends on how quickly the base responds, which nobody
    wants to tune. So several first-order models run side by side, and the one that predicts best
    sets the gain. Only differences of poses are used: many drivers leave the odometry's twist at
    zero.
    """

    def __init__(self, max_speed: FloatArray, max_gain: float) -> None:
        """`max_speed` holds the base's (3,) limits, and `max_gain` is in 1/s."""
        self.velocity = np.zeros(3)  # the disturbance, as a twist of the base
        self._max_speed = max_speed
        self._max_gain = max_gain
        self._command = np.zeros(3)
        self._model_velocities = np.zeros((len(_LAGS), 3))
        self._model_displacements = History(np.zeros((len(_LAGS), 3), dtype=bool), span=1.0)
        self._model_biases = np.zeros((len(_LAGS), 3))  # the twist that each leaves unexplained
        self._model_costs = np.zeros(len(_LAGS))
        self._last_sample: _OdometrySample | None = None

    @property
    def lag(self) -> float:
        """The base's time constant in seconds, as far as its motion has shown."""
        return float(_LAGS[self._model_costs.argmin()])

    @property
    def is_saturated(self) -> bool:
        """Whether the disturbance is more than may be cancelled, so `velocity` understates it."""
        return bool((np.abs(self.velocity) > 0.99 * _MAX_COMPENSATION * self._max_speed).any())

    def add_command(self, now: float, twist: FloatArray) -> None:
        """Note the (3,) command that holds from `now` on."""
        displacements, self._model_velocities = self._predict(now)
        self._model_displacements.add(now, displacements)
        self._command = twist.copy()

    def add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        """Update the choice of model and the disturbance with a (3,) pose from the odometry."""
        last = self._last_sample
        displacements, _ = self._predict(stamp)
        self._last_sample = _OdometrySample(stamp, T_odom_base, displacements)
        if last is None:
            return
        dt = stamp - last.stamp
        if not 0 < dt < _MAX_ODOMETRY_GAP:
            return
        measured_motion = se2.between(last.T_odom_base, T_odom_base)
        errors = measured_motion - (displacements - last.model_displacements)
        if self._command.any():
            self._score_models(errors / dt, dt)
        gain = min(self._max_gain, 0.6 / (self.lag + dt + 0.02))
        change = gain * (errors[self._model_costs.argmin()] - self.velocity * dt)
        limit = _MAX_COMPENSATION * self._max_speed
        self.velocity = np.clip(self.velocity + change, -limit, limit)

    def _score_models(self, biases: FloatArray, dt: float) -> None:
        """Charge each model for the change in its (M, 3) bias, which should stay as it was.

        A sudden push changes the biases of all models. On a logarithmic scale it favours none.
        """
        changes = biases - self._model_biases
        self._model_biases = biases
        costs = np.log1p((changes / _USUAL_BIAS_CHANGE) ** 2).sum(axis=1)
        self._model_costs += dt * (costs - self._model_costs / _COST_MEMORY)

    def _predict(self, time: float) -> tuple[FloatArray, FloatArray]:
        """Each model's (M, 3) integrated twist, and its (M, 3) twist, at `time`."""
        history = self._model_displacements
        if math.isinf(history.latest_stamp):
            return np.zeros_like(self._model_velocities), self._model_velocities
        dt = max(time - history.latest_stamp, 0.0)
        gaps = self._model_velocities - self._command
        closed_shares = -np.expm1(-dt / _LAGS)[:, None]
        closed_gaps = gaps * closed_shares
        displacements = history.at(time) + self._command * dt + closed_gaps * _LAGS[:, None]
        return displacements, self._model_velocities - closed_gaps
