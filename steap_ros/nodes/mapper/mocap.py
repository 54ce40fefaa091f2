"""Turns poses from motion capture into transforms, for the mapper. The capture volume's frame becomes the map's."""

import time
from typing import Any

from geometry_msgs.msg import PoseStamped, Transform, Vector3

from steap_ros.nodes.common.conversions import read_transform
from steap_ros.nodes.common.node import OK, WARN, SteapNode, sensor_qos
from steap_ros.nodes.common.robot_state import declare_robot
from steap_ros.nodes.common.transforms import Broadcaster


class MocapNode(SteapNode):
    def __init__(self) -> None:
        super().__init__("mocap")
        base = declare_robot(self).description.base.link
        self._body = (
            self.parameter("body", "", "The frame that is tracked. If empty: the robot's base link")
            or base
        )
        self._tf, self._heard = Broadcaster(self), 0.0
        self.listen(PoseStamped, "pose", self._pass_on, sensor_qos(20))

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        if time.monotonic() - self._heard > 1:
            return WARN, f"waiting for poses on {self.resolve_topic_name('pose')}", {}
        return OK, f"tracking {self._body}", {}

    def _pass_on(self, message: PoseStamped) -> None:
        at = message.pose.position
        transform = Transform(
            translation=Vector3(x=at.x, y=at.y, z=at.z), rotation=message.pose.orientation
        )
        self._tf.send(
            self.stamp_of(message.header),
            self.settings.frames.map,
            self._body,
            read_transform(transform),
        )
        self._heard = time.monotonic()
