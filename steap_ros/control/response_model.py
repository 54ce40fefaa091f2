"""Find out how a drive responds to velocity commands: after a dead time, and with a lag."""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry.history import History

# There is a model for each pair of these, in seconds. A tie goes to the quickest.
_DEAD_TIMES = np.array([0.0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.26, 0.33, 0.42])
_LAGS = np.array([1e-3, 0.04, 0.09, 0.15, 0.22, 0.3, 0.42, 0.6])
_RESPONSE_TIMES = np.add.outer(_DEAD_TIMES, _LAGS)
MAX_RESPONSE_TIME = float(_RESPONSE_TIMES.max())

_PRIOR = np.exp(-_RESPONSE_TIMES / 0.25)  # Most drives are quick.

_WINDOW = 0.09  # seconds, at least, over which a velocity is measured
_MAX_WINDOW = 0.5  # seconds; two measurements that are farther apart are not compared
# The right model's bias changes from window to window only by noise, which is learned.
_FIRST_NOISE = 0.008  # m/s or rad/s
_MIN_NOISE = 0.003  # m/s or rad/s
_NOISE_LEARNING_RATE = 0.15
_OUTLIER_FACTOR = 2.5  # A change of so many usual ones costs the same as any larger one.
_NOISE_FACTOR = 2.0  # A change of so many times the noise is usual.
# A model's cost counts from that of the best, in units of log likelihood.
_PLAUSIBLE_COST = 5.0
_MAX_COST = 60.0  # So that any model can come back, if the drive changes.


class _Sample(NamedTuple):
    stamp: float
    position: FloatArray  # (n,) as measured
    predictions: FloatArray  # (dead times, lags, n) each model's position


class ResponseModel:
    """Runs many models of `axes` axes side by side, and takes the one that predicts best.

    Positions are integrals of velocity. So those of a base are along its own, turning axes.
    """

    def __init__(self, axes: int) -> None:
        self.dead_time = 0.0  # seconds
        # Seconds of dead time and lag together, of the slowest model that is still plausible.
        self.max_response_time = MAX_RESPONSE_TIME
        # The same as a mean over all models, each weighted by its probability.
        self.mean_response_time = float(np.average(_RESPONSE_TIMES, weights=_PRIOR))
        self._lag_index = 0
        self._command = np.zeros(axes)
        self._velocities = np.zeros((len(_LAGS), axes))  # after each lag, with no dead time
        self._positions = History(np.zeros((len(_LAGS), axes), dtype=bool), span=2.0)
        self._costs = np.zeros(_RESPONSE_TIMES.shape)
        self._biases = np.zeros((*_RESPONSE_TIMES.shape, axes))
        self._median_changes = np.full(self._biases.shape, _FIRST_NOISE)
        self._last_sample: _Sample | None = None

    @property
    def lag(self) -> float:
        """The time constant in seconds."""
        return float(_LAGS[self._lag_index])

    @property
    def response_time(self) -> float:
        """The seconds by which the drive trails its commands."""
        return self.dead_time + self.lag

    def add_command(self, now: float, velocity: FloatArray) -> None:
        """Note the (n,) command that holds from `now` on."""
        positions, self._velocities = self._predict(now)
        # Each model trails the integral of the commands by its lag times its velocity. Were that
        # left to the integration, a jump of the clock would leave a motion pending for ever.
        trails = _LAGS[:, None] * self._velocities
        self._positions.add(now, positions[0] + trails[0] - trails)
        self._command = velocity.copy()

    def add_measurement(self, stamp: float, position: FloatArray) -> None:
        """Score the models on a measured (n,) position."""
        last = self._last_sample
        if last and 0 <= stamp - last.stamp < _WINDOW:
            return
        is_driven = self._command.any() or np.abs(self._velocities).max(initial=0.0) > 1e-3
        if not is_driven:
            self._last_sample = None
            return
        predictions = np.array([self._predict(stamp - delay)[0] for delay in _DEAD_TIMES.tolist()])
        self._last_sample = _Sample(stamp, position, predictions)
        if last and 0 < stamp - last.stamp < _MAX_WINDOW:
            errors = (position - last.position) - (predictions - last.predictions)
            self._score(errors / (stamp - last.stamp))

    def motion(self, start: float, end: float) -> FloatArray:
        """(n,) how far the commands should have moved the drive between two times."""
        before, after = (self._predict(time - self.dead_time)[0] for time in (start, end))
        return (after - before)[self._lag_index]

    def pending_motion(self, stamp: float, now: float) -> FloatArray:
        """(n,) how far the drive would still go after `stamp`, if it were told to stop `now`."""
        commanded = self._predict(now)[0][0]
        return commanded - self._predict(stamp - self.dead_time)[0][self._lag_index]

    def _score(self, biases: FloatArray) -> None:
        """Charge each model for the change in the velocity that it leaves unexplained.

        The bias itself may not count: feedback commands the opposite of a push, and that would make
        the drive look slow. A sudden push is an outlier for all models, and so favours none.
        """
        changes = np.abs(biases - self._biases)
        if not np.isfinite(changes).all():
            return
        self._biases = biases
        noise = self._median_changes.min(axis=(0, 1))
        ratios = np.minimum(changes / (_NOISE_FACTOR * noise), _OUTLIER_FACTOR)
        total = self._costs + np.log1p(ratios**2).sum(axis=-1)
        growth = 1 + _NOISE_LEARNING_RATE * np.sign(changes - self._median_changes)
        self._median_changes = np.maximum(self._median_changes * growth, _MIN_NOISE)

        self._costs = np.minimum(total - total.min(), _MAX_COST)
        dead_time_index, self._lag_index = divmod(int(self._costs.argmin()), len(_LAGS))
        self.dead_time = float(_DEAD_TIMES[dead_time_index])
        weights = _PRIOR * np.exp(-self._costs)
        self.mean_response_time = float(np.average(_RESPONSE_TIMES, weights=weights))
        self.max_response_time = float(_RESPONSE_TIMES[self._costs < _PLAUSIBLE_COST].max())

    def _predict(self, time: float) -> tuple[FloatArray, FloatArray]:
        """For each lag with no dead time, the (L, n) positions at `time` and the velocities."""
        history = self._positions
        if math.isinf(history.latest_stamp):
            return np.zeros_like(self._velocities), self._velocities
        dt = time - history.latest_stamp
        if dt <= 0:
            return history.at(time), self._velocities
        closed_gaps = (self._velocities - self._command) * -np.expm1(-dt / _LAGS)[:, None]
        positions = history.at(time) + self._command * dt + closed_gaps * _LAGS[:, None]
        return positions, self._velocities - closed_gaps
