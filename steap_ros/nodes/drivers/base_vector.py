"""The driver for Stanley Innovation's Vector, whose ROS 1 driver is reached over rosbridge."""

import math
from typing import NamedTuple

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.nodes.drivers.pacing import pacer_of
from steap_ros.nodes.drivers.rosbridge import Json, RosbridgeClient
from steap_ros.nodes.drivers.vector_feedback import VectorFeedback
from steap_ros.robot.model import Robot

# This is the multiplexer's input of the lowest priority, so the joystick always wins.
_DEFAULT_COMMAND_TOPIC = "/vector/navigation/cmd_vel"
_MODE_TOPIC = "/vector/gp_command"
_TORSO_TOPIC = "/vector/linear_actuator_cmd"
_STATUS_TOPIC = "/vector/feedback/status"
_WATCHDOG_TOPIC = "/steap/watchdog"  # from ros1/vector_watchdog.py
_TORSO_JOINT = "linear_joint"

# The Vector's operational modes. It follows velocity commands only in tractor mode.
_UNKNOWN_MODE = 0
_STANDBY = 4
_TRACTOR = 5

_STATUS_THROTTLE_PERIOD = 0.035  # s
_STATUS_TIMEOUT = 0.3  # s
_WATCHDOG_TIMEOUT = 0.5  # s
_MODE_REQUEST_PERIOD = 0.1  # s
_MAX_STANDBY_REQUESTS = 10


class _Fault(NamedTuple):
    word: int  # index into the status message's `fault_status_words`
    mask: int
    description: str


_FAULTS = [
    _Fault(0, 0x1, "it was told to decelerate to zero"),
    _Fault(0, 0x2, "it was told to disable itself"),
    _Fault(0, 0x4, "the kill switch is active"),
    _Fault(0, 0x8, "the deceleration switch is active"),
    _Fault(0, 0xFFF0, "architecture"),
    _Fault(0, 0xFFFF0000, "critical"),
    _Fault(1, 0xFFFF, "communication"),
    _Fault(1, 0xFFFF0000, "internal"),
    _Fault(2, 0xFFFF, "sensor"),
    _Fault(2, 0xFFFF0000, "IMU"),
    _Fault(3, 0xFFFFFFFF, "motor drive"),
]


class VectorBase(Driver):
    """Drives the Vector while it is in tractor mode, reports no fault, and runs the watchdog.

    The driver requests tractor mode until that is first granted. If somebody takes the mode away
    later, it does not ask again. Its deadlines are on the node's steady clock.
    """

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        if not self.settings.url:
            raise InputError(
                "the base's driver 'vector' needs the robot's rosbridge server: add address:=HOST"
            )
        if self.settings.move_torso and _TORSO_JOINT not in robot.description.locked:
            raise InputError(
                "drivers.move_torso needs a height: lock linear_joint in the robot file"
            )
        self._command_topic = self.settings.base_topic or _DEFAULT_COMMAND_TOPIC
        self._mode = _UNKNOWN_MODE
        self._fault_message = ""
        self._status_expiry = -math.inf
        self._watchdog_is_holding = False
        self._watchdog_expiry = -math.inf
        self._tractor_was_granted = False
        self._may_move = False
        self._last_request_time = -math.inf

        self._bridge = bridge = RosbridgeClient(node, self.settings.url)
        VectorFeedback(node, robot, bridge)  # Its subscriptions keep it alive.
        bridge.subscribe(
            _STATUS_TOPIC, "vector_msgs/Status", _STATUS_THROTTLE_PERIOD, self._on_status
        )
        bridge.subscribe(_WATCHDOG_TOPIC, "std_msgs/Bool", 0, self._on_watchdog)
        if not self.settings.dry_run:
            bridge.advertise(self._command_topic, "geometry_msgs/Twist")
            bridge.advertise(_MODE_TOPIC, "vector_msgs/ConfigCmd")
            bridge.advertise(_TORSO_TOPIC, "vector_msgs/LinearActuatorCmd")
        bridge.open()

    def is_heard(self) -> bool:
        return self.problem() is None

    def problem(self) -> str | None:
        if problem := self._problem_besides_mode():
            return problem
        if self._mode == _TRACTOR:
            return None
        if self._tractor_was_granted:
            return (
                "the Vector was taken out of tractor mode: "
                "give it back with the joystick, or launch again"
            )
        return f"the Vector has not granted tractor mode; its state is {self._mode}"

    def send(self, velocity: FloatArray) -> None:
        # After any problem, motion resumes only after a zero command, because the commands that
        # are under way belong to the time before the problem.
        self._may_move = self.problem() is None and (self._may_move or not velocity.any())
        x, y, yaw = velocity.tolist() if self._may_move else (0.0, 0.0, 0.0)
        twist = {"linear": {"x": x, "y": y, "z": 0.0}, "angular": {"x": 0.0, "y": 0.0, "z": yaw}}
        self._bridge.publish(self._command_topic, twist)
        may_take_over = self.node.is_active and not self._problem_besides_mode()
        if may_take_over and not self._tractor_was_granted:
            self._enter_tractor_mode()

    def close(self) -> None:
        if self._tractor_was_granted or self._last_request_time > -math.inf:
            self._enter_standby()
        self._bridge.close()

    def _problem_besides_mode(self) -> str | None:
        """What is wrong with the connection, the status or the watchdog, if anything."""
        now = self.node.steady()
        if not self._bridge.is_connected:
            return f"there is no connection to rosbridge at {self.settings.url}"
        if now > self._status_expiry:
            return "the Vector's status is late or missing"
        if self._fault_message:
            return self._fault_message
        if now > self._watchdog_expiry:
            if self.settings.watchdog:
                return "vector_watchdog.py is not running on the Vector"
        elif self._watchdog_is_holding:
            return "the watchdog has stopped the Vector, because commands were late"
        return None

    def _enter_tractor_mode(self) -> None:
        """Request tractor mode when a request is due. Once it is granted, move the torso."""
        if self._mode != _TRACTOR:
            if self.node.steady() >= self._last_request_time + _MODE_REQUEST_PERIOD:
                self._request_mode(_TRACTOR)
            return
        self._tractor_was_granted = True
        if self.settings.move_torso:
            height = self.robot.description.locked[_TORSO_JOINT]
            self._bridge.publish(_TORSO_TOPIC, {"desired_position_m": height, "fdfwd_vel_mps": 0.0})

    def _enter_standby(self) -> None:
        """Request standby until the Vector confirms it.

        The requests that stop the Vector harder are not used: they latch until it is switched off.
        Attempts are counted, not timed, so that this ends even if the node's clock has stopped.
        """
        self._mode = _UNKNOWN_MODE  # Only a new status counts as a confirmation.
        for _ in range(_MAX_STANDBY_REQUESTS):
            self._request_mode(_STANDBY)
            # Wait a whole period, since a request for tractor mode may still be on its way.
            pacer_of(self.node).pause(_MODE_REQUEST_PERIOD)
            if self._mode == _STANDBY:
                return
        self.node.get_logger().error("the Vector did not confirm standby")

    def _request_mode(self, mode: int) -> None:
        self._last_request_time = self.node.steady()
        request = {"gp_cmd": "GENERAL_PURPOSE_CMD_SET_OPERATIONAL_MODE", "gp_param": mode}
        self._bridge.publish(_MODE_TOPIC, request)

    def _on_status(self, status: Json) -> None:
        fault_words = status["fault_status_words"]
        age = max(self.node.now() - self._bridge.local_stamp(status), 0)
        self._fault_message = _describe_faults(fault_words)
        self._mode = status["operational_state"]
        self._status_expiry = self.node.steady() + _STATUS_TIMEOUT - age

    def _on_watchdog(self, heartbeat: Json) -> None:
        self._watchdog_is_holding = heartbeat["data"]
        self._watchdog_expiry = self.node.steady() + _WATCHDOG_TIMEOUT


def _describe_faults(words: list[int]) -> str:
    """A message that names each fault in the status words. It is empty if there is none."""
    faults = ", ".join(fault.description for fault in _FAULTS if words[fault.word] & fault.mask)
    if not faults:
        return ""
    hexadecimal = " ".join(f"{word:08x}" for word in words)
    return f"the Vector reports a fault: {faults} ({hexadecimal})"
