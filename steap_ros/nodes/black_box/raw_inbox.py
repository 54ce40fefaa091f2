"""Subscriptions whose messages are collected in batches, and are never decoded.

A spin of rclpy's executor for each message would cost many times as much.
"""

import bisect
import time
from collections.abc import Iterator

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock

from steap_ros.nodes.common.lockstep.mailbox import NeverExecuted
from steap_ros.nodes.common.node import sensor_qos, take_queued
from steap_ros.nodes.common.qos_events import no_subscription_events
from steap_ros.recordings.black_box.ring import NANOSECONDS, Message

_CLOCK_TOPIC = "/clock"
_CLOCK_DEPTH = 1000  # messages


class RawInbox:
    """Takes serialized messages from DDS, and says when each arrived on the nodes' clock."""

    def __init__(self, node: Node) -> None:
        self.types: dict[str, type] = {}  # by topic
        self._node = node
        self._group = NeverExecuted()
        self._subscriptions: dict[str, Subscription] = {}
        self._clock: Subscription | None = None
        self._ticks = [(0, 0)]  # each recent message on /clock: its arrival, and what it says
        if node.get_parameter("use_sim_time").value:
            for subscription in list(node.subscriptions):
                if subscription.topic == _CLOCK_TOPIC:
                    node.destroy_subscription(subscription)
            self._clock = self._create(Clock, _CLOCK_TOPIC, sensor_qos(_CLOCK_DEPTH))

    @property
    def now_ns(self) -> int:
        """The time on the nodes' clock. A simulated one is as of the last `take`."""
        return self._ticks[-1][1] if self._clock else time.time_ns()

    def subscribe(self, message_type: type, topic: str, qos: QoSProfile) -> None:
        """Add a topic, unless it has been added."""
        if topic not in self.types:
            self.types[topic] = message_type
            self._subscriptions[topic] = self._create(message_type, topic, qos)

    def take(self) -> list[Message]:
        """The messages since the last call, in the order of their arrival."""
        arrivals = [
            Message(arrival_ns, topic, data)
            for topic, subscription in self._subscriptions.items()
            for arrival_ns, data in _take_all(subscription)
        ]
        arrivals.sort(key=lambda message: message.time_ns)
        if not self._clock:
            return arrivals
        del self._ticks[:-_CLOCK_DEPTH]
        for arrival_ns, data in _take_all(self._clock):
            stamp = deserialize_message(data, Clock).clock
            self._ticks.append((arrival_ns, stamp.sec * NANOSECONDS + stamp.nanosec))
        return [one._replace(time_ns=self._simulated_time(one.time_ns)) for one in arrivals]

    def _simulated_time(self, arrival_ns: int) -> int:
        count = bisect.bisect_right(self._ticks, arrival_ns, key=lambda tick: tick[0])
        return self._ticks[max(count - 1, 0)][1]

    def _create(self, message_type: type, topic: str, qos: QoSProfile) -> Subscription:
        return self._node.create_subscription(
            message_type,
            topic,
            lambda message: None,
            qos,
            callback_group=self._group,
            event_callbacks=no_subscription_events(),
            raw=True,
        )


def _take_all(subscription: Subscription) -> Iterator[tuple[int, bytes]]:
    """Each waiting message, with the system time of its arrival in nanoseconds."""
    for data, info in take_queued(subscription, raw=True):
        yield info["received_timestamp"] or time.time_ns(), data  # Some middlewares give 0.
