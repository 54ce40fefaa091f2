"""Tell a new pose request from a repeated one.

`ros2 topic pub` publishes its message again every second, which must not restart a goal.
"""

import math

import numpy as np

from steap_ros.cores.timing import Clock
from steap_ros.messages.poses import PoseRequest

_REPEAT_WINDOW = 2.5  # seconds. After a longer silence, the same pose is a new request.


class DuplicateFilter:
    """Detects repeated requests on one topic."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._last_request = PoseRequest(-math.inf, np.empty(0))
        self._last_arrival = -math.inf

    def is_duplicate(self, request: PoseRequest) -> bool:
        """Record a request, and return whether it has the last one's pose and follows it closely.

        A repeat can be delivered seconds late, so the stamps count too, if the sender's advance.
        """
        now = self._clock.steady()
        arrived_soon = now - self._last_arrival < _REPEAT_WINDOW
        stamped_soon = 0 < request.stamp - self._last_request.stamp < _REPEAT_WINDOW
        last = self._last_request
        is_same_pose = np.array_equal(request.T_map_base, last.T_map_base) or (
            bool(request.as_given) and request.as_given == last.as_given
        )
        self._last_request = request
        self._last_arrival = now
        return (arrived_soon or stamped_soon) and is_same_pose
