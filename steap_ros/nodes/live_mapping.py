"""The mapper's work while the robot drives: what has changed since the map was made."""

import math
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from steap_msgs.msg import Sightings as SightingsMessage

from steap_ros.errors import InputError
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import Region
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.mapping.live.sightings import Sightings
from steap_ros.mapping.live.warm_up import warm_up
from steap_ros.mapping.rays import Rays
from steap_ros.mapping.scene import Scene
from steap_ros.nodes import messages
from steap_ros.nodes.base import SteapNode
from steap_ros.nodes.range_sensors import RangeSensors
from steap_ros.nodes.robot_state import follow_joints, follow_odometry
from steap_ros.nodes.scenes import follow_scene
from steap_ros.robot.model import Robot

_MOST_RATE = 15.0  # readings a second, from each topic


class LiveMapping:
    """Works while the planner has an estimate. It calls `publish` with the map, a stamp, and where the map changed."""

    def __init__(self, node: SteapNode, robot: Robot, publish: Callable[[Map, float, list[Region]], None]) -> None:
        self._node, self._publish = node, publish
        self.live_map = live = LiveMap(robot, node.settings)
        self._last_reading: dict[str, float] = {}
        self._publisher = node.create_publisher(SightingsMessage, "steap/sightings", 1)
        node.listen(Odometry, "steap/estimate", self._set_estimate, 1)
        node.listen(PoseWithCovarianceStamped, "steap/pose", lambda pose: live.add_pose(node.stamp_of(pose.header)), 1)
        follow_scene(node, robot, self._set_scene)
        follow_odometry(node, robot, live.odometry.add)
        follow_joints(node, robot, live.joints.add)
        RangeSensors(node, self._add, self._wanted, queue=1)
        warm_up(robot)

    def _set_scene(self, scene: Scene, robot: Robot) -> None:
        if changed := self.live_map.set_scene(scene, robot):
            self._publish(self.live_map.world, self._node.now(), changed)

    def _set_estimate(self, message: Odometry) -> None:
        self._node.require_map_frame(message.header)
        pose, covariance = messages.read_pose(message.pose.pose), messages.read_covariance(message.pose.covariance)
        self.live_map.set_estimate(self._node.stamp_of(message.header), pose, covariance)

    def _wanted(self, topic: str, stamp: float) -> bool:
        too_soon = abs(stamp - self._last_reading.get(topic, -math.inf)) < 0.9 / _MOST_RATE
        if too_soon or not self.live_map.can_place(stamp):
            return False
        self._last_reading[topic] = stamp
        return True

    def _add(self, stamp: float, frame: str, rays: Rays) -> None:
        changed, seen = self.live_map.add(stamp, frame, rays), self.live_map.sightings
        head = messages.header(stamp, self._node.settings.frames.map)
        standing, moving = (messages.packed("d", table) for table in (seen.standing, seen.moving))
        self._publisher.publish(SightingsMessage(header=head, standing=standing, moving=moving))
        if changed:
            self._publish(self.live_map.world, stamp, changed)


def follow_sightings(node: SteapNode, sink: Callable[[Sightings], None]) -> None:
    def receive(message: SightingsMessage) -> None:
        standing, moving = np.array(message.standing), np.array(message.moving)
        if len(standing) % 2 or len(moving) % 5 or not np.isfinite(standing.sum() + moving.sum()):
            raise InputError("the arrays should hold whole rows of finite numbers")
        sink(Sightings(node.stamp_of(message.header), standing.reshape(-1, 2), moving.reshape(-1, 5)))

    node.listen(SightingsMessage, "steap/sightings", receive, 1)
