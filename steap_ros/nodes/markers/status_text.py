"""The state of the goal, and the faults of the other nodes, as text above the robot."""

import posixpath
import textwrap
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.messages.poses import pose_sigmas
from steap_ros.nodes.common.node import ERROR, HARDWARE_ID, OK, WARN, SteapNode
from steap_ros.nodes.markers.shapes import SPACE_WIDTH

_STALE_AGE = 3.0  # seconds after which a node's report no longer counts
_LETTER_HEIGHT = 0.2  # metres
_GAP = 0.3  # metres between the robot and the text
_COLUMNS = 44
_COLORS = {
    OK: ColorRGBA(r=0.0, g=0.1, b=0.35, a=1.0),
    WARN: ColorRGBA(r=0.7, g=0.35, b=0.0, a=1.0),
    ERROR: ColorRGBA(r=0.8, g=0.0, b=0.0, a=1.0),
}


class _Report(NamedTuple):
    """A node's latest diagnostics."""

    time: float  # seconds on the steady clock
    level: bytes
    text: str


class StatusText:
    """Publishes `steap/status_text`, from the diagnostics of the nodes in this namespace."""

    def __init__(self, node: SteapNode, robot_height: float) -> None:
        self._node = node
        self._robot_height = robot_height
        self._reports = {wiring.PLANNER: _Report(node.steady(), OK, "starting")}
        self._publisher = node.create_publisher(Marker, "steap/status_text", 1)
        node.listen(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)

    def update(self, position_map: FloatArray, notes: Mapping[str, str]) -> None:
        """Draw the text over a (2,) position. Each note that is not empty adds a line."""
        if not self._publisher.get_subscription_count():
            return
        reports = {name: self._current(report) for name, report in self._reports.items()}
        entries = [reports[wiring.PLANNER].text]
        for name, report in reports.items():
            if name != wiring.PLANNER and report.level != OK:
                entries.append(f"{name}: {report.text}")
        entries += [f"{name}: {note}" for name, note in notes.items() if note]
        lines = [line for entry in entries for line in textwrap.wrap(entry, _COLUMNS)]

        marker = Marker(ns="status", type=Marker.TEXT_VIEW_FACING, text="\n".join(lines))
        marker.header.frame_id = self._node.settings.frames.map
        marker.color = _COLORS[min(max(report.level for report in reports.values()), ERROR)]
        marker.scale.x = SPACE_WIDTH
        marker.scale.z = _LETTER_HEIGHT
        x, y = position_map.tolist()
        z = self._robot_height + _GAP + len(lines) * _LETTER_HEIGHT / 2
        marker.pose.position = Point(x=x, y=y, z=z)
        self._publisher.publish(marker)

    def _current(self, report: _Report) -> _Report:
        age = self._node.steady() - report.time
        if age < _STALE_AGE:
            return report
        return _Report(report.time, WARN, f"no word from the node for {age:.0f} s")

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            namespace, name = posixpath.split(status.name)
            is_ours = namespace == self._node.get_namespace() and status.hardware_id == HARDWARE_ID
            if is_ours and name in wiring.CORES:
                self._reports[name] = _Report(self._node.steady(), status.level, _describe(status))


def describe_uncertainty(covariance: FloatArray) -> str:
    """Three sigmas of a (3, 3) covariance of x, y and yaw, for the position in its worst direction.

    The ellipse that rviz2 draws is usually too small to be seen.
    """
    metres, radians = (3 * sigma for sigma in pose_sigmas(covariance))
    return f"within {100 * metres:.1f} cm and {np.degrees(radians):.1f} deg"


def _describe(status: DiagnosticStatus) -> str:
    """A status's message, after the reason for which the last goal ended, if it has one."""
    reason = next((one.value for one in status.values if one.key == "reason"), "")
    if not reason or status.message.startswith(reason):
        return status.message
    return f"{reason}: {status.message}"
