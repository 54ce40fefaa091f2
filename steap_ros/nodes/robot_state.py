"""Subscriptions to what a robot says about itself: `odom` and `joint_states`."""

import math
from collections.abc import Callable

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState

from steap_ros.compiled import Array
from steap_ros.errors import InputError
from steap_ros.nodes.base import SteapNode, sensor_qos
from steap_ros.nodes.messages import read_pose
from steap_ros.robot.loading import load_robot
from steap_ros.robot.model import Robot

Sink = Callable[[float, Array], object]

_LOCK_TOLERANCE = 0.02  # metres or radians
_MOST_AHEAD = 1.0  # Seconds. One stamp from the far future would otherwise shut out all that follow.


def declare_robot(node: SteapNode) -> Robot:
    return load_robot(node.parameter("robot", "vector", "A shipped robot's name, or the path of a robot file"))


def follow_odometry(node: SteapNode, robot: Robot, sink: Sink) -> None:
    """Pass on each stamp and T_odom_base. A fixed base has no `odom`, and is at its origin at each joint state."""
    if robot.is_fixed:
        node.listen(JointState, "joint_states", lambda message: sink(_stamp(node, message), np.zeros(3)), sensor_qos(5))
        return

    def receive(message: Odometry) -> None:
        sink(_stamp(node, message), read_pose(message.pose.pose))

    node.listen(Odometry, "odom", receive, sensor_qos(5), needed=True)


def follow_joints(node: SteapNode, robot: Robot, sink: Sink) -> None:
    """Pass on the planned joints, in the robot's order, stamped as the oldest of them.

    They may come in any order, among others, and in separate messages. Nothing is passed on while a locked
    joint is known to be elsewhere, because the robot's shape is then not the one that is planned for.
    """
    index = {name: i for i, name in enumerate(robot.joint_names)}
    stamps, positions = np.full(len(index), -math.inf), np.zeros(len(index))
    locked, astray = robot.description.locked, dict[str, float]()

    def receive(message: JointState) -> None:
        if len(message.position) != len(message.name):
            if len(message.position) or not index.keys().isdisjoint(message.name):
                raise InputError(f"{len(message.name)} names came with {len(message.position)} positions")
            return
        stamp = _stamp(node, message)
        for name, position in zip(message.name, message.position, strict=True):
            if name in index:
                if not math.isfinite(position):
                    raise InputError(f"joint '{name}' is {position}")
                stamps[index[name]], positions[index[name]] = stamp, position
            elif name in locked and abs(position - locked[name]) > _LOCK_TOLERANCE:
                astray[name] = position
            else:
                astray.pop(name, None)
        for name, position in astray.items():
            raise InputError(f"joint '{name}' is at {position:.2f}, but the robot file locks it at {locked[name]:g}")
        if len(index) and stamps.min() > -math.inf:
            sink(float(stamps.min()), positions.copy())

    node.listen(JointState, "joint_states", receive, sensor_qos(10), needed=bool(index))


def _stamp(node: SteapNode, message: Odometry | JointState) -> float:
    stamp, now = node.stamp_of(message.header), node.now()
    if now and stamp > now + _MOST_AHEAD:
        raise InputError("its stamps are ahead of this node's clock; check use_sim_time and the machines' clocks")
    return stamp if now else -math.inf
