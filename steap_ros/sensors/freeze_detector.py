"""Notice an encoder that has stopped counting although its messages keep coming."""

import numpy as np

from steap_ros.arrays import FloatArray

_SECONDS = 0.5  # longer than any usable drive takes to respond
_BASE_MOTION, _JOINT_MOTION = 0.15, 0.05  # metres or radians
_UNCHANGED = 1e-6


class FreezeDetector:
    """A reading is frozen if it stays the same while its axis is told to go a fair way."""

    def __init__(self, joint_names: list[str]) -> None:
        self._names = ["the odometry", *(f"joint '{name}'" for name in joint_names)]
        self._limits = np.array([_BASE_MOTION, *(_JOINT_MOTION for _ in joint_names)])
        self._reading = np.full(3 + len(joint_names), np.inf)
        self._motion, self._seconds = np.zeros(len(self._names)), np.zeros(len(self._names))

    def update(self, reading: FloatArray, velocity: FloatArray, seconds: float) -> str | None:
        """Take (d,) odometry and joints, and the (d,) command that held for `seconds`. Says what is frozen."""
        change, speed = np.abs(reading - self._reading)[2:], np.abs(velocity)[2:]
        change[0], speed[0] = (
            np.abs(reading[:3] - self._reading[:3]).max(),
            np.abs(velocity[:3]).max(),
        )
        same, self._reading = change < _UNCHANGED, reading.copy()
        self._motion = (self._motion + speed * seconds) * same
        self._seconds = (self._seconds + seconds * (speed > 0)) * same
        frozen = (self._motion > self._limits) & (self._seconds > _SECONDS)
        return (
            f"{self._names[frozen.argmax()]} does not change although it is told to move"
            if frozen.any()
            else None
        )
