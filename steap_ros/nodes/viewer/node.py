"""Serves a live 3D page on localhost: the robot, the map and the paths, and a way to send a goal."""

import math
import posixpath
import time
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry, Path

from steap_ros.arrays import FloatArray
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.nodes.common.conversions import read_pose
from steap_ros.nodes.common.node import OK, SteapNode
from steap_ros.nodes.common.robot_state import declare_robot, follow_joints
from steap_ros.nodes.fields import follow_field
from steap_ros.nodes.viewer.goal_client import ViewerGoals
from steap_ros.nodes.viewer.panel import Panel, pose_text
from steap_ros.nodes.viewer.scene import PATHS, Scene
from steap_ros.nodes.viewer.server import LocalServer

_PERIOD, _MAP_PERIOD, _STALE = 0.1, 2.0, 2.0  # seconds


class ViewerNode(SteapNode):
    def __init__(self) -> None:
        super().__init__("viewer")
        robot = declare_robot(self)
        self._server = LocalServer(
            self.parameter("port", 8080, "The page's port on localhost; 0 for any")
        )
        self._scene, self._goals = Scene(self._server, robot), ViewerGoals(self)
        self._panel = Panel(self._server, self._scene, self._goals.send, self._goals.cancel)
        self._configuration, self._new_map = robot.home.copy(), list[Map]()
        self._located = self._mapped = -math.inf  # when, on the monotonic clock
        self._reports: dict[
            str, tuple[float, str]
        ] = {}  # when each node last spoke, and what is worth showing
        follow_field(self, self._set_map)
        follow_joints(self, robot, self._set_joints)
        self.listen(Odometry, "steap/estimate", self._set_pose, 1)
        self.listen(DiagnosticArray, "/diagnostics", self._note_reports, 20)
        for name in PATHS:
            self.listen(Path, f"steap/{name}_path", partial(self._show_path, name), 1)
        self.create_timer(_PERIOD, self._update, clock=self.wall_clock)
        self.get_logger().info(f"open {self._server.url}")

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        return OK, f"serving {self._server.url}", {"pages": len(self._server.get_clients())}

    def _set_map(self, world: Map, changed: object) -> None:
        self._new_map = [world]

    def _set_joints(self, stamp: float, joints: FloatArray) -> None:
        self._configuration[3:] = joints

    def _set_pose(self, message: Odometry) -> None:
        self._configuration[:3], self._located = read_pose(message.pose.pose), time.monotonic()

    def _show_path(self, name: str, message: Path) -> None:
        places = [(stamped.pose.position.x, stamped.pose.position.y) for stamped in message.poses]
        self._scene.show_path(name, np.reshape(places, (-1, 2)))

    def _note_reports(self, message: DiagnosticArray) -> None:
        """All that the planner says, and the troubles of the other nodes in this namespace."""
        for status in message.status:
            namespace, name = posixpath.split(status.name)
            if namespace == self.get_namespace() and status.hardware_id == "steap":
                text = status.message if status.level != OK or name == "planner" else ""
                self._reports[name] = time.monotonic(), text

    def _update(self) -> None:
        now = time.monotonic()
        located = now - self._located < _STALE
        lines = {
            "Robot": pose_text(self._configuration) if located else "it is not known where it is"
        }
        for name, (when, text) in sorted(self._reports.items()):
            lines[name.title()] = text if now - when < _STALE else f"silent for {now - when:.0f} s"
        self._panel.update(lines | self._goals.lines)
        if watched := bool(self._server.get_clients()):
            self._scene.show_robot(self._configuration if located else None)
        if self._new_map and now - self._mapped > _MAP_PERIOD and (watched or self._mapped < 0):
            self._mapped = now
            self._scene.show_map(self._new_map.pop())
