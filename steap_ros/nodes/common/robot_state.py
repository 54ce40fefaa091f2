"""Subscriptions to `odom` and `joint_states`, for drivers and other code outside the cores."""

from collections.abc import Callable

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.errors import InputError
from steap_ros.geometry import se2, se3
from steap_ros.messages.readings import JointStates
from steap_ros.nodes.common.conversions import read_pose
from steap_ros.nodes.common.node import SteapNode, sensor_qos
from steap_ros.robot.loading import load_robot
from steap_ros.robot.model import Robot
from steap_ros.sensors.decoding import BASE_FRAMES, frame_name, unprefixed
from steap_ros.sensors.live_robot import LiveRobot
from steap_ros.sensors.robot_state import JointMerger, check_not_in_future
from steap_ros.settings.frames import FrameSettings

StampedCallback = Callable[[float, FloatArray], object]


def declare_robot(node: SteapNode) -> Robot:
    """Declare the parameter `robot`, and load the model that it names."""
    name = node.parameter("robot", "vector", "A shipped robot's name, or the path of a robot file")
    return load_robot(name)


def read_odometry(message: Odometry, robot: Robot, frames: FrameSettings) -> FloatArray:
    """The base's (3,) pose, from odometry that may be of any link that is fixed to the base.

    Raises `InputError` for the odometry of another frame.
    """
    T_odom_child = read_pose(message.pose.pose)
    child = unprefixed(frames.bare(frame_name(message.child_frame_id)))
    is_usual_base = child in ("", *BASE_FRAMES) and child not in robot.links
    if child == robot.description.base.link or is_usual_base:
        return T_odom_child
    body, T_base_child = robot.links.get(child, (None, None))
    if body != 0 or T_base_child is None:
        raise InputError(
            f"its child_frame_id '{message.child_frame_id}' is not a link that is fixed to the base"
        )
    p, q = message.pose.pose.position, message.pose.pose.orientation
    T_odom_child = se3.from_quaternion([p.x, p.y, 0.0], [q.x, q.y, q.z, q.w])
    return se2.from_matrix(T_odom_child @ np.linalg.inv(T_base_child))


def subscribe_to_odometry(node: SteapNode, robot: Robot, callback: StampedCallback) -> None:
    """Call `callback(stamp, T_odom_base)` for each odometry message.

    A fixed base has no odometry, so each joint state reports it at the origin.
    """

    def on_message(message: Odometry | JointState) -> None:
        stamp = _checked_stamp(node, message)
        if stamp is not None:
            frames = node.settings.frames
            callback(
                stamp, np.zeros(3) if robot.is_fixed else read_odometry(message, robot, frames)
            )

    if robot.is_fixed:
        node.listen(JointState, wiring.JOINT_STATES, on_message, sensor_qos(5))
    else:
        node.listen(Odometry, wiring.ODOMETRY, on_message, sensor_qos(5), required=True)


def subscribe_to_joints(
    node: SteapNode, robot: Robot, callback: StampedCallback, model: LiveRobot | None = None
) -> None:
    """Call `callback(stamp, positions)` with the planned joints, in the robot's order.

    `JointMerger` combines them from several messages, and the stamp is that of the oldest.
    The other joints go to the `model`, if there is one.
    """
    merger = JointMerger(robot)

    def on_message(message: JointState) -> None:
        stamp = _checked_stamp(node, message)
        if stamp is None:
            return
        states = JointStates(stamp, message.name, message.position)
        if model:
            model.add_joint_states(states)
        if merged := merger.add(states):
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
