"""Serves a map file, or builds a map from range readings at the poses that /tf gives."""

import math
from collections import deque
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid as OccupancyMessage

from steap_ros.compiled import Array
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import HEADROOM
from steap_ros.mapping.loading import load_map
from steap_ros.mapping.occupancy import OccupancyGrid
from steap_ros.mapping.rays import Rays
from steap_ros.nodes import messages
from steap_ros.nodes.base import LATCHED, OK, WARN, SteapNode
from steap_ros.nodes.fields import FieldPublisher
from steap_ros.nodes.range_sensors import RangeSensors
from steap_ros.nodes.robot_state import declare_robot, follow_joints
from steap_ros.nodes.transforms import Listener

_QUIET = 1.0  # After this many seconds without a reading, the field is published at once.
_POSE_WAIT = 1.0  # how long a reading waits for its pose


class MapperNode(SteapNode):
    def __init__(self) -> None:
        super().__init__("mapper", "mapper")
        self._robot = declare_robot(self)
        path = self.parameter("map", "", "A ROS map or a scenario to serve. If empty, a map is built from sensors")
        self._field_publisher = FieldPublisher(self)
        self._grid_publisher = self.create_publisher(OccupancyMessage, "map", LATCHED)
        self._published, self._fused = "", 0
        if path:
            self._publish(load_map(path, self._robot.height + HEADROOM), self.now())
            return
        settings = self.settings.mapper
        self._occupancy = OccupancyGrid.for_robot(settings.bounds, settings.resolution, self._robot, settings.planar)
        self._waiting: deque[tuple[float, float, str, Rays]] = deque(maxlen=200)
        self._unpublished_since = self._last_arrival = self._newest = math.inf
        self._joints = History(self._robot.angular[3:])
        follow_joints(self, self._robot, self._joints.add)
        self._tf = Listener(self)
        RangeSensors(self, self._receive, lambda topic, stamp: topic == "scan" or not settings.planar, queue=100)
        self.create_timer(0.1, self._work)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        if self._published:
            return OK, self._published, {"readings": self._fused}
        return (WARN, "mapping" if self._fused else "waiting for readings with poses on /tf", {"readings": self._fused})

    def _receive(self, stamp: float, frame: str, rays: Rays) -> None:
        self._last_arrival = self.now()
        self._waiting.append((self._last_arrival, stamp, frame, rays))

    def _work(self) -> None:
        now = self.now()
        for _ in range(len(self._waiting)):
            arrival, stamp, frame, rays = reading = self._waiting.popleft()
            if self._fuse(stamp, frame, rays):
                self._fused, self._newest = self._fused + 1, stamp
                self._unpublished_since = min(self._unpublished_since, now)
            elif now - arrival < _POSE_WAIT:
                self._waiting.append(reading)
            else:
                self.complain("tf", f"a reading was dropped: /tf or joint_states does not place its frame '{frame}'")
        pending = now - self._unpublished_since
        if pending > self.settings.mapper.publish_period or (pending > 0 and now - self._last_arrival > _QUIET):
            self._publish(self._occupancy.to_map(), self._newest)
            self._unpublished_since = math.inf

    def _fuse(self, stamp: float, frame: str, rays: Rays) -> bool:
        """A sensor on the robot needs the base's pose and the joints. Any other needs its own pose."""
        robot, on_robot = self._robot, frame in self._robot.links
        T = self._tf.lookup(self.settings.frames.map, robot.description.base.link if on_robot else frame, stamp)
        if T is None or (on_robot and robot.dof > 3 and not self._joints.covers(stamp, 0.1)):
            return False
        if on_robot:
            joints: Array = self._joints.at(stamp) if robot.dof > 3 else np.empty(0)
            self._occupancy.fuse_from_robot(rays, robot, frame, np.append(se2.from_matrix(T), joints))
        else:
            self._occupancy.fuse(rays, T)
        return True

    def _publish(self, world: Map, stamp: float) -> None:
        head = messages.header(stamp, self.settings.frames.map)
        self._field_publisher.publish(world, stamp)
        self._grid_publisher.publish(messages.write_occupancy(head, world))
        cells = " x ".join(map(str, world.grid.shape))
        source = f", from {self._fused} readings" if self._fused else ""
        self._published = f"published a map of {cells} cells of {100 * world.grid.resolution:g} cm{source}"
        self.get_logger().info(self._published)
