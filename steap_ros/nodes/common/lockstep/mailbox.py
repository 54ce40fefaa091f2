"""One node's messages in lockstep.

DDS keeps no order between topics, so a step can overtake the messages that belong to it.
Each sender therefore says when it last published on each topic, and a hearer waits until it has that message.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.duration import Duration
from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time

from steap_ros.cores import wiring
from steap_ros.nodes.common.lockstep.waiting import wait_until

Sent = Mapping[
    str, int
]  # for each topic's full name, the system clock in nanoseconds before its last message

_ROBOT_TOPICS = (
    "depth/camera_info",
    "survey/depth/camera_info",
    "arm_velocity_controller/commands",
)
_WRITER_DEPTH = 10
_READER_DEPTH = 100
_LOOK_PERIOD = (
    0.5  # seconds on the wall clock, between looks for publishers that are not in the lockstep
)
_MARK = Duration(
    seconds=10**8
)  # This lifespan never ends a message. It marks a publisher that keeps step.


def kept(depth: int) -> QoSProfile:
    """Reliable, and kept for a subscriber that DDS has not connected yet."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def is_in_step(topic: str) -> bool:
    """Whether a topic, named as in a node's code, is part of the lockstep."""
    return topic in wiring.TOPICS or topic in _ROBOT_TOPICS


def _is_latched(topic: str) -> bool:
    return topic in wiring.TOPICS and wiring.TOPICS[topic].delivery is wiring.Delivery.LATCHED


def _comes_from_users(topic: str) -> bool:
    return topic in wiring.TOPICS and wiring.USER in wiring.TOPICS[topic].publishers


class Mailbox:
    """Its node makes the publishers and subscriptions of all topics that are `is_in_step` through it."""

    def __init__(self, node: Node) -> None:
        self.time = 0.0  # of the present step, in simulated seconds
        self._node = node
        self._sent: dict[str, int] = {}
        self._latched: set[str] = set()
        self._inboxes: list[_Inbox] = []
        self._looked = -math.inf
        for subscription in list(node.subscriptions):
            if (
                subscription.topic == "/clock"
            ):  # Each step brings its time. That spares the executor a turn.
                node.destroy_subscription(subscription)

    def set_time(self, seconds: float) -> None:
        """For `time`, and for the node's ROS clock."""
        self.time = seconds
        self._node.get_clock().set_ros_time_override(Time(nanoseconds=round(seconds * 1e9)))

    def create_publisher(self, kind: type, topic: str) -> Publisher:
        qos = kept(1 if _is_latched(topic) else _WRITER_DEPTH)
        qos.lifespan = _MARK
        no_events = PublisherEventCallbacks(
            use_default_callbacks=False
        )  # Each would slow every turn of the executor.
        publisher = Node.create_publisher(self._node, kind, topic, qos, event_callbacks=no_events)
        name, publish = publisher.topic_name, publisher.publish
        if _is_latched(topic):
            self._latched.add(name)

        def publish_and_note(message: Any) -> None:
            self._sent[name] = time.time_ns()
            publish(message)

        publisher.publish = publish_and_note
        return publisher

    def subscribe(
        self, kind: type, topic: str, callback: Callable[[Any], object], qos: QoSProfile | int
    ) -> None:
        """`qos` is what the subscription would have outside the lockstep."""
        self._inboxes.append(_Inbox(self._node, kind, topic, callback, qos))

    def take_sent(self) -> Sent:
        """What has been published since the last call. Latched topics are named every time, for a restarted node."""
        sent = self._sent
        self._sent = {name: when for name, when in sent.items() if name in self._latched}
        return sent

    def receive(self, sent: Sent) -> Iterator[float]:
        """Wait for the messages that `sent` names, and pass them on. It yields the seconds to wait."""
        self._look_for_outsiders()
        due = [(inbox, sent[inbox.name]) for inbox in self._inboxes if inbox.name in sent]
        for inbox, when in due:
            if not (yield from wait_until(partial(inbox.has, when))):
                self._node.get_logger().warning(
                    f"a message on {inbox.name} was lost; this run is not repeatable"
                )
        for inbox in self._inboxes:
            inbox.pass_on()

    def _look_for_outsiders(self) -> None:
        if time.monotonic() - self._looked > _LOOK_PERIOD:
            self._looked = time.monotonic()
            for inbox in self._inboxes:
                inbox.open_for_outsiders()


class _NeverExecuted(MutuallyExclusiveCallbackGroup):
    """The executor leaves this group's subscriptions alone."""

    def can_execute(self, entity: Any) -> bool:
        return False


class _Inbox:
    """Holds a topic's messages back until their step.

    Users do not keep step, so what they send counts in the first step after its arrival.
    A step does wait for what the simulator sends as a user.
    """

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        callback: Callable[[Any], object],
        qos: QoSProfile | int,
    ) -> None:
        self._node = node
        self._kind = kind
        self._topic = topic
        self._callback = callback
        self._usual_qos = qos
        self._opened = (
            0 if _is_latched(topic) else time.time_ns()
        )  # Older messages were for an earlier node.
        self._newest = self._opened
        self._waiting: deque[Any] = deque(maxlen=_READER_DEPTH)
        self._is_held = not _comes_from_users(topic)
        self._is_open_to_all = False
        self._group = _NeverExecuted()
        self._subscribe()
        self.name: str = self._subscription.topic_name

    def has(self, when: int) -> bool:
        """Whether the message that was published at that time has come. Later ones are left for their own step."""
        while self._is_held and self._newest < when:
            with self._subscription.handle:
                taken = self._subscription.handle.take_message(self._kind, False)
            if taken is None:
                break
            published = taken[1]["source_timestamp"]
            self._newest = max(self._newest, published)
            if published > self._opened:
                self._waiting.append(taken[0])
        return self._newest >= when or self._is_open_to_all

    def pass_on(self) -> None:
        while self._waiting:
            self._callback(self._waiting.popleft())

    def open_for_outsiders(self) -> None:
        """Take the topic out of the lockstep if it has a publisher that does not keep step."""
        if not self._is_held:
            return
        publishers = self._node.get_publishers_info_by_topic(self.name)
        if outsiders := [p.node_name for p in publishers if p.qos_profile.lifespan != _MARK]:
            self._node.get_logger().info(
                f"{self.name} leaves the lockstep, since {outsiders[0]} publishes it too"
            )
            self._node.destroy_subscription(self._subscription)
            self._is_held = False
            self._is_open_to_all = True
            self._subscribe()

    def _subscribe(self) -> None:
        self._subscription = self._node.create_subscription(
            self._kind,
            self._topic,
            self._hear,
            kept(_READER_DEPTH) if self._is_held else self._usual_qos,
            callback_group=self._group if self._is_held else None,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def _hear(self, message: Any, info: Mapping[str, int]) -> None:
        self._newest = max(self._newest, info["source_timestamp"])
        self._waiting.append(message)
