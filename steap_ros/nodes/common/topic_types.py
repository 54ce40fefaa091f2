"""The ROS type of each topic in the cores' table, and the way between that and the core's own type."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import Image, JointState, LaserScan, PointCloud2
from std_msgs.msg import Bool, Empty
from steap_msgs import msg
from tf2_msgs.msg import TFMessage

from steap_ros.cores import wiring
from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.messages.hardware import HardwareState, TrajectoryCommand
from steap_ros.messages.poses import Estimate, MapToOdom, PoseMeasurement, PoseRequest
from steap_ros.messages.readings import JointStates, Odometry
from steap_ros.messages.sightings import Sightings
from steap_ros.nodes.common import conversions, field_conversions, goal_conversions
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.common.range_sensors import RangeSensors
from steap_ros.nodes.common.transforms import stamped_transform
from steap_ros.robot.model import Robot

DROPPED = object()  # what is read from a message that is of no use yet


def _one_way(message: Any) -> Any:
    raise NotImplementedError("no core needs this direction")


@dataclass(frozen=True)
class Codec:
    kind: type
    read: Callable[[Any], Any] = (
        _one_way  # It raises `InputError` for a message that cannot be used.
    )
    write: Callable[[Any], Any] = _one_way
    prepare: Callable[[], None] = lambda: None  # what a node does before it subscribes


def codecs_of(node: SteapNode, robot: Robot) -> dict[str, Codec]:
    """For all topics but `wiring.COMMAND`, which is the drivers' business."""
    own, frame = _Converter(node, robot), node.settings.frames.map
    read_scene = partial(goal_conversions.read_scene, node, robot)
    table = {
        wiring.ODOMETRY: Codec(OdometryMessage, own.read_odometry),
        wiring.JOINT_STATES: Codec(JointState, own.read_joint_states),
        wiring.INITIAL_POSE: Codec(
            PoseWithCovarianceStamped, lambda given: own.read_request(given, given.pose.pose)
        ),
        wiring.GOAL_POSE: Codec(PoseStamped, lambda given: own.read_request(given, given.pose)),
        wiring.EMERGENCY_STOP: Codec(Bool, lambda pressed: pressed.data),
        wiring.FIELD: Codec(
            msg.DistanceField,
            field_conversions.read_field,
            partial(field_conversions.write_field, frame),
        ),
        wiring.FIELD_UPDATES: Codec(
            msg.DistanceFieldUpdate,
            field_conversions.read_update,
            partial(field_conversions.write_update, frame),
        ),
        wiring.FIELD_REQUEST: Codec(Empty, lambda _: None, lambda _: Empty()),
        wiring.SIGHTINGS: Codec(msg.Sightings, own.read_sightings, own.write_sightings),
        wiring.POSE: Codec(PoseWithCovarianceStamped, own.read_pose, own.write_pose),
        wiring.SCENE: Codec(
            msg.Scene, read_scene, partial(goal_conversions.write_scene, node, robot)
        ),
        wiring.ESTIMATE: Codec(OdometryMessage, own.read_estimate, own.write_estimate),
        wiring.TRAJECTORY: Codec(msg.Trajectory, own.read_order, own.write_order),
        wiring.HARDWARE_STATE: Codec(
            msg.HardwareState, _read_state, lambda state: msg.HardwareState(**vars(state))
        ),
        wiring.MAP_TO_ODOM: Codec(TFMessage, write=own.write_correction),
    }
    for prefix in ("", "survey/"):
        table |= _reading_codecs(RangeSensors(node, prefix), prefix)
    return table


def _reading_codecs(sensors: RangeSensors, prefix: str) -> dict[str, Codec]:
    return {
        prefix + wiring.SCAN: Codec(LaserScan, sensors.read_scan),
        prefix + wiring.DEPTH: Codec(
            Image, lambda m: sensors.read_image(m) or DROPPED, prepare=sensors.follow_camera
        ),
        prefix + wiring.CLOUD: Codec(PointCloud2, sensors.read_cloud),
    }


def _read_state(state: msg.HardwareState) -> HardwareState:
    return HardwareState(
        state.run, state.emergency_stops, state.has_base, state.has_arm, state.hold, state.message
    )


class _Converter:
    """The conversions that need the node's clock, its frames or its robot."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self._node = node
        self._robot = robot
        self._frames = node.settings.frames

    def read_odometry(self, message: OdometryMessage) -> object:
        """Without a clock, a stamp cannot be judged."""
        if not self._node.now():
            return DROPPED
        return Odometry(
            self._node.stamp_of(message.header), conversions.read_pose(message.pose.pose)
        )

    def read_joint_states(self, message: JointState) -> object:
        if not self._node.now():
            return DROPPED
        return JointStates(self._node.stamp_of(message.header), message.name, message.position)

    def read_request(
        self, message: PoseStamped | PoseWithCovarianceStamped, pose: Any
    ) -> PoseRequest:
        """One without a stamp gets the wall clock's, by which its sender repeats it however fast a simulation runs."""
        self._node.require_map_frame(message.header)
        return PoseRequest(
            conversions.to_seconds(message.header.stamp) or time.time(), conversions.read_pose(pose)
        )

    def read_sightings(self, message: msg.Sightings) -> Sightings:
        standing, moving = np.array(message.standing), np.array(message.moving)
        if len(standing) % 2 or len(moving) % 5 or not np.isfinite(standing.sum() + moving.sum()):
            raise InputError("the arrays should hold whole rows of finite numbers")
        return Sightings(
            self._node.stamp_of(message.header), standing.reshape(-1, 2), moving.reshape(-1, 5)
        )

    def write_sightings(self, sightings: Sightings) -> msg.Sightings:
        message = msg.Sightings(header=conversions.header(sightings.stamp, self._frames.map))
        message.standing = conversions.packed("d", sightings.standing)
        message.moving = conversions.packed("d", sightings.moving)
        return message

    def read_pose(self, message: PoseWithCovarianceStamped | OdometryMessage) -> PoseMeasurement:
        self._node.require_map_frame(message.header)
        T_map_base = conversions.read_pose(message.pose.pose)
        covariance = conversions.read_covariance(message.pose.covariance)
        return PoseMeasurement(self._node.stamp_of(message.header), T_map_base, covariance)

    def write_pose(self, pose: PoseMeasurement) -> PoseWithCovarianceStamped:
        message = PoseWithCovarianceStamped(header=conversions.header(pose.stamp, self._frames.map))
        message.pose.pose = conversions.write_pose(pose.T_map_base)
        message.pose.covariance = conversions.write_covariance(pose.covariance)
        return message

    def read_estimate(self, message: OdometryMessage) -> Estimate:
        pose, twist = self.read_pose(message), message.twist.twist
        velocity = np.array([twist.linear.x, twist.linear.y, twist.angular.z])
        return Estimate(pose.stamp, pose.T_map_base, pose.covariance, velocity)

    def write_estimate(self, estimate: Estimate) -> OdometryMessage:
        message = OdometryMessage(header=conversions.header(estimate.stamp, self._frames.map))
        message.child_frame_id = self._frames.prefixed(self._robot.description.base.link)
        message.pose.pose = conversions.write_pose(estimate.T_map_base)
        message.pose.covariance = conversions.write_covariance(estimate.covariance)
        twist = message.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = estimate.twist.tolist()
        return message

    def read_order(self, message: msg.Trajectory) -> TrajectoryCommand:
        """One that cannot be read is passed on as such, since it has to stop the robot."""
        stamp = self._node.stamp_of(message.header)
        try:
            return TrajectoryCommand(
                stamp,
                conversions.read_trajectory(message, self._frames.odom, self._robot.joint_names),
            )
        except InputError as error:
            return TrajectoryCommand(stamp, None, str(error))

    def write_order(self, order: TrajectoryCommand) -> msg.Trajectory:
        return conversions.write_trajectory(
            order.stamp, self._frames.odom, self._robot.joint_names, order.trajectory
        )

    def write_correction(self, correction: MapToOdom) -> TFMessage:
        frames, base = self._frames, self._robot.description.base
        T_map_odom = se2.to_matrix(correction.T_map_odom)
        T_map_odom[2, 3] = base.height
        transforms = [
            stamped_transform(frames, correction.stamp, frames.map, frames.odom, T_map_odom)
        ]
        if self._robot.is_fixed:  # It has no driver that would.
            transforms.append(
                stamped_transform(frames, correction.stamp, frames.odom, base.link, np.eye(4))
            )
        return TFMessage(transforms=transforms)
