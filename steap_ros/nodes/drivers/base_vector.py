"""Stanley Innovation's Vector, whose ROS 1 driver is reached over rosbridge."""

import math

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.nodes.drivers.pacing import pacer_of
from steap_ros.nodes.drivers.rosbridge import Json, Rosbridge
from steap_ros.nodes.drivers.vector_feedback import VectorFeedback
from steap_ros.robot.model import Robot

_MODE, _TORSO = "/vector/gp_command", "/vector/linear_actuator_cmd"
_STANDBY, _TRACTOR = 4, 5
_STALE, _WATCHDOG_SILENCE = 0.3, 0.5  # seconds
_REQUEST_PERIOD = 0.1  # seconds
_STANDBY_REQUESTS = 10
_FAULTS = [  # word, bits, meaning
    (0, 0x1, "it was told to decelerate to zero"),
    (0, 0x2, "it was told to disable itself"),
    (0, 0x4, "the kill switch is active"),
    (0, 0x8, "the deceleration switch is active"),
    (0, 0xFFF0, "architecture"),
    (0, 0xFFFF0000, "critical"),
    (1, 0xFFFF, "communication"),
    (1, 0xFFFF0000, "internal"),
    (2, 0xFFFF, "sensor"),
    (2, 0xFFFF0000, "IMU"),
    (3, 0xFFFFFFFF, "motor drive"),
]


class VectorBase(Driver):
    """Tractor mode is asked for until it is first granted. After that, whoever takes it away is obeyed."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        if not self.settings.url:
            raise InputError(
                "the base's driver 'vector' needs the robot's rosbridge server: add address:=HOST"
            )
        if self.settings.move_torso and "linear_joint" not in robot.description.locked:
            raise InputError(
                "drivers.move_torso needs a height: lock linear_joint in the robot file"
            )
        # The multiplexer's lowest input, so the joystick always wins.
        self._topic = self.settings.base_topic or "/vector/navigation/cmd_vel"
        self._state, self._fault, self._status_expiry = 0, "", -math.inf
        self._watchdog_holds, self._watchdog_expiry = False, -math.inf
        self._granted = self._may_move = False
        self._requested = -math.inf
        self._link = link = Rosbridge(node, self.settings.url)
        VectorFeedback(node, robot, link)
        link.subscribe("/vector/feedback/status", "vector_msgs/Status", 0.035, self._read_status)
        link.subscribe("/steap/watchdog", "std_msgs/Bool", 0, self._hear_watchdog)
        if not self.settings.dry_run:
            link.advertise(self._topic, "geometry_msgs/Twist")
            link.advertise(_MODE, "vector_msgs/ConfigCmd")
            link.advertise(_TORSO, "vector_msgs/LinearActuatorCmd")
        link.open()

    def is_heard(self) -> bool:
        return self.problem() is None

    def problem(self) -> str | None:
        if (obstacle := self._obstacle()) or self._state == _TRACTOR:
            return obstacle
        if self._granted:
            return "the Vector was taken out of tractor mode: give it back with the joystick, or launch again"
        return f"the Vector has not granted tractor mode; its state is {self._state}"

    def send(self, velocity: FloatArray) -> None:
        # After any problem, motion starts from rest: the commands that are under way belong to the time before.
        self._may_move = self.problem() is None and (self._may_move or not velocity.any())
        x, y, yaw = velocity.tolist() if self._may_move else (0.0, 0.0, 0.0)
        self._link.publish(
            self._topic,
            {"linear": {"x": x, "y": y, "z": 0.0}, "angular": {"x": 0.0, "y": 0.0, "z": yaw}},
        )
        if self._granted or self._obstacle():
            return
        if self._state != _TRACTOR:
            if self.node.steady() >= self._requested + _REQUEST_PERIOD:
                self._request(_TRACTOR)
            return
        self._granted = True
        if self.settings.move_torso:
            height = self.robot.description.locked["linear_joint"]
            self._link.publish(_TORSO, {"desired_position_m": height, "fdfwd_vel_mps": 0.0})

    def close(self) -> None:
        """Standby, because the requests that stop it harder latch until it is switched off."""
        if self._granted or self._requested > -math.inf:
            self._leave_in_standby()
        self._link.close()

    def _leave_in_standby(self) -> None:
        """Requests are counted, not timed, so that this ends even if the node's clock has stopped."""
        self._state = 0
        for _ in range(_STANDBY_REQUESTS):
            self._request(_STANDBY)
            pacer_of(self.node).pause(
                _REQUEST_PERIOD
            )  # A request for tractor mode may still be on its way.
            if self._state == _STANDBY:
                return
        self.node.get_logger().error("the Vector did not confirm standby")

    def _obstacle(self) -> str | None:
        """What is wrong, other than the mode."""
        now = self.node.steady()
        if not self._link.is_connected:
            return f"there is no connection to rosbridge at {self.settings.url}"
        if now > self._status_expiry:
            return "the Vector's status is late or missing"
        if self._fault:
            return self._fault
        if now > self._watchdog_expiry:
            return (
                "vector_watchdog.py is not running on the Vector"
                if self.settings.watchdog
                else None
            )
        return (
            "the watchdog has stopped the Vector, because commands were late"
            if self._watchdog_holds
            else None
        )

    def _request(self, mode: int) -> None:
        self._requested = self.node.steady()
        self._link.publish(
            _MODE, {"gp_cmd": "GENERAL_PURPOSE_CMD_SET_OPERATIONAL_MODE", "gp_param": mode}
        )

    def _read_status(self, status: Json) -> None:
        words, age = (
            status["fault_status_words"],
            max(self.node.now() - self._link.stamp_of(status), 0),
        )
        faults = ", ".join(meaning for word, bits, meaning in _FAULTS if words[word] & bits)
        self._fault = (
            faults
            and f"the Vector reports a fault: {faults} ({' '.join(f'{word:08x}' for word in words)})"
        )
        self._state = status["operational_state"]
        self._status_expiry = self.node.steady() + _STALE - age

    def _hear_watchdog(self, holds: Json) -> None:
        self._watchdog_holds = holds["data"]
        self._watchdog_expiry = self.node.steady() + _WATCHDOG_SILENCE
