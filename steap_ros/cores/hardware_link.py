"""The planner's watchdog on the hardware core."""

import math

from steap_ros.control.supervisor import HOLDS_THAT_NEED_A_NEW_PLAN
from steap_ros.errors import Reason
from steap_ros.messages.hardware import HardwareState
from steap_ros.navigation.navigator import Navigator

_SILENCE_TIMEOUT = 1.0  # seconds without a reply, after which the hardware core counts as silent
# After this long without a reply the hardware core may be holding the robot, so a robot that
# stands still is no sign of a weak drive.
_MIN_HOLD_TIMEOUT = 0.25  # seconds


class HardwareLink:
    """Passes the hardware core's state on to the navigator, and notices when it falls silent.

    The hardware core replies to each of the planner's steps, which come at `rate` Hz.
    """

    def __init__(self, navigator: Navigator, rate: float) -> None:
        self._navigator = navigator
        self._state: HardwareState | None = None
        self._last_reply_time = -math.inf
        self._period = 1 / rate
        self._hold_timeout = max(_MIN_HOLD_TIMEOUT, 2 * self._period)
        self._has_reply_to_last_step = False

    def update(self, now: float) -> None:
        """Tell the navigator whether the robot can move. Call this before each planner step."""
        if self._has_reply_to_last_step:
            # If the planner itself is late, that must not count as the hardware core's silence.
            self._last_reply_time = max(self._last_reply_time, now - self._period)
        self._has_reply_to_last_step = False

        state = self._state
        inputs = self._navigator.inputs
        silence = abs(now - self._last_reply_time)
        inputs.is_held = state is None or bool(state.hold) or silence > self._hold_timeout
        if state is None or silence > _SILENCE_TIMEOUT:
            inputs.hardware_problem = "the hardware node is silent"
        elif state.hold in ("driver", "emergency_stop", "sensor", "inactive"):
            inputs.hardware_problem = state.message
        elif not state.has_base:
            inputs.hardware_problem = "nothing subscribes to the hardware node's commands"
        else:
            inputs.hardware_problem = ""

    def receive(self, state: HardwareState, now: float) -> None:
        """Take a reply. An emergency stop or a restart of the hardware core ends the goal."""
        previous = self._state or state
        navigator = self._navigator
        self._state = state
        self._last_reply_time = now
        self._has_reply_to_last_step = True
        navigator.inputs.arm_ready = state.has_arm
        if state.hold == "emergency_stop" or state.emergency_stops > previous.emergency_stops:
            navigator.end_goal(Reason.EMERGENCY_STOP, "the emergency stop was engaged")
        elif state.run != previous.run and state.hold == "inactive":
            navigator.end_goal(Reason.INACTIVE, "the hardware node was deactivated")
        elif state.run != previous.run:
            navigator.end_goal(Reason.HARDWARE_RESTARTED, "the hardware node was restarted")
        elif state.hold in ("frozen", "astray"):
            navigator.end_goal(Reason.INCONSISTENT, state.message)
        elif state.hold in HOLDS_THAT_NEED_A_NEW_PLAN:
            navigator.on_hardware_hold(state.message)
