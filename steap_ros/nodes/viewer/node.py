"""The viewer's node, which feeds the page with the robot, the map, the paths and diagnostics."""

import math
import posixpath
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry, Path

from steap_ros.arrays import FloatArray
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.nodes.common.conversions import read_pose
from steap_ros.nodes.common.node import HARDWARE_ID, OK, SteapNode
from steap_ros.nodes.common.robot_state import declare_robot, subscribe_to_joints
from steap_ros.nodes.fields import follow_field
from steap_ros.nodes.viewer.goal_client import GoalClient
from steap_ros.nodes.viewer.panel import Panel, StatusLines, format_pose
from steap_ros.nodes.viewer.scene import PATH_STYLES, Scene
from steap_ros.nodes.viewer.server import LocalServer
from steap_ros.sensors.live_robot import LiveRobot

_UPDATE_PERIOD = 0.1  # s
_MIN_MAP_PERIOD = 2.0  # s between two drawings of the map
_STALE_AGE = 2.0  # s after which a pose or a node's report no longer counts


class _Report(NamedTuple):
    """A node's latest diagnostics."""

    receive_time: float
    text: str  # empty if there is nothing worth showing


class ViewerNode(SteapNode):
    """Serves the live 3D page. The times that it keeps are on the monotonic clock."""

    only_watches = True

    def __init__(self) -> None:
        super().__init__("viewer")
        robot = declare_robot(self)
        port = self.parameter("port", 8080, "The page's port on localhost; 0 for any")
        self._server = LocalServer(port)
        self._scene = Scene(self._server, robot)
        self._goals = GoalClient(self)
        self._panel = Panel(self._server, self._scene, self._goals.send, self._goals.cancel)
        self._configuration = robot.home.copy()
        self._pose_time = -math.inf
        self._pending_map: Map | None = None
        self._map_draw_time = -math.inf
        self._reports: dict[str, _Report] = {}
        follow_field(self, self._on_map)
        self._model = LiveRobot(robot)
        subscribe_to_joints(self, robot, self._on_joints, self._model)
        self.listen(Odometry, "steap/estimate", self._on_estimate, 1)
        self.listen(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)
        for name in PATH_STYLES:
            self.listen(Path, f"steap/{name}_path", partial(self._on_path, name), 1)
        self.create_timer(_UPDATE_PERIOD, self._update, clock=self.wall_clock)
        self.get_logger().info(f"open {self._server.url}")

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        return OK, f"serving {self._server.url}", {"pages": len(self._server.get_clients())}

    def _on_map(self, world: Map, changed: object) -> None:
        self._pending_map = world

    def _on_joints(self, stamp: float, joints: FloatArray) -> None:
        self._configuration[3:] = joints

    def _on_estimate(self, message: Odometry) -> None:
        self._configuration[:3] = read_pose(message.pose.pose)
        self._pose_time = time.monotonic()

    def _on_path(self, name: str, message: Path) -> None:
        points = [(stamped.pose.position.x, stamped.pose.position.y) for stamped in message.poses]
        self._scene.show_path(name, np.reshape(points, (-1, 2)))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        """Keep every report of the planner, and the faults of other nodes in this namespace."""
        for status in message.status:
            namespace, name = posixpath.split(status.name)
            if namespace == self.get_namespace() and status.hardware_id == HARDWARE_ID:
                text = status.message if status.level != OK or name == "planner" else ""
                self._reports[name] = _Report(time.monotonic(), text)

    def _update(self) -> None:
        """Refresh the panel, and the scene if a page is open."""
        now = time.monotonic()
        is_localized = now - self._pose_time < _STALE_AGE
        self._panel.update(self._status_lines(now, is_localized))
        has_clients = bool(self._server.get_clients())
        if has_clients:
            configuration = self._configuration if is_localized else None
            self._scene.show_robot(self._model.robot, configuration)
        is_first_map = self._map_draw_time == -math.inf
        is_map_due = now - self._map_draw_time > _MIN_MAP_PERIOD and (has_clients or is_first_map)
        if self._pending_map is not None and is_map_due:
            world = self._pending_map
            self._pending_map = None
            self._map_draw_time = now
            self._scene.show_map(world)

    def _status_lines(self, now: float, is_localized: bool) -> StatusLines:
        pose = format_pose(self._configuration) if is_localized else "it is not known where it is"
        lines = {"Robot": pose}
        for name, report in sorted(self._reports.items()):
            age = now - report.receive_time
            lines[name.title()] = report.text if age < _STALE_AGE else f"silent for {age:.0f} s"
        return lines | self._goals.status_lines
