"""What is wrong with a node's connections, in words that name the remedy."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

_PERIOD = 1.0  # seconds between examinations
_GRACE = 3  # examinations, for which other nodes may still be starting
_MAX_SKEW = 0.3  # seconds


@dataclass
class Traffic:
    """What has come on one subscription."""

    name: str
    kind: str
    needed: bool
    last: float = -math.inf  # on the steady clock
    least_age: float = (
        math.inf
    )  # of its stamps since the last examination; one late message proves nothing
    was_skewed: bool = False

    def note(self, arrival: float, age: float) -> None:
        self.last = arrival
        self.least_age = min(self.least_age, age, key=abs)


class ConnectionDiagnostics:
    def __init__(self, node: Node, steady: Callable[[], float]) -> None:
        self._steady = steady
        self._node, self._examinations, self._clock = node, 0, 0
        self._traffic: list[Traffic] = []
        self._findings: list[str] = []
        self._examined = self._asked = -math.inf

    def watch(self, topic: str, kind: type, needed: bool) -> Traffic:
        name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
        self._traffic.append(Traffic(self._node.resolve_topic_name(topic), name, needed))
        return self._traffic[-1]

    def findings(self) -> list[str]:
        """Each is also logged, once. Call it twice a period: after a longer gap, this node has yet to read its mail."""
        was_busy, self._asked = self._steady() - self._asked > _PERIOD, self._steady()
        if self._asked - self._examined > (5 if was_busy else 0.9) * _PERIOD:
            self._examined, self._examinations = self._steady(), self._examinations + 1
            found = [self._stopped_clock(), *map(self._skew, self._traffic), *self._mismatches()]
            found += [self._silence(traffic) for traffic in self._traffic]
            before, self._findings = self._findings, list(dict.fromkeys(filter(None, found)))
            for text in self._findings:
                if text.partition(": ")[0] not in (old.partition(": ")[0] for old in before):
                    self._node.get_logger().warning(text)
        return self._findings

    def _stopped_clock(self) -> str | None:
        before, self._clock = self._clock, self._node.get_clock().now().nanoseconds
        if before != self._clock or self._examinations <= _GRACE:
            return None
        return "the clock stands still: " + (
            "/clock has paused" if before else "use_sim_time is set, but no /clock comes"
        )

    def _skew(self, traffic: Traffic) -> str | None:
        age, before = traffic.least_age, traffic.was_skewed
        traffic.least_age, traffic.was_skewed = math.inf, _MAX_SKEW < abs(age) < math.inf
        if not (before and traffic.was_skewed):
            return None
        side = "behind" if age > 0 else "ahead of"
        return (
            f"the clocks disagree on {traffic.name}: its stamps are {abs(age):.1f} s {side} "
            "this node's clock; check use_sim_time and the machines' clocks"
        )

    def _silence(self, traffic: Traffic) -> str | None:
        if (
            not traffic.needed
            or self._steady() - traffic.last < _PERIOD
            or self._examinations <= _GRACE
        ):
            return None
        cause = (
            "its publisher is silent"
            if self._node.count_publishers(traffic.name)
            else "nothing publishes it"
        )
        return f"nothing {'has arrived' if math.isinf(traffic.last) else 'arrives any more'} on {traffic.name}: {cause}"

    def _mismatches(self) -> list[str | None]:
        """Between this node's quiet subscriptions and their publishers, and between its publishers and others."""
        node, found = self._node, list[str | None]()
        quiet = {
            traffic.name: traffic
            for traffic in self._traffic
            if self._steady() - traffic.last > _PERIOD
        }
        for own in node.subscriptions:
            for other in (
                node.get_publishers_info_by_topic(own.topic_name) if own.topic_name in quiet else ()
            ):
                if other.topic_type != (kind := quiet[own.topic_name].kind):
                    found.append(
                        f"the types differ on {own.topic_name}: {other.topic_type} is sent, {kind} expected"
                    )
                found.append(_qos_mismatch(own.topic_name, other.qos_profile, own.qos_profile))
        for own in node.publishers:
            if node.count_subscribers(own.topic_name) > own.get_subscription_count():
                for other in node.get_subscriptions_info_by_topic(own.topic_name):
                    found.append(_qos_mismatch(own.topic_name, own.qos_profile, other.qos_profile))
        return found


def _qos_mismatch(topic: str, offered: QoSProfile, asked: QoSProfile) -> str | None:
    if (offered.reliability, asked.reliability) == (
        ReliabilityPolicy.BEST_EFFORT,
        ReliabilityPolicy.RELIABLE,
    ):
        return (
            f"a QoS mismatch on {topic}: it is published best effort, but subscribed to as reliable"
        )
    if (offered.durability, asked.durability) == (
        DurabilityPolicy.VOLATILE,
        DurabilityPolicy.TRANSIENT_LOCAL,
    ):
        return f"a QoS mismatch on {topic}: it is published volatile, but subscribed to as transient local"
    return None
