"""What the planner makes of the hardware core's answers."""

import math

from steap_ros.control.supervisor import NEEDS_NEW_PLAN
from steap_ros.errors import Reason
from steap_ros.messages.hardware import HardwareState
from steap_ros.navigation.navigator import Navigator

_SILENCE = 1.0  # seconds
_DOUBT = 0.25  # seconds without an answer, after which a robot that stands is no sign of a frozen encoder


class HardwareLink:
    """`rate` is that of the planner's steps, each of which is answered."""

    def __init__(self, navigator: Navigator, rate: float) -> None:
        self._navigator = navigator
        self._state: HardwareState | None = None
        self._heard = -math.inf
        self._period = 1 / rate
        self._doubt = max(_DOUBT, 2 * self._period)
        self._is_answered = False  # whether the last step was

    def update(self, now: float) -> None:
        """Call before each step."""
        if self._is_answered:  # If this step comes late, that is no silence of the hardware core's.
            self._heard = max(self._heard, now - self._period)
        self._is_answered = False
        state, inputs = self._state, self._navigator.inputs
        inputs.is_held = state is None or bool(state.hold) or abs(now - self._heard) > self._doubt
        if state is None or abs(now - self._heard) > _SILENCE:
            inputs.hardware_problem = "the hardware node is silent"
        elif state.hold in ("driver", "emergency_stop"):
            inputs.hardware_problem = state.message
        else:
            inputs.hardware_problem = (
                "" if state.has_base else "nothing subscribes to the hardware node's commands"
            )

    def receive(self, state: HardwareState, now: float) -> None:
        before, navigator = self._state or state, self._navigator
        self._state = state
        self._heard = now
        self._is_answered = True
        navigator.inputs.arm_ready = state.has_arm
        if state.hold == "emergency_stop" or state.emergency_stops > before.emergency_stops:
            navigator.end(Reason.EMERGENCY_STOP, "the emergency stop was engaged")
        elif state.run != before.run:
            navigator.end(Reason.HARDWARE_RESTARTED, "the hardware node was restarted")
        elif state.hold in NEEDS_NEW_PLAN:
            navigator.hold(state.message)
