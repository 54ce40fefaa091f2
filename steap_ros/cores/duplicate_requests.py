"""Tell a new request from a repeated one. `ros2 topic pub` sends its message again every second."""

import math

import numpy as np

from steap_ros.cores.timing import Clock
from steap_ros.messages.poses import PoseRequest

_PAUSE = 2.5  # After this many seconds of silence, the same pose is a new request.


class DuplicateFilter:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._last = PoseRequest(-math.inf, np.empty(0))
        self._arrival = -math.inf

    def is_duplicate(self, request: PoseRequest) -> bool:
        """A repeat can arrive seconds late, so its stamp counts too, if the sender's stamps advance."""
        now = self._clock.steady()
        is_soon = now - self._arrival < _PAUSE or 0 < request.stamp - self._last.stamp < _PAUSE
        is_same = np.array_equal(request.T_map_base, self._last.T_map_base)
        self._last = request
        self._arrival = now
        return is_soon and is_same
