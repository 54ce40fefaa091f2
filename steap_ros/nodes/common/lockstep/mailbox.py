"""The publishers and subscriptions of one node in lockstep.

DDS keeps no order between topics, so a step can overtake the messages that belong to it. Each node
therefore reports when it last published on each topic, and a subscriber waits for that message.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time

from steap_ros.cores import wiring
from steap_ros.nodes.common.lockstep.waiting import wait_until
from steap_ros.nodes.common.qos_events import no_publisher_events, no_subscription_events
from steap_ros.settings.drivers import without_sensor_number

# From a topic's full name to the system time in nanoseconds just before its last message.
PublishTimes = Mapping[str, int]

# These take part in the lockstep as well as the topics of `wiring.TOPICS`.
_EXTRA_TOPICS = (
    "depth/camera_info",
    "survey/depth/camera_info",
    "arm_velocity_controller/commands",
)
_PUBLISHER_DEPTH = 10  # messages
_SUBSCRIPTION_DEPTH = 100  # messages
_EXTERNAL_CHECK_PERIOD = 0.5  # wall-clock seconds between checks for publishers out of lockstep
# This lifespan never expires. It serves only to mark a publisher as being in lockstep.
_LOCKSTEP_LIFESPAN = Duration(seconds=10**8)


def transient_local_qos(depth: int) -> QoSProfile:
    """A transient local QoS, so that no message is lost while DDS is still connecting."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def is_lockstep_topic(topic: str) -> bool:
    """Whether a topic, by its name before any remapping, takes part in the lockstep."""
    name = without_sensor_number(topic)
    return name in wiring.TOPICS or name in _EXTRA_TOPICS


def _is_transient_local(topic: str) -> bool:
    return topic in wiring.TOPICS and wiring.TOPICS[topic].qos is wiring.QoS.TRANSIENT_LOCAL


def _is_published_by_users(topic: str) -> bool:
    return topic in wiring.TOPICS and wiring.USER in wiring.TOPICS[topic].publishers


class Mailbox:
    """Creates a node's publishers and subscriptions for the topics of the lockstep."""

    def __init__(self, node: Node) -> None:
        self.time = 0.0  # of the current step, in simulated seconds
        self._node = node
        self._publish_times: dict[str, int] = {}
        self._transient_local_topics: set[str] = set()
        self._inboxes: list[_Inbox] = []
        self._last_external_check = -math.inf
        # Each step carries its time, so /clock would only cost the executor another spin.
        for subscription in list(node.subscriptions):
            if subscription.topic == "/clock":
                node.destroy_subscription(subscription)

    def set_time(self, seconds: float) -> None:
        """Set `time` and the node's ROS clock."""
        self.time = seconds
        self._node.get_clock().set_ros_time_override(Time(nanoseconds=round(seconds * 1e9)))

    def create_publisher(self, message_type: type, topic: str) -> Publisher:
        """Create a publisher that records the time of each message."""
        qos = transient_local_qos(1 if _is_transient_local(topic) else _PUBLISHER_DEPTH)
        qos.lifespan = _LOCKSTEP_LIFESPAN
        # The node's own `create_publisher` would call this method again.
        publisher = Node.create_publisher(
            self._node, message_type, topic, qos, event_callbacks=no_publisher_events()
        )
        full_name = publisher.topic_name
        publish = publisher.publish
        if _is_transient_local(topic):
            self._transient_local_topics.add(full_name)

        def record_and_publish(message: Any) -> None:
            self._publish_times[full_name] = time.time_ns()
            publish(message)

        publisher.publish = record_and_publish
        return publisher

    def subscribe(
        self,
        message_type: type,
        topic: str,
        callback: Callable[[Any], object],
        qos: QoSProfile | int,
    ) -> None:
        """Create a subscription. `qos` is what it would have outside the lockstep."""
        self._inboxes.append(_Inbox(self._node, message_type, topic, callback, qos))

    def pop_publish_times(self) -> PublishTimes:
        """The topics that were published on since the last call, with their times.

        Transient local topics are included every time, for the sake of a restarted subscriber.
        """
        publish_times = self._publish_times
        self._publish_times = {
            topic: time_ns
            for topic, time_ns in publish_times.items()
            if topic in self._transient_local_topics
        }
        return publish_times

    def receive(self, publish_times: PublishTimes) -> Iterator[float]:
        """Wait for the announced messages, and run their callbacks. Yields the seconds to wait."""
        self._check_for_external_publishers()
        for inbox in [inbox for inbox in self._inboxes if inbox.full_name in publish_times]:
            topic = inbox.full_name
            has_arrived = yield from wait_until(partial(inbox.take_up_to, publish_times[topic]))
            if not has_arrived:
                text = f"a message on {topic} was lost; this run is not repeatable"
                self._node.get_logger().warning(text)
        for inbox in self._inboxes:
            inbox.run_callbacks()

    def _check_for_external_publishers(self) -> None:
        if time.monotonic() - self._last_external_check > _EXTERNAL_CHECK_PERIOD:
            self._last_external_check = time.monotonic()
            for inbox in self._inboxes:
                inbox.leave_lockstep_if_published_externally()


class NeverExecuted(MutuallyExclusiveCallbackGroup):
    """A callback group whose subscriptions the executor leaves alone."""

    def can_execute(self, entity: Any) -> bool:
        return False


class _Inbox:
    """A subscription that holds its messages back until their step.

    Users are not in lockstep, so their messages count in the first step after they arrive.
    A step does wait for what the simulator publishes in the role of a user.
    """

    def __init__(
        self,
        node: Node,
        message_type: type,
        topic: str,
        callback: Callable[[Any], object],
        qos: QoSProfile | int,
    ) -> None:
        self._node = node
        self._message_type = message_type
        self._topic = topic
        self._callback = callback
        self._qos_without_lockstep = qos
        # Messages from before this time were meant for the node before a restart.
        self._start_ns = 0 if _is_transient_local(topic) else time.time_ns()
        self._newest_ns = self._start_ns
        self._messages: deque[Any] = deque(maxlen=_SUBSCRIPTION_DEPTH)
        # Whether `take_up_to` takes the messages from DDS, and not the executor.
        self._is_polled = not _is_published_by_users(topic)
        self._has_left_lockstep = False
        self._polled_group = NeverExecuted()
        self._subscribe()
        self.full_name: str = self._subscription.topic_name

    def take_up_to(self, time_ns: int) -> bool:
        """Take messages up to the one that was published at this time, and return if it has come.

        Later messages are left for their own step.
        """
        while self._is_polled and self._newest_ns < time_ns:
            with self._subscription.handle:
                taken = self._subscription.handle.take_message(self._message_type, False)
            if taken is None:
                break
            message, info = taken
            published_ns = info["source_timestamp"]
            self._newest_ns = max(self._newest_ns, published_ns)
            if published_ns > self._start_ns:
                self._messages.append(message)
        return self._newest_ns >= time_ns or self._has_left_lockstep

    def run_callbacks(self) -> None:
        while self._messages:
            self._callback(self._messages.popleft())

    def leave_lockstep_if_published_externally(self) -> None:
        """Stop waiting for this topic if one of its publishers is not in lockstep."""
        if not self._is_polled:
            return
        external_nodes = [
            publisher.node_name
            for publisher in self._node.get_publishers_info_by_topic(self.full_name)
            if publisher.qos_profile.lifespan != _LOCKSTEP_LIFESPAN
        ]
        if external_nodes:
            self._node.get_logger().info(
                f"{self.full_name} leaves the lockstep, since {external_nodes[0]} publishes it too"
            )
            self._node.destroy_subscription(self._subscription)
            self._is_polled = False
            self._has_left_lockstep = True
            self._subscribe()

    def _subscribe(self) -> None:
        self._subscription = self._node.create_subscription(
            self._message_type,
            self._topic,
            self._on_message,
            transient_local_qos(_SUBSCRIPTION_DEPTH)
            if self._is_polled
            else self._qos_without_lockstep,
            callback_group=self._polled_group if self._is_polled else None,
            event_callbacks=no_subscription_events(),
        )

    def _on_message(self, message: Any, info: Mapping[str, int]) -> None:
        self._newest_ns = max(self._newest_ns, info["source_timestamp"])
        self._messages.append(message)
