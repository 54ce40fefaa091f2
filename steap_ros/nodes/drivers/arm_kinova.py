"""The driver for Kinova's JACO2 and related arms, through the ROS 2 port of kinova_driver."""

import math
import re
from typing import NamedTuple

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

# The arm applies each message for this long, and queues any that come sooner.
_STREAM_PERIOD = 0.01  # s
_COMMAND_TIMEOUT = 0.2  # s
_STOP_MESSAGES = 5  # zero commands that follow a motion
_DEFAULT_MODEL = "j2n6s300"

_KINOVA_JOINT = re.compile(r"(?P<model>[a-z]\d[ns]\d[as]\d00)_joint_(?P<number>[1-7])")
_VECTOR_JOINT_ORDER = ["shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3"]
_VECTOR_JOINT = re.compile(rf"\w+?_(?P<joint>{'|'.join(_VECTOR_JOINT_ORDER)})_joint")


class _Command(NamedTuple):
    """A message and its expiry. They are one object, so that the stream's thread sees both."""

    expiry: float  # s, on the node's steady clock
    message: JointVelocity


class KinovaArm(Driver):
    """Streams the latest command at 100 Hz, and nothing at rest, so that the arm's queue drains."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        self._joint_by_actuator = _joints_by_actuator(robot.joint_names)
        topic = self._command_topic()
        self.commands = node.create_publisher(JointVelocity, topic, 1)
        self._joint_states = node.create_publisher(JointState, "joint_states", 10)
        state_topic = topic.replace("in/joint_velocity", "out/joint_state")
        node.listen(JointState, state_topic, self._on_joint_state, sensor_qos(1))
        self._latest = _Command(-math.inf, JointVelocity())
        self._stop_messages_left = 0
        self._stop_streaming = pacer_of(node).repeat(_STREAM_PERIOD, self._stream)

    def send(self, velocity: FloatArray) -> None:
        degrees_per_second = np.degrees(velocity).tolist()
        fields = {
            f"joint{number}": speed
            for number, speed in zip(self._joint_by_actuator, degrees_per_second, strict=True)
        }
        expiry = self.node.steady() + _COMMAND_TIMEOUT if velocity.any() else -math.inf
        self._latest = _Command(expiry, JointVelocity(**fields))

    def close(self) -> None:
        self._stop_streaming()

    def _command_topic(self) -> str:
        match = _KINOVA_JOINT.fullmatch(self.robot.joint_names[0])
        model = match["model"] if match else _DEFAULT_MODEL
        topic = self.settings.arm_topic or f"{model}_driver/in/joint_velocity"
        if not topic.endswith("in/joint_velocity"):
            raise InputError(
                "drivers.arm_topic should end in in/joint_velocity for a Kinova arm, "
                f"found '{topic}'"
            )
        return topic

    def _stream(self) -> None:
        """Publish the latest command until it expires, then a few zeros, and then nothing."""
        command = self._latest
        if self.node.steady() < command.expiry:
            self.commands.publish(command.message)
            self._stop_messages_left = _STOP_MESSAGES
        elif self._stop_messages_left:
            self.commands.publish(JointVelocity())
            self._stop_messages_left -= 1

    def _on_joint_state(self, state: JointState) -> None:
        """Republish the state under the robot file's joint names. The fingers keep their own."""
        state.name = [self._name_in_robot_file(name) for name in state.name]
        self._joint_states.publish(state)

    def _name_in_robot_file(self, joint_name: str) -> str:
        number = _actuator_number(joint_name)
        return self._joint_by_actuator.get(number, joint_name) if number else joint_name


def _joints_by_actuator(joint_names: list[str]) -> dict[int, str]:
    """The joints under their actuators' numbers, in the same order. Each must have its own."""
    joints = {number: name for name in joint_names if (number := _actuator_number(name))}
    if unsupported := [name for name in joint_names if name not in joints.values()]:
        raise InputError(
            f"the arm's driver 'kinova' cannot move {', '.join(unsupported)}: it takes one arm, "
            "with joints named like j2n6s300_joint_1 or right_shoulder_pan_joint"
        )
    return joints


def _actuator_number(joint_name: str) -> int | None:
    """The actuator, counted from 1, of a joint in Kinova's URDF or in the Vector's."""
    if match := _KINOVA_JOINT.fullmatch(joint_name):
        return int(match["number"])
    if match := _VECTOR_JOINT.fullmatch(joint_name):
        return _VECTOR_JOINT_ORDER.index(match["joint"]) + 1
    return None
