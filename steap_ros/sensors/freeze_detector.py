"""Notice an encoder that has stopped counting although its messages keep coming."""

import math

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.geometry.history import History
from steap_ros.sensors.signal_fit import SignalFit

# The slowest drive that is allowed for, in seconds.
MAX_DEAD_TIME = 0.25
_MAX_LAG = 0.35

_MAX_RESPONSE_TIME = 2 * MAX_DEAD_TIME  # s, by which any usable drive has begun to move
_MAX_SILENCE = MAX_DEAD_TIME + 0.1  # s from a command to the first reading that can show it
_LAGS = np.linspace(1e-9, MAX_DEAD_TIME + _MAX_LAG, 7)[:, None]  # s, of the drives that are tried
_MAX_BASE_MOTION = 0.15  # m or rad that may be commanded while the odometry stays the same
_MAX_JOINT_MOTION = 0.05  # m or rad, the same for a joint
_MIN_CHANGE = 1e-6  # m or rad; a reading that changes by less has stayed the same
_NOISE_SIGMAS = 6.0  # So has one that changes by less than this much of its noise.
_MIN_BANDS = 4.0  # A drive that works has moved by this many times that noise.
_PARTS = (slice(0, 3), slice(3, None))  # Odometry and joint states come at rates of their own.


class FreezeDetector:
    """A reading is frozen if it stays within its noise while it is commanded to go a fair way.

    The base counts as one axis, and each joint as another.
    """

    def __init__(self, joint_names: list[str]) -> None:
        dof = 3 + len(joint_names)
        self._axis_names = ["the odometry", *(f"joint '{name}'" for name in joint_names)]
        self._axis_of = np.maximum(np.arange(dof) - 2, 0)
        self._max_motion = np.array([_MAX_BASE_MOTION, *(_MAX_JOINT_MOTION for _ in joint_names)])
        self._time = 0.0
        self._fits = [SignalFit(History(np.zeros(dof, dtype=bool)[part])) for part in _PARTS]
        self._last_reading = np.full(dof, np.inf)
        self._band = np.full(dof, _MIN_CHANGE)
        self._velocities = np.zeros((len(_LAGS), dof))  # of a drive with each lag

        # Since each axis's reading last changed: that reading, how far and for how long the axis
        # was commanded to move, and where each of those drives would have gone.
        self._anchor = np.full(dof, np.inf)
        self._commanded_motion = np.zeros(len(self._axis_names))
        self._commanded_time = np.zeros(len(self._axis_names))
        self._expected = np.zeros((len(_LAGS), dof))
        self._overdue_time = np.zeros(len(self._axis_names))  # since they all would have moved

    def update(self, reading: FloatArray, velocity: FloatArray, seconds: float) -> str | None:
        """Take the (d,) odometry and joints, and the (d,) command that has held for `seconds`.

        Returns a message that names a frozen axis, or None if there is none.
        A number that is not finite tells nothing, and is left out.
        """
        if not (0 <= seconds < math.inf and np.isfinite(reading).all()):
            return None
        velocity = np.where(np.isfinite(velocity), velocity, 0.0)
        self._learn_noise(reading, seconds)
        unchanged = _max_by_axis(np.abs(reading - self._anchor) / self._band) < 1
        self._count_commands(velocity, seconds, unchanged)
        self._anchor = np.where(unchanged[self._axis_of], self._anchor, reading)

        surely_moved = np.maximum(self._expected.min(axis=0), -self._expected.max(axis=0))
        is_due = _max_by_axis(surely_moved / self._band) > _MIN_BANDS
        self._overdue_time = (self._overdue_time + seconds) * is_due
        frozen = (
            (self._commanded_motion > self._max_motion)
            & (self._commanded_time > _MAX_RESPONSE_TIME)
            & (self._overdue_time > _MAX_SILENCE)
        )
        if not frozen.any():
            return None
        return f"{self._axis_names[frozen.argmax()]} does not change although it is told to move"

    def _learn_noise(self, reading: FloatArray, seconds: float) -> None:
        """A reading that is repeated until the next message is no sample of the noise."""
        self._time += seconds
        is_new = reading != self._last_reading
        self._last_reading = reading.copy()
        for part, fit in zip(_PARTS, self._fits, strict=True):
            if is_new[part].any():
                fit.history.add(self._time, reading[part])
                self._band[part] = noise_band(fit.noise)
            elif self._time - fit.history.latest_stamp > _MAX_RESPONSE_TIME:
                self._band[part] = _MIN_CHANGE

    def _count_commands(self, velocity: FloatArray, seconds: float, unchanged: BoolArray) -> None:
        """Multiplying by the mask starts the count again on each axis whose reading has changed."""
        speed = _max_by_axis(np.abs(velocity))
        self._commanded_motion = (self._commanded_motion + speed * seconds) * unchanged
        # Feedback on a noisy reading is never quite zero, but that is no command to go anywhere.
        is_commanded = _max_by_axis(np.abs(velocity) * _MAX_RESPONSE_TIME / self._band) > 1
        self._commanded_time = (self._commanded_time + seconds * is_commanded) * unchanged
        self._velocities -= np.expm1(-seconds / _LAGS) * (velocity - self._velocities)
        self._expected += seconds * self._velocities
        self._expected *= unchanged[self._axis_of]


def noise_band(sigmas: FloatArray) -> FloatArray:
    """The least change of a reading that its noise does not explain."""
    return np.maximum(_NOISE_SIGMAS * sigmas, _MIN_CHANGE)


def _max_by_axis(values: FloatArray) -> FloatArray:
    """Of (d,) values: the greatest among the base's three, and then each joint's."""
    result = values[2:].copy()
    result[0] = values[:3].max()
    return result
