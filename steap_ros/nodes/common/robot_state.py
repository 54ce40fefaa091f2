"""Subscriptions to `odom` and `joint_states`, for drivers and other code outside the cores."""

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
from steap_ros.sensors.robot_state import JointMerger, check_not_in_future

StampedCallback = Callable[[float, FloatArray], object]


def declare_robot(node: SteapNode) -> Robot:
    """Declare the parameter `robot`, and load the model that it names."""
    name = node.parameter("robot", "vector", "A shipped robot's name, or the path of a robot file")
    return load_robot(name)


def subscribe_to_odometry(node: SteapNode, robot: Robot, callback: StampedCallback) -> None:
    """Call `callback(stamp, T_odom_base)` for each odometry message.

    A fixed base has no odometry, so each joint state reports it at the origin.
    """

    def on_message(message: Odometry | JointState) -> None:
        stamp = _checked_stamp(node, message)
        if stamp is not None:
            callback(stamp, np.zeros(3) if robot.is_fixed else read_pose(message.pose.pose))

    if robot.is_fixed:
        node.listen(JointState, wiring.JOINT_STATES, on_message, sensor_qos(5))
    else:
        node.listen(Odometry, wiring.ODOMETRY, on_message, sensor_qos(5), required=True)


def subscribe_to_joints(node: SteapNode, robot: Robot, callback: StampedCallback) -> None:
    """Call `callback(stamp, positions)` with the planned joints, in the robot's order.

    `JointMerger` combines them from several messages, and the stamp is that of the oldest.
    """
    merger = JointMerger(robot)

    def on_message(message: JointState) -> None:
        stamp = _checked_stamp(node, message)
        if stamp is None:
            return
        if merged := merger.add(JointStates(stamp, message.name, message.position)):
            callback(*merged)

    has_joints = bool(robot.joint_names)
    node.listen(JointState, wiring.JOINT_STATES, on_message, sensor_qos(10), required=has_joints)


def _checked_stamp(node: SteapNode, message: Odometry | JointState) -> float | None:
    """A message's stamp after `check_not_in_future`, or None while the node has no clock."""
    now = node.now()
    if not now:
        return None
    stamp = node.stamp_of(message.header)
    check_not_in_future(stamp, now)
    return stamp
