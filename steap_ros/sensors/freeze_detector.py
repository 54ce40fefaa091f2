"""Notice an encoder that has stopped counting although its messages keep coming."""

import numpy as np

from steap_ros.arrays import FloatArray

_MAX_RESPONSE_TIME = 0.5  # s, longer than any usable drive takes to respond
_MAX_BASE_MOTION = 0.15  # m or rad that may be commanded while the odometry stays the same
_MAX_JOINT_MOTION = 0.05  # m or rad, the same for a joint
_MIN_CHANGE = 1e-6  # m or rad; a reading that changes by less has stayed the same


class FreezeDetector:
    """A reading is frozen if it stays the same while its axis is commanded to go a fair way.

    The base counts as one axis, and each joint as another.
    """

    def __init__(self, joint_names: list[str]) -> None:
        self._axis_names = ["the odometry", *(f"joint '{name}'" for name in joint_names)]
        self._max_motion = np.array([_MAX_BASE_MOTION, *(_MAX_JOINT_MOTION for _ in joint_names)])
        self._last_reading = np.full(3 + len(joint_names), np.inf)
        # How far and for how long each axis has been commanded to move since its reading changed.
        self._commanded_motion = np.zeros(len(self._axis_names))
        self._commanded_time = np.zeros(len(self._axis_names))

    def update(self, reading: FloatArray, velocity: FloatArray, seconds: float) -> str | None:
        """Take the (d,) odometry and joints, and the (d,) command that has held for `seconds`.

        Returns a message that names a frozen axis, or None if there is none.
        """
        unchanged = _magnitude_by_axis(reading - self._last_reading) < _MIN_CHANGE
        speed = _magnitude_by_axis(velocity)
        self._last_reading = reading.copy()
        # Multiplying by the mask starts the count again on each axis whose reading has changed.
        self._commanded_motion = (self._commanded_motion + speed * seconds) * unchanged
        self._commanded_time = (self._commanded_time + seconds * (speed > 0)) * unchanged
        is_overdue = self._commanded_time > _MAX_RESPONSE_TIME
        frozen = (self._commanded_motion > self._max_motion) & is_overdue
        if not frozen.any():
            return None
        return f"{self._axis_names[frozen.argmax()]} does not change although it is told to move"


def _magnitude_by_axis(values: FloatArray) -> FloatArray:
    """Of (d,) values: the greatest magnitude among the base's three, and then each joint's."""
    magnitudes = np.abs(values)[2:]
    magnitudes[0] = np.abs(values[:3]).max()
    return magnitudes
