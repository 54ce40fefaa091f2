"""The ROS type of each topic of `wiring.TOPICS`, and its conversions to and from the cores."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import Image, JointState, LaserScan, PointCloud2
from std_msgs.msg import Bool, Empty, Header
from steap_msgs import msg
from tf2_msgs.msg import TFMessage

from steap_ros.cores import wiring
from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.messages.hardware import HardwareState, MotionLimits, TrajectoryCommand
from steap_ros.messages.node_state import LifecycleState, NodeState
from steap_ros.messages.poses import Estimate, MapToOdom, PoseMeasurement, PoseRequest
from steap_ros.messages.readings import JointStates, Odometry
from steap_ros.messages.sightings import Sightings
from steap_ros.nodes.common import conversions, field_conversions, goal_conversions
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.common.range_sensors import RangeTopic
from steap_ros.nodes.common.robot_state import read_odometry
from steap_ros.nodes.common.sensor_mounts import SensorMounts
from steap_ros.nodes.common.transforms import stamped_transform
from steap_ros.robot.model import Robot
from steap_ros.robot.view import DIRECTION_COUNT, View

AMCL_POSE = "amcl_pose"
DROPPED = object()  # `Codec.read` returns this for a message that cannot be used yet.


def _not_needed(message: Any) -> Any:
    raise NotImplementedError("no core needs this direction")


@dataclass(frozen=True)
class Codec:
    """Converts the messages of one topic. `read` raises `InputError` for an invalid message."""

    message_type: type
    read: Callable[[Any], Any] = _not_needed  # from ROS to the cores
    write: Callable[[Any], Any] = _not_needed  # from the cores to ROS
    before_subscribing: Callable[[], None] = lambda: None


def create_codecs(node: SteapNode, robot: Robot) -> dict[str, Codec]:
    """The codecs of all topics except `wiring.COMMAND`, which the drivers publish.

    A robot's further sensors have theirs too, under their names before remapping.
    """
    converter = _Converter(node, robot)
    map_frame = node.settings.frames.map
    codecs = {
        wiring.ODOMETRY: Codec(OdometryMessage, converter.read_odometry),
        wiring.JOINT_STATES: Codec(JointState, converter.read_joint_states),
        wiring.INITIAL_POSE: Codec(PoseWithCovarianceStamped, converter.read_initial_pose),
        wiring.GOAL_POSE: Codec(PoseStamped, converter.read_goal_pose),
        wiring.EMERGENCY_STOP: Codec(Bool, lambda message: message.data),
        wiring.FIELD: Codec(
            msg.DistanceField,
            field_conversions.read_field,
            partial(field_conversions.write_field, map_frame),
        ),
        wiring.FIELD_UPDATES: Codec(
            msg.DistanceFieldUpdate,
            field_conversions.read_update,
            partial(field_conversions.write_update, map_frame),
        ),
        wiring.FIELD_REQUEST: Codec(Empty, lambda _: None, lambda _: Empty()),
        wiring.SIGHTINGS: Codec(msg.Sightings, converter.read_sightings, converter.write_sightings),
        wiring.POSE: Codec(PoseWithCovarianceStamped, converter.read_pose, converter.write_pose),
        wiring.SCENE: Codec(
            msg.Scene,
            partial(goal_conversions.read_scene, node, robot),
            partial(goal_conversions.write_scene, node, robot),
        ),
        wiring.ESTIMATE: Codec(OdometryMessage, converter.read_estimate, converter.write_estimate),
        wiring.TRAJECTORY: Codec(msg.Trajectory, converter.read_command, converter.write_command),
        wiring.HARDWARE_STATE: Codec(
            msg.HardwareState, _read_hardware_state, _write_hardware_state
        ),
        wiring.MOTION_LIMITS: Codec(msg.MotionLimits, _read_motion_limits, _write_motion_limits),
        wiring.MAP_TO_ODOM: Codec(TFMessage, write=converter.write_map_to_odom),
    }
    for topic in wiring.NODE_STATES.values():
        codecs[topic] = Codec(msg.NodeState, _read_node_state, _write_node_state)
    mounts = SensorMounts(node, robot)
    for name in wiring.READINGS:
        for topic in (name, wiring.SURVEY_PREFIX + name):
            codecs[topic] = _reading_codec(name, RangeTopic(node, topic, mounts), mounts)
    for first, topic, *_ in node.settings.drivers.range_topics:
        codecs[topic] = _reading_codec(first, RangeTopic(node, topic, mounts), mounts)
    return codecs


def _reading_codec(kind: str, source: RangeTopic, mounts: SensorMounts) -> Codec:
    """`kind` is the name in `wiring.READINGS` of the first topic of this kind."""

    def subscribe_for_images() -> None:
        mounts.subscribe()
        source.subscribe_camera_info()

    if kind == wiring.DEPTH:
        return Codec(
            Image,
            lambda image: source.read_image(image) or DROPPED,
            before_subscribing=subscribe_for_images,
        )
    if kind == wiring.SCAN:
        return Codec(LaserScan, source.read_scan, before_subscribing=mounts.subscribe)
    return Codec(PointCloud2, source.read_cloud, before_subscribing=mounts.subscribe)


def _read_hardware_state(state: msg.HardwareState) -> HardwareState:
    return HardwareState(
        state.run, state.emergency_stops, state.has_base, state.has_arm, state.hold, state.message
    )


def _write_hardware_state(state: HardwareState) -> msg.HardwareState:
    return msg.HardwareState(**vars(state))


def _read_node_state(state: msg.NodeState) -> NodeState:
    try:
        changes = dict(zip(state.parameter_names, state.parameter_values, strict=True))
        return NodeState(state.node, LifecycleState(state.state), state.deactivations, changes)
    except ValueError:
        raise InputError("its state is unknown, or a parameter has no value") from None


def _write_node_state(state: NodeState) -> msg.NodeState:
    return msg.NodeState(
        node=state.node,
        state=state.state.value,
        deactivations=state.deactivations,
        parameter_names=list(state.changes),
        parameter_values=list(state.changes.values()),
    )


def _read_motion_limits(limits: msg.MotionLimits) -> MotionLimits:
    is_valid = 0 < limits.pace <= 1 and 0 <= limits.response_time < math.inf
    if not is_valid or len(limits.view) not in (0, DIRECTION_COUNT):
        raise InputError("its pace, its response time or the length of its view is out of range")
    view = View(np.array(limits.view, dtype=bool)) if len(limits.view) else None
    return MotionLimits(limits.pace, limits.response_time, view)


def _write_motion_limits(limits: MotionLimits) -> msg.MotionLimits:
    view = limits.view.is_seen.tolist() if limits.view else []
    return msg.MotionLimits(pace=limits.pace, response_time=limits.response_time, view=view)


class _Converter:
    """The conversions that need the node's clock, its frames or its robot."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self._node = node
        self._robot = robot
        self._frames = node.settings.frames

    def read_odometry(self, message: OdometryMessage) -> object:
        """`Odometry`, or `DROPPED` while the node has no time to check the stamp against."""
        if not self._node.now():
            return DROPPED
        stamp = self._node.stamp_of(message.header)
        return Odometry(stamp, read_odometry(message, self._robot, self._frames))

    def read_joint_states(self, message: JointState) -> object:
        """`JointStates`, or `DROPPED` while the node has no time to check the stamp against."""
        if not self._node.now():
            return DROPPED
        return JointStates(self._node.stamp_of(message.header), message.name, message.position)

    def read_initial_pose(self, message: PoseWithCovarianceStamped) -> PoseRequest:
        self._node.require_map_frame(message.header)
        T_map_base = conversions.read_pose(message.pose.pose)
        is_blank = message.header.frame_id and not (
            conversions.to_seconds(message.header.stamp)
            or T_map_base.any()
            or np.any(message.pose.covariance)
        )
        waits_for_amcl = self._node.count_subscribers(self._node.resolve_topic_name(AMCL_POSE))
        is_placeholder = bool(is_blank and waits_for_amcl)
        return PoseRequest(_stamp_of_request(message.header), T_map_base, is_placeholder)

    def read_goal_pose(self, message: PoseStamped) -> PoseRequest:
        T_map_base = goal_conversions.read_base_pose(self._node, message)
        given = (message.header.frame_id, *conversions.read_pose(message.pose).tolist())
        return PoseRequest(_stamp_of_request(message.header), T_map_base, as_given=given)

    def read_sightings(self, message: msg.Sightings) -> Sightings:
        standing = np.array(message.standing)
        moving = np.array(message.moving)
        if len(standing) % 2 or len(moving) % 5 or not np.isfinite(standing.sum() + moving.sum()):
            raise InputError("the arrays should hold whole rows of finite numbers")
        stamp = self._node.stamp_of(message.header)
        return Sightings(stamp, standing.reshape(-1, 2), moving.reshape(-1, 5))

    def write_sightings(self, sightings: Sightings) -> msg.Sightings:
        message = msg.Sightings(header=conversions.write_header(sightings.stamp, self._frames.map))
        message.standing = conversions.to_ros_array("d", sightings.standing)
        message.moving = conversions.to_ros_array("d", sightings.moving)
        return message

    def read_pose(self, message: PoseWithCovarianceStamped | OdometryMessage) -> PoseMeasurement:
        self._node.require_map_frame(message.header)
        T_map_base = conversions.read_pose(message.pose.pose)
        covariance = conversions.read_covariance(message.pose.covariance)
        return PoseMeasurement(self._node.stamp_of(message.header), T_map_base, covariance)

    def write_pose(self, pose: PoseMeasurement) -> PoseWithCovarianceStamped:
        message = PoseWithCovarianceStamped(
            header=conversions.write_header(pose.stamp, self._frames.map)
        )
        message.pose.pose = conversions.write_pose(pose.T_map_base)
        message.pose.covariance = conversions.write_covariance(pose.covariance)
        return message

    def read_estimate(self, message: OdometryMessage) -> Estimate:
        pose = self.read_pose(message)
        twist = message.twist.twist
        velocity = np.array([twist.linear.x, twist.linear.y, twist.angular.z])
        return Estimate(pose.stamp, pose.T_map_base, pose.covariance, velocity)

    def write_estimate(self, estimate: Estimate) -> OdometryMessage:
        message = OdometryMessage(header=conversions.write_header(estimate.stamp, self._frames.map))
        message.child_frame_id = self._frames.prefixed(self._robot.description.base.link)
        message.pose.pose = conversions.write_pose(estimate.T_map_base)
        message.pose.covariance = conversions.write_covariance(estimate.covariance)
        twist = message.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = estimate.twist.tolist()
        return message

    def read_command(self, message: msg.Trajectory) -> TrajectoryCommand:
        """An invalid trajectory is passed on with its defect, because it has to stop the robot."""
        stamp = self._node.stamp_of(message.header)
        joint_names = self._robot.joint_names
        try:
            trajectory = conversions.read_trajectory(message, self._frames.odom, joint_names)
        except InputError as error:
            return TrajectoryCommand(stamp, None, str(error))
        return TrajectoryCommand(stamp, trajectory)

    def write_command(self, command: TrajectoryCommand) -> msg.Trajectory:
        return conversions.write_trajectory(
            command.stamp, self._frames.odom, self._robot.joint_names, command.trajectory
        )

    def write_map_to_odom(self, map_to_odom: MapToOdom) -> TFMessage:
        frames = self._frames
        base = self._robot.description.base
        stamp = map_to_odom.stamp
        T_map_odom = se2.to_matrix(map_to_odom.T_map_odom)
        T_map_odom[2, 3] = base.height
        transforms = [stamped_transform(frames, stamp, frames.map, frames.odom, T_map_odom)]
        if self._robot.is_fixed:
            # A fixed base has no driver that would publish this transform.
            transforms.append(stamped_transform(frames, stamp, frames.odom, base.link, np.eye(4)))
        return TFMessage(transforms=transforms)


def _stamp_of_request(header: Header) -> float:
    """Without a stamp, a request gets the wall clock's time.

    Its sender repeats it by that clock, however fast a simulation runs.
    """
    return conversions.to_seconds(header.stamp) or time.time()
