"""Publish poses from motion capture as transforms, for the mapper.

The frame of the capture volume becomes the map frame.
"""

import time
from typing import Any

from geometry_msgs.msg import PoseStamped

from steap_ros.nodes.common.conversions import read_pose_3d
from steap_ros.nodes.common.node import OK, WARN, SteapNode, sensor_qos
from steap_ros.nodes.common.robot_state import declare_robot
from steap_ros.nodes.common.transforms import TransformBroadcaster

_POSE_TIMEOUT = 1.0  # seconds without a pose, after which the diagnostics warn


class MocapNode(SteapNode):
    """Republishes each message on `pose` as the transform from the map to the tracked body."""

    def __init__(self) -> None:
        super().__init__("mocap")
        base_link = declare_robot(self).description.base.link
        description = "The frame that is tracked. If empty: the robot's base link"
        self._body_frame = self.parameter("body", "", description) or base_link
        self._broadcaster = TransformBroadcaster(self)
        self._last_pose_time = 0.0
        self.listen(PoseStamped, "pose", self._on_pose, sensor_qos(20))

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        if time.monotonic() - self._last_pose_time > _POSE_TIMEOUT:
            return WARN, f"waiting for poses on {self.resolve_topic_name('pose')}", {}
        return OK, f"tracking {self._body_frame}", {}

    def _on_pose(self, message: PoseStamped) -> None:
        stamp = self.stamp_of(message.header)
        T_map_body = read_pose_3d(message.pose)
        self._broadcaster.send(stamp, self.settings.frames.map, self._body_frame, T_map_body)
        self._last_pose_time = time.monotonic()
