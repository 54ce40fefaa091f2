"""What a robot says about itself on `odom` and `joint_states`, for drivers and other code that is no core."""

from collections.abc import Callable

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.messages.readings import JointStates
from steap_ros.nodes.common.conversions import read_pose
from steap_ros.nodes.common.node import SteapNode, sensor_qos
from steap_ros.robot.loading import load_robot
from steap_ros.robot.model import Robot
from steap_ros.sensors.robot_state import JointMerger, require_present

Sink = Callable[[float, FloatArray], object]


def declare_robot(node: SteapNode) -> Robot:
    return load_robot(
        node.parameter("robot", "vector", "A shipped robot's name, or the path of a robot file")
    )


def follow_odometry(node: SteapNode, robot: Robot, sink: Sink) -> None:
    """Pass on each stamp and T_odom_base. A fixed base has no `odom`, and is at its origin at each joint state."""

    def receive(message: Odometry | JointState) -> None:
        if (stamp := _present_stamp(node, message)) is not None:
            sink(stamp, np.zeros(3) if robot.is_fixed else read_pose(message.pose.pose))

    kind, topic = (
        (JointState, wiring.JOINT_STATES) if robot.is_fixed else (Odometry, wiring.ODOMETRY)
    )
    node.listen(kind, topic, receive, sensor_qos(5), needed=not robot.is_fixed)


def follow_joints(node: SteapNode, robot: Robot, sink: Sink) -> None:
    """Pass on the planned joints, in the robot's order, stamped as the oldest of them. `JointMerger` has the rules."""
    merger = JointMerger(robot)

    def receive(message: JointState) -> None:
        stamp = _present_stamp(node, message)
        if stamp is not None and (
            merged := merger.add(JointStates(stamp, message.name, message.position))
        ):
            sink(*merged)

    node.listen(
        JointState, wiring.JOINT_STATES, receive, sensor_qos(10), needed=bool(robot.joint_names)
    )


def _present_stamp(node: SteapNode, message: Odometry | JointState) -> float | None:
    """None while the node has no clock to judge it by."""
    if not (now := node.now()):
        return None
    require_present(stamp := node.stamp_of(message.header), now)
    return stamp
