"""Runs STEAP: takes goals, and publishes the estimate and the next stretch to drive."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from steap_msgs.msg import Trajectory

from steap_ros.compiled import Array
from steap_ros.errors import Reason
from steap_ros.geometry import se2
from steap_ros.localization.localizer import PoseMeasurement
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import Region
from steap_ros.nodes import messages
from steap_ros.nodes.base import ERROR, OK, WARN, SteapNode
from steap_ros.nodes.displays import Displays
from steap_ros.nodes.fields import follow_field
from steap_ros.nodes.goals import Goals
from steap_ros.nodes.hardware_link import HardwareLink
from steap_ros.nodes.live_mapping import follow_sightings
from steap_ros.nodes.repeats import Repeats
from steap_ros.nodes.robot_state import declare_robot, follow_joints, follow_odometry
from steap_ros.nodes.transforms import Broadcaster
from steap_ros.planning.estimator import Estimator
from steap_ros.planning.navigator import Navigator
from steap_ros.planning.task import Phase
from steap_ros.planning.warm_up import warm_up

_TWIST_SPAN = 0.1  # seconds of odometry


class PlannerNode(SteapNode):
    def __init__(self) -> None:
        super().__init__("planner", "planner")
        self._robot = declare_robot(self)
        self._navigator = navigator = Navigator(self._robot, self.settings, ThreadPoolExecutor(1))
        self._trajectory_publisher = self.create_publisher(Trajectory, "steap/trajectory", 1)
        self._estimate_publisher = self.create_publisher(Odometry, "steap/estimate", 10)
        self._tf, self._estimate_stamp = Broadcaster(self), 0.0
        self._initial_poses = Repeats()
        self._displays = Displays(self, navigator)
        self._goals = Goals(self, navigator)
        follow_field(self, self._set_map)
        follow_sightings(self, navigator.inputs.set_sightings)
        self.listen(PoseWithCovarianceStamped, "steap/pose", self._add_pose, 10)
        self.listen(PoseWithCovarianceStamped, "initialpose", self._forget_pose, 5)
        self._hardware = HardwareLink(self, navigator)
        follow_odometry(self, self._robot, self._add_odometry)
        follow_joints(self, self._robot, navigator.inputs.joints.add)
        warm_up(self._robot, self.settings.planner.solver)
        self.create_timer(1 / self.settings.planner.rate, self._step)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        task, missing = self._goals.latest, self._navigator.inputs.missing(self.now())
        values: dict[str, Any] = task.timings() if task else {}
        if task and task.outcome:
            values["reason"] = task.outcome.reason.value
            fine = task.outcome.reason in (Reason.ARRIVED, Reason.CANCELED, Reason.PLANNED)
            text = "; ".join(filter(None, (task.outcome.message, missing)))
            return (WARN if missing else OK) if fine else ERROR, text, values
        if missing:
            return WARN, f"waiting: {missing}", values
        if task and task.phase is Phase.WAITING and task.setback:
            return WARN, f"waiting: {task.setback}", values
        return OK, task.phase.value if task else "ready for a goal", values

    def stop(self) -> None:
        self._navigator.end(Reason.CANCELED, "the planner was shut down")
        self._step()

    def _set_map(self, world: Map, changed: list[Region] | None) -> None:
        self._navigator.set_map(world, changed)
        self._hurry()

    def _add_odometry(self, stamp: float, T_odom_base: Array) -> None:
        self._navigator.inputs.odometry.add(stamp, T_odom_base)
        self._hurry()

    def _hurry(self) -> None:
        if self._navigator.is_urgent:
            self._step()

    def _add_pose(self, message: PoseWithCovarianceStamped) -> None:
        self.require_map_frame(message.header)
        pose, covariance = (messages.read_pose(message.pose.pose), messages.read_covariance(message.pose.covariance))
        self._navigator.add_pose(PoseMeasurement(self.stamp_of(message.header), pose, covariance))

    def _forget_pose(self, message: PoseWithCovarianceStamped) -> None:
        self.require_map_frame(message.header)
        pose, stamp = messages.read_pose(message.pose.pose), messages.to_seconds(message.header.stamp)
        if not self._initial_poses.is_repeat(pose, stamp):  # As in the localizer.
            self._navigator.forget_pose(self.now())

    def _step(self) -> None:
        now = self.now()
        self._hardware.update(now)
        stretch = self._navigator.step(now)
        frame, names = self.settings.frames.odom, self._robot.joint_names
        self._trajectory_publisher.publish(messages.write_trajectory(now, frame, names, stretch))
        estimator = self._navigator.estimator
        if estimator and estimator.has_advanced and estimator.stamp != self._estimate_stamp:
            self._publish_estimate(estimator)
        self._goals.report()
        self._displays.update()

    def _publish_estimate(self, estimator: Estimator) -> None:
        frames, stamp, odometry = self.settings.frames, estimator.stamp, self._navigator.inputs.odometry
        self._estimate_stamp = stamp
        message = Odometry(header=messages.header(stamp, frames.map))
        message.child_frame_id = frames.prefixed(self._robot.description.base.link)
        message.pose.pose = messages.write_pose(estimator.configuration)
        message.pose.covariance = messages.write_covariance(estimator.pose_covariance)
        twist, motion = message.twist.twist, se2.between(odometry.at(stamp - _TWIST_SPAN), odometry.at(stamp))
        twist.linear.x, twist.linear.y, twist.angular.z = (motion / _TWIST_SPAN).tolist()
        self._estimate_publisher.publish(message)
        # Dated two steps ahead, so that a lookup at the time of the newest odometry finds it.
        ahead = stamp + 2 / self.settings.planner.rate
        T_map_odom = se2.to_matrix(estimator.T_map_odom)
        T_map_odom[2, 3] = self._robot.description.base.height
        self._tf.send(ahead, frames.map, frames.odom, T_map_odom)
        if self._robot.is_fixed:  # It has no driver that would.
            self._tf.send(ahead, frames.odom, self._robot.description.base.link, np.eye(4))
