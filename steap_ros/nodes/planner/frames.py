"""The planner's view of tf, which costs next to nothing until a pose in another frame comes."""

from collections import deque
from itertools import count, islice
from typing import Any

from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from steap_ros.arrays import FloatArray
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.queries.goal_frames import locate_frame, own_frames
from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.lockstep.mailbox import NeverExecuted
from steap_ros.nodes.common.node import SteapNode, sensor_qos, take_queued
from steap_ros.nodes.common.qos_events import no_subscription_events
from steap_ros.nodes.common.transforms import TF_STATIC_QOS, add_transforms
from steap_ros.sensors.decoding import frame_name

_QUEUE_DEPTH = 200  # messages on /tf between two steps of the planner
_MAX_KEPT = 2000  # messages: ten seconds of a busy /tf


class GoalFrames:
    """Keeps the last messages of /tf as they came, and decodes only those that a pose needs.

    To decode them all can take seconds, for which the planner would not step.
    """

    def __init__(self, node: SteapNode, navigator: Navigator) -> None:
        self._node = node
        self._navigator = navigator
        self._tree = FrameTree()
        self._kept: deque[bytes] = deque(maxlen=_MAX_KEPT)
        self._count = 0  # of all messages on /tf so far
        self._decoded_counts: dict[str, int] = {}  # for a frame, how many of those the tree has
        self._dynamic = self._subscribe("/tf", sensor_qos(_QUEUE_DEPTH))
        self._static = self._subscribe("/tf_static", TF_STATIC_QOS)

    def update(self) -> None:
        """Take what has arrived. Call this after each step."""
        for data, _ in take_queued(self._static, raw=True):
            transforms = deserialize_message(data, TFMessage).transforms
            add_transforms(self._tree, self._node.settings.frames, transforms, is_static=True)
        for data, _ in take_queued(self._dynamic, raw=True):
            self._kept.append(data)
            self._count += 1

    def locate(self, header: Header) -> FloatArray:
        """The (4, 4) T_map_frame of a message's frame at its stamp. Raises `FrameError`."""
        self.update()
        names = self._node.settings.frames
        frame = self._bare(header.frame_id)
        if not self._decode_way_up(frame, own_frames(self._navigator, names)):
            self._decode_way_up(names.map, set())  # Both may hang from a third frame.
        stamp = to_seconds(header.stamp) or None
        return locate_frame(self._navigator, names, self._tree, frame, stamp)

    def _subscribe(self, topic: str, qos: Any) -> Subscription:
        return self._node.create_subscription(
            TFMessage,
            topic,
            lambda _: None,
            qos,
            callback_group=NeverExecuted(),
            event_callbacks=no_subscription_events(),
        )

    def _decode_way_up(self, frame: str, ends: set[str]) -> bool:
        """Bring a frame and those above it up to date. Returns whether they reach the `ends`."""
        for height in count():
            way = self._tree.chain_to_root(frame)
            if height == len(way) or way[height] in ends:
                break
            self._decode(way[height])
        return height < len(way)

    def _decode(self, frame: str) -> None:
        """Add a frame's new poses in its parent to the tree."""
        new_count = self._count - self._decoded_counts.get(frame, 0)
        name = frame.encode() + b"\0"  # as a string ends in a serialized message
        for data in islice(self._kept, max(len(self._kept) - new_count, 0), None):
            if name in data:
                transforms = deserialize_message(data, TFMessage).transforms
                own = (one for one in transforms if self._bare(one.child_frame_id) == frame)
                add_transforms(self._tree, self._node.settings.frames, own, is_static=False)
        self._decoded_counts[frame] = self._count

    def _bare(self, frame: str) -> str:
        return self._node.settings.frames.bare(frame_name(frame))
