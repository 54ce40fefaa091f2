"""Kinova's JACO2 and its kin, through the ROS 2 port of kinova_driver."""

import math
import re

import numpy as np
from sensor_msgs.msg import JointState

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.nodes.common.node import SteapNode, sensor_qos
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.nodes.drivers.pacing import pacer_of
from steap_ros.robot.model import Robot

try:
    from kinova_msgs.msg import JointVelocity
except ImportError:
    raise InputError(
        "the arm's driver 'kinova' needs kinova_msgs: build kinova-ros2, and source its workspace"
    ) from None

_PERIOD = (
    0.01  # seconds. The arm applies each message for this long, and queues any that come sooner.
)
_STALE = 0.2  # seconds
_LAST_ZEROS = 5
_KINOVA_NAME = re.compile(r"([a-z]\d[ns]\d[as]\d00)_joint_([1-7])")
_VECTOR_NAME = re.compile(r"\w+?_(shoulder_pan|shoulder_lift|elbow|wrist_1|wrist_2|wrist_3)_joint")
_VECTOR_ORDER = ["shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3"]


def actuator(joint: str) -> int | None:
    """From 1 up, for a name in Kinova's URDF or in the Vector's."""
    if match := _KINOVA_NAME.fullmatch(joint):
        return int(match[2])
    return _VECTOR_ORDER.index(match[1]) + 1 if (match := _VECTOR_NAME.fullmatch(joint)) else None


class KinovaArm(Driver):
    """The newest command is sent at 100 Hz. It is silent at rest, which lets the arm's queue drain."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        self._joints = {number: name for name in robot.joint_names if (number := actuator(name))}
        if others := [name for name in robot.joint_names if name not in self._joints.values()]:
            raise InputError(
                f"the arm's driver 'kinova' cannot move {', '.join(others)}: it takes one arm, "
                "with joints named like j2n6s300_joint_1 or right_shoulder_pan_joint"
            )
        model = match[1] if (match := _KINOVA_NAME.fullmatch(robot.joint_names[0])) else "j2n6s300"
        topic = self.settings.arm_topic or f"{model}_driver/in/joint_velocity"
        if not topic.endswith("in/joint_velocity"):
            raise InputError(
                f"drivers.arm_topic should end in in/joint_velocity for a Kinova arm, found '{topic}'"
            )
        self.commands = node.create_publisher(JointVelocity, topic, 1)
        self._states = node.create_publisher(JointState, "joint_states", 10)
        node.listen(
            JointState,
            topic.replace("in/joint_velocity", "out/joint_state"),
            self._republish,
            sensor_qos(1),
        )
        self._newest = (
            -math.inf,
            JointVelocity(),
        )  # its expiry and the command, which the stream reads as one
        self._zeros_left = 0
        self._end_stream = pacer_of(node).repeat(_PERIOD, self._stream)

    def send(self, velocity: FloatArray) -> None:
        degrees = {
            f"joint{number}": speed
            for number, speed in zip(self._joints, np.degrees(velocity).tolist(), strict=True)
        }
        expiry = self.node.steady() + _STALE if velocity.any() else -math.inf
        self._newest = (expiry, JointVelocity(**degrees))

    def close(self) -> None:
        self._end_stream()

    def _stream(self) -> None:
        expiry, command = self._newest
        if self.node.steady() < expiry:
            self.commands.publish(command)
            self._zeros_left = _LAST_ZEROS
        elif self._zeros_left:
            self.commands.publish(JointVelocity())
            self._zeros_left -= 1

    def _republish(self, state: JointState) -> None:
        """Under the robot file's names. The fingers keep theirs."""
        state.name = [self._joints.get(actuator(name) or 0, name) for name in state.name]
        self._states.publish(state)
