"""Find what is wrong with a node's topics and clock, and describe it so that users can fix it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

_CHECK_PERIOD = 1.0  # seconds
_MIN_CHECK_INTERVAL = 0.9 * _CHECK_PERIOD  # seconds, which allows for the jitter of the caller
_BUSY_CHECK_INTERVAL = 5 * _CHECK_PERIOD  # seconds between checks while the node is busy
_STARTUP_CHECKS = 3  # During these first checks, other nodes may still be starting.
_MAX_CLOCK_SKEW = 0.3  # seconds


@dataclass
class SubscriptionStats:
    """What has arrived on one subscription."""

    topic: str  # the fully resolved name
    type_name: str
    is_required: bool
    last_arrival: float = -math.inf  # seconds on the steady clock
    # The stamp age nearest to zero since the last check, because one late message proves nothing.
    min_age: float = math.inf  # seconds
    was_skewed: bool = False  # at the last check

    def record(self, arrival: float, age: float) -> None:
        """Record a message's arrival time and the age of its stamp, or infinity if it has none."""
        self.last_arrival = arrival
        self.min_age = min(self.min_age, age, key=abs)


class ConnectionDiagnostics:
    """Detects a stopped clock, clock skew, silent topics, and mismatches of type or QoS."""

    def __init__(self, node: Node, steady: Callable[[], float], logs: bool = True) -> None:
        self._logs = logs
        self._node = node
        self._steady = steady
        self._stats: list[SubscriptionStats] = []
        self._problems: list[str] = []
        self._check_count = 0
        self._last_check_time = -math.inf
        self._last_call_time = -math.inf
        self._last_ros_time_ns = 0

    def monitor(self, topic: str, message_type: type, is_required: bool) -> SubscriptionStats:
        """Start to monitor a subscription. Its callback has to `record` each message."""
        package = message_type.__module__.split(".")[0]
        type_name = f"{package}/msg/{message_type.__name__}"
        stats = SubscriptionStats(self._node.resolve_topic_name(topic), type_name, is_required)
        self._stats.append(stats)
        return stats

    def problems(self) -> list[str]:
        """The current problems. With `logs`, each is also logged when it first appears.

        Call this twice a second. A longer gap means that the node was busy and has yet to process
        its queued messages, so the check is postponed.
        """
        now = self._steady()
        was_busy = now - self._last_call_time > _CHECK_PERIOD
        self._last_call_time = now
        interval = _BUSY_CHECK_INTERVAL if was_busy else _MIN_CHECK_INTERVAL
        if now - self._last_check_time > interval:
            self._last_check_time = now
            self._check()
        return self._problems

    def _check(self) -> None:
        self._check_count += 1
        results = [
            self._check_clock(),
            *map(self._check_skew, self._stats),
            *self._check_subscriptions_match(),
            *self._check_publishers_match(),
            *map(self._check_silence, self._stats),
        ]
        known_headlines = {_headline(problem) for problem in self._problems}
        self._problems = list(dict.fromkeys(filter(None, results)))
        for problem in self._problems:
            if self._logs and _headline(problem) not in known_headlines:
                self._node.get_logger().warning(problem)

    def _check_clock(self) -> str | None:
        previous_ns = self._last_ros_time_ns
        self._last_ros_time_ns = self._node.get_clock().now().nanoseconds
        if previous_ns != self._last_ros_time_ns or self._check_count <= _STARTUP_CHECKS:
            return None
        cause = "/clock has paused" if previous_ns else "use_sim_time is set, but no /clock comes"
        return f"the clock stands still: {cause}"

    def _check_skew(self, stats: SubscriptionStats) -> str | None:
        """Report stamps that were far from the node's clock at two checks in a row."""
        age = stats.min_age
        is_skewed = _MAX_CLOCK_SKEW < abs(age) < math.inf
        is_persistent = is_skewed and stats.was_skewed
        stats.min_age = math.inf
        stats.was_skewed = is_skewed
        if not is_persistent:
            return None
        side = "behind" if age > 0 else "ahead of"
        return (
            f"the clocks disagree on {stats.topic}: its stamps are {abs(age):.1f} s {side} "
            "this node's clock; check use_sim_time and the machines' clocks"
        )

    def _check_silence(self, stats: SubscriptionStats) -> str | None:
        is_active = self._steady() - stats.last_arrival < _CHECK_PERIOD
        if not stats.is_required or is_active or self._check_count <= _STARTUP_CHECKS:
            return None
        has_publisher = self._node.count_publishers(stats.topic)
        cause = "its publisher is silent" if has_publisher else "nothing publishes it"
        symptom = "has arrived" if math.isinf(stats.last_arrival) else "arrives any more"
        return f"nothing {symptom} on {stats.topic}: {cause}"

    def _check_subscriptions_match(self) -> Iterator[str | None]:
        """Compare this node's silent subscriptions with their publishers."""
        silent_types = {
            stats.topic: stats.type_name
            for stats in self._stats
            if self._steady() - stats.last_arrival > _CHECK_PERIOD
        }
        for subscription in self._node.subscriptions:
            topic = subscription.topic_name
            if topic not in silent_types:
                continue
            expected = silent_types[topic]
            for publisher in self._node.get_publishers_info_by_topic(topic):
                sent = publisher.topic_type
                if sent != expected:
                    yield f"the types differ on {topic}: {sent} is sent, {expected} expected"
                yield _qos_mismatch(topic, publisher.qos_profile, subscription.qos_profile)

    def _check_publishers_match(self) -> Iterator[str | None]:
        """Compare this node's publishers with their subscriptions, if some have not matched."""
        for publisher in self._node.publishers:
            topic = publisher.topic_name
            if self._node.count_subscribers(topic) > publisher.get_subscription_count():
                for subscription in self._node.get_subscriptions_info_by_topic(topic):
                    yield _qos_mismatch(topic, publisher.qos_profile, subscription.qos_profile)


def _headline(problem: str) -> str:
    """The part before the colon, which stays the same while a problem's details change."""
    return problem.partition(": ")[0]


def _qos_mismatch(topic: str, offered: QoSProfile, requested: QoSProfile) -> str | None:
    if (
        offered.reliability == ReliabilityPolicy.BEST_EFFORT
        and requested.reliability == ReliabilityPolicy.RELIABLE
    ):
        cause = "it is published best effort, but subscribed to as reliable"
    elif (
        offered.durability == DurabilityPolicy.VOLATILE
        and requested.durability == DurabilityPolicy.TRANSIENT_LOCAL
    ):
        cause = "it is published volatile, but subscribed to as transient local"
    else:
        return None
    return f"a QoS mismatch on {topic}: {cause}"
