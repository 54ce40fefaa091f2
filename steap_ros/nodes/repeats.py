"""Tell a new request from a repeated one. `ros2 topic pub` sends its message again every second."""

import math
import time

import numpy as np

from steap_ros.compiled import Array

_PAUSE = 2.5  # After this many seconds of silence, the same pose is a new request.


class Repeats:
    def __init__(self) -> None:
        self._pose, self._when = np.empty(0), -math.inf

    def is_repeat(self, pose: Array) -> bool:
        repeat = np.array_equal(pose, self._pose) and time.monotonic() - self._when < _PAUSE
        self._pose, self._when = pose, time.monotonic()
        return repeat
