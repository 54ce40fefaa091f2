"""What the planner makes of the hardware node's answers."""

import math

from steap_msgs.msg import HardwareState

from steap_ros.control.supervisor import NEEDS_NEW_PLAN
from steap_ros.errors import Reason
from steap_ros.nodes.base import SteapNode, sensor_qos
from steap_ros.planning.navigator import Navigator

_SILENCE = 1.0  # seconds
_DOUBT = 0.25  # seconds without an answer, after which a robot that stands is no sign of a frozen encoder


class HardwareLink:
    def __init__(self, node: SteapNode, navigator: Navigator) -> None:
        self._node, self._navigator = node, navigator
        self._state: HardwareState | None = None
        self._heard, self._doubt = -math.inf, max(_DOUBT, 2 / node.settings.planner.rate)
        node.listen(HardwareState, "steap/hardware_state", self._hear, sensor_qos(1))

    def update(self, now: float) -> None:
        """Call before each step."""
        state, inputs = self._state, self._navigator.inputs
        inputs.is_held = state is None or bool(state.hold) or abs(now - self._heard) > self._doubt
        if state is None or abs(now - self._heard) > _SILENCE:
            inputs.hardware_trouble = "the hardware node is silent"
        elif state.hold in ("driver", "emergency_stop"):
            inputs.hardware_trouble = state.message
        else:
            inputs.hardware_trouble = "" if state.has_base else "nothing subscribes to the hardware node's commands"

    def _hear(self, state: HardwareState) -> None:
        before, navigator = self._state or state, self._navigator
        self._state, self._heard, navigator.inputs.arm_ready = state, self._node.now(), state.has_arm
        if state.hold == "emergency_stop" or state.emergency_stops > before.emergency_stops:
            navigator.end(Reason.EMERGENCY_STOP, "the emergency stop was engaged")
        elif state.run != before.run:
            navigator.end(Reason.HARDWARE_RESTARTED, "the hardware node was restarted")
        elif state.hold in NEEDS_NEW_PLAN:
            navigator.hold(state.message)
