"""The planner's view of tf, which costs next to nothing until a pose in another frame comes."""

from collections import deque
from typing import Any

from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from steap_ros.arrays import FloatArray
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.queries.goal_frames import locate_frame
from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.lockstep.mailbox import NeverExecuted
from steap_ros.nodes.common.node import SteapNode, sensor_qos, take_queued
from steap_ros.nodes.common.qos_events import no_subscription_events
from steap_ros.nodes.common.transforms import TF_STATIC_QOS, add_transforms
from steap_ros.sensors.decoding import frame_name

_QUEUE_DEPTH = 200  # messages on /tf between two steps of the planner
_MAX_KEPT = 2000  # messages: ten seconds of a busy /tf


class GoalFrames:
    """Keeps the last messages of /tf as they came, and decodes them only when a frame is needed."""

    def __init__(self, node: SteapNode, navigator: Navigator) -> None:
        self._node = node
        self._navigator = navigator
        self._tree = FrameTree()
        self._undecoded: deque[bytes] = deque(maxlen=_MAX_KEPT)
        self._dynamic = self._subscribe("/tf", sensor_qos(_QUEUE_DEPTH))
        self._static = self._subscribe("/tf_static", TF_STATIC_QOS)

    def update(self) -> None:
        """Take what has arrived. Call this after each step."""
        for data, _ in take_queued(self._static, raw=True):
            self._add(data, is_static=True)
        self._undecoded.extend(data for data, _ in take_queued(self._dynamic, raw=True))

    def locate(self, header: Header) -> FloatArray:
        """The (4, 4) T_map_frame of a message's frame at its stamp. Raises `FrameError`."""
        self.update()
        while self._undecoded:
            self._add(self._undecoded.popleft(), is_static=False)
        names = self._node.settings.frames
        stamp = to_seconds(header.stamp) or None
        return locate_frame(self._navigator, names, self._tree, self._bare(header.frame_id), stamp)

    def _subscribe(self, topic: str, qos: Any) -> Subscription:
        return self._node.create_subscription(
            TFMessage,
            topic,
            lambda _: None,
            qos,
            callback_group=NeverExecuted(),
            event_callbacks=no_subscription_events(),
        )

    def _add(self, data: bytes, is_static: bool) -> None:
        transforms = deserialize_message(data, TFMessage).transforms
        add_transforms(self._tree, self._node.settings.frames, transforms, is_static)

    def _bare(self, frame: str) -> str:
        return self._node.settings.frames.bare(frame_name(frame))
