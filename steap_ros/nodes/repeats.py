"""Tell a new request from a repeated one. `ros2 topic pub` sends its message again every second."""

import math
import time

import numpy as np

from steap_ros.compiled import Array

_PAUSE = 2.5  # After this many seconds of silence, the same pose is a new request.


class Repeats:
    def __init__(self) -> None:
        self._pose, self._when, self._stamp = np.empty(0), -math.inf, -math.inf

    def is_repeat(self, pose: Array, stamp: float) -> bool:
        """A repeat can arrive seconds late, so its `stamp` in seconds counts too, if the sender's stamps advance."""
        is_soon = time.monotonic() - self._when < _PAUSE or 0 < stamp - self._stamp < _PAUSE
        repeat = is_soon and np.array_equal(pose, self._pose)
        self._pose, self._when, self._stamp = pose, time.monotonic(), stamp
        return repeat
