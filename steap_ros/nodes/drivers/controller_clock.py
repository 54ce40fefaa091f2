"""What a joint_trajectory_controller's `controller_state` tells: that it runs, and its time."""

import importlib
import importlib.util
import math
from collections import deque
from typing import Any

from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.node import SteapNode, sensor_qos

_SILENCE_TIMEOUT = 0.5  # s
_OFFSET_SAMPLES = 50
_MAX_OFFSET_CHANGE = 0.1  # s


class ControllerClock:
    """The controller has that topic once it is configured, but publishes only while it is active.

    Without control_msgs, or for a controller that has no such topic, nothing is known.
    """

    def __init__(self, node: SteapNode, controller: str) -> None:
        self._node = node
        self._topic = f"{controller}/controller_state"
        self._last_arrival = -math.inf
        self._offsets: deque[float] = deque(maxlen=_OFFSET_SAMPLES)
        self._is_subscribed = importlib.util.find_spec("control_msgs") is not None
        if self._is_subscribed:
            state = importlib.import_module("control_msgs.msg").JointTrajectoryControllerState
            node.create_subscription(state, self._topic, self._on_state, sensor_qos(1))

    @property
    def is_inactive(self) -> bool:
        """Whether the controller is there, but does not run. It then drops its commands."""
        return self._is_subscribed and self._is_silent and self._has_publisher

    @property
    def offset(self) -> float | None:
        """The seconds by which the controller's clock is ahead of the node's, if that is known.

        The quickest message counts. It still took some time, so this is a little too small.
        """
        return None if self._is_silent else max(self._offsets)

    def agrees_with(self, offset: float) -> bool:
        """Whether the last message bears out an offset. It does not after either clock was set."""
        return not self._is_silent and abs(self._offsets[-1] - offset) < _MAX_OFFSET_CHANGE

    @property
    def _is_silent(self) -> bool:
        return self._node.steady() - self._last_arrival > _SILENCE_TIMEOUT

    @property
    def _has_publisher(self) -> bool:
        return bool(self._node.count_publishers(self._topic))

    def _on_state(self, state: Any) -> None:
        if self._is_silent:
            self._offsets.clear()
        self._last_arrival = self._node.steady()
        self._offsets.append(to_seconds(state.header.stamp) - self._node.now())
