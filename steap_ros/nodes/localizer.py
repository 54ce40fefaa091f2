"""Aligns range readings with the map, and publishes the raw poses. While it is lost it publishes none."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from steap_ros.errors import Reason, TaskError
from steap_ros.localization.choice import choose_sums
from steap_ros.localization.localizer import Localizer, PoseMeasurement
from steap_ros.localization.warm_up import warm_up
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import Region
from steap_ros.mapping.rays import Rays
from steap_ros.nodes import messages
from steap_ros.nodes.base import ERROR, OK, WARN, SteapNode
from steap_ros.nodes.fields import follow_field
from steap_ros.nodes.keepsakes import keep, recall
from steap_ros.nodes.range_sensors import RangeSensors
from steap_ros.nodes.repeats import Repeats
from steap_ros.nodes.robot_state import declare_robot, follow_joints, follow_odometry
from steap_ros.nodes.scenes import follow_scene

_FIXED_PERIOD = 0.1  # seconds between the poses of a fixed base


class LocalizerNode(SteapNode):
    def __init__(self) -> None:
        super().__init__("localizer", "localizer")
        robot = declare_robot(self)
        self._backend, which = choose_sums(self.settings.localizer.backend)
        self.get_logger().info(which)
        self._localizer = Localizer(robot, self.settings.localizer, backend=self._backend)
        self._failure: TaskError | None = None
        self._initial_poses = Repeats()
        self._last_pose = -math.inf
        self._last_reading: dict[str, float] = {}
        self._publisher = self.create_publisher(PoseWithCovarianceStamped, "steap/pose", 10)
        self.listen(PoseWithCovarianceStamped, "initialpose", self._set_pose, 5)
        self.listen(Odometry, "steap/estimate", self._note_estimate, 1)
        follow_field(self, self._set_map, surfaces_only=True)
        if robot.is_fixed:  # No sensor could find it again after a restart.
            if (kept := recall(self, "poses")) is not None:
                self._localizer.set_pose(np.frombuffer(kept).copy())
            self.create_timer(_FIXED_PERIOD, lambda: self._publish(self._localizer.stay(self.now())))
            return
        follow_scene(self, robot, lambda _, holding: setattr(self._localizer, "robot", holding))
        follow_odometry(self, robot, self._localizer.odometry.add)
        follow_joints(self, robot, self._localizer.joints.add)
        RangeSensors(self, self._localize, self._wanted, queue=1)
        warm_up(robot)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        if abs(self.now() - self._last_pose) < 1.0:
            return OK, "localized" + " without an initial pose" * self._localizer.tracker.found_itself, {}
        if self._failure is None:
            return WARN, "no reading is arriving on scan, points, or depth/image_raw with its camera_info", {}
        level = WARN if self._failure.reason is Reason.NOT_READY else ERROR
        return level, str(self._failure), {"reason": self._failure.reason.value}

    def _set_map(self, world: Map, changed: list[Region] | None) -> None:
        self._localizer.world = world
        self._backend.changed(world.surfaces, changed or [])

    def _note_estimate(self, message: Odometry) -> None:
        """After a restart, the planner still knows where the robot is."""
        self.require_map_frame(message.header)
        self._localizer.suggest(self.stamp_of(message.header), messages.read_pose(message.pose.pose))

    def _set_pose(self, message: PoseWithCovarianceStamped) -> None:
        self.require_map_frame(message.header)
        pose = messages.read_pose(message.pose.pose)
        if not self._initial_poses.is_repeat(pose, messages.to_seconds(message.header.stamp)):
            self._localizer.set_pose(pose)
            if self._localizer.robot.is_fixed:
                keep(self, "poses", pose.tobytes())

    def _wanted(self, topic: str, stamp: float) -> bool:
        too_soon = abs(stamp - self._last_reading.get(topic, -math.inf)) < 0.9 / self.settings.localizer.max_rate
        if too_soon or (topic != "scan" and not self._localizer.wants_depth(stamp)):
            return False
        self._last_reading[topic] = stamp
        return True

    def _localize(self, stamp: float, frame: str, rays: Rays) -> None:
        try:
            pose = self._localizer.localize(stamp, frame, rays)
        except TaskError as error:
            self._failure = error
            if error.reason is not Reason.NOT_READY:
                self.get_logger().warning(str(error), throttle_duration_sec=5.0)
            return
        self._publish(pose)

    def _publish(self, pose: PoseMeasurement) -> None:
        self._failure, self._last_pose = None, pose.stamp
        message = PoseWithCovarianceStamped(header=messages.header(pose.stamp, self.settings.frames.map))
        message.pose.pose = messages.write_pose(pose.T_map_base)
        message.pose.covariance = messages.write_covariance(pose.covariance)
        self._publisher.publish(message)
