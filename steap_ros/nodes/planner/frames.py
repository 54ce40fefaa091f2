"""The planner's view of tf, which costs next to nothing until a pose in another frame comes."""

from collections import deque
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.queries.goal_frames import locate_frame
from steap_ros.nodes.common.conversions import read_transform, to_seconds
from steap_ros.nodes.common.node import SteapNode, sensor_qos
from steap_ros.nodes.common.qos_events import no_subscription_events
from steap_ros.nodes.common.transforms import TF_STATIC_QOS
from steap_ros.sensors.decoding import frame_name

_QUEUE_DEPTH = 200  # messages on /tf between two steps of the planner
_MAX_KEPT = 2000  # messages: ten seconds of a busy /tf


class _PolledGroup(ReentrantCallbackGroup):
    """Keeps a subscription from waking the executor. Its owner takes the messages."""

    def can_execute(self, entity: Any) -> bool:
        return False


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
        for data in _take_all(self._static):
            self._add(data, is_static=True)
        self._undecoded.extend(_take_all(self._dynamic))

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
            callback_group=_PolledGroup(),
            event_callbacks=no_subscription_events(),
        )

    def _add(self, data: bytes, is_static: bool) -> None:
        for stamped in deserialize_message(data, TFMessage).transforms:
            parent, child = map(self._bare, (stamped.header.frame_id, stamped.child_frame_id))
            stamp = None if is_static else to_seconds(stamped.header.stamp) or None
            with suppress(InputError):  # A goal that needs this transform is then refused.
                self._tree.add(parent, child, read_transform(stamped.transform), stamp)

    def _bare(self, frame: str) -> str:
        return self._node.settings.frames.bare(frame_name(frame))


def _take_all(subscription: Subscription) -> list[bytes]:
    """The serialized messages in a subscription's queue."""
    messages = []
    with subscription.handle:
        for _ in range(subscription.qos_profile.depth):
            taken = subscription.handle.take_message(subscription.msg_type, True)
            if taken is None:
                break
            messages.append(taken[0])
    return messages
