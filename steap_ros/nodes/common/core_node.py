"""A ROS node that carries one core: it converts messages and runs timers, as the cores' table says."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import QoSProfile

from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host, Level
from steap_ros.nodes.common.lockstep.participant import Participant
from steap_ros.nodes.common.node import LATCHED, SteapNode, sensor_qos
from steap_ros.nodes.common.persistent_state import PersistentState
from steap_ros.nodes.common.robot_state import declare_robot
from steap_ros.nodes.common.topic_types import DROPPED, Codec, codecs_of
from steap_ros.planning.executors import SimulatedExecutor, ThreadExecutor

_MIN_SENT_DEPTH = 10  # for outside subscribers that want every message


class CoreNode(SteapNode):
    """Make a core with the `robot`, the `settings` and the `host`, `connect` it, and `start` it."""

    def __init__(self, name: str, *sections: str) -> None:
        super().__init__(name, *sections, can_keep_step=True)
        self.robot = declare_robot(self)
        self._codecs = codecs_of(self, self.robot)
        self.transport = RosTransport(self, name, self._codecs)
        executor = SimulatedExecutor(self.now) if self.mail else ThreadExecutor()
        self._member: Participant | None = None
        self.host = Host(self, executor, self.transport, PersistentState(self), _RosLog(self))

    def connect(self, core: Core) -> None:
        """Subscribe. Call it before any slow warming up, so that what users send meanwhile waits for the core."""
        self._core = core
        needed = {
            wiring.ODOMETRY,
            wiring.TRAJECTORY,
            *([wiring.JOINT_STATES] if self.robot.joint_names else []),
        }
        for topic in core.topics:
            codec, qos = self._codecs[topic], _subscriber_qos(topic, core)
            codec.prepare()
            self.listen(codec.kind, topic, partial(self._hear, topic), qos, needed=topic in needed)

    def start(self) -> None:
        """Run the core's timers from now on."""
        if self.mail:
            self._member = Participant(
                self, self._core.name, self.mail, self._poll_timers, self.has_goal
            )
            return
        for timer in self._core.timers:
            self.create_timer(
                timer.period, timer.work, clock=self.wall_clock if timer.is_steady else None
            )

    def has_goal(self) -> bool:
        return False

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        status = self._core.status()
        return bytes([status.level]), status.message, status.values

    def stop(self) -> None:
        if self._member:
            self._member.leave()
        for pause in self._core.shut_down_steps():
            time.sleep(pause)

    def _hear(self, topic: str, message: Any) -> None:
        if (plain := self._codecs[topic].read(message)) is DROPPED:
            return
        self._core.receive(topic, plain)
        if not self.mail:
            for timer in self._core.timers:
                if timer.is_urgent():
                    timer.work()

    def _poll_timers(self) -> None:
        for timer in self._core.timers:
            timer.poll(self)


class RosTransport:
    """Publishes what the table has a core send. A topic in `diversions` goes to that function instead."""

    def __init__(self, node: SteapNode, sender: str, codecs: dict[str, Codec]) -> None:
        self.diversions: dict[str, Callable[[Any], None]] = {}
        self._codecs = codecs
        self._publishers = {
            topic: node.create_publisher(codec.kind, topic, _sender_qos(topic))
            for topic, codec in codecs.items()
            if sender in wiring.TOPICS[topic].publishers
        }

    def publish(self, topic: str, message: Any) -> None:
        if topic in self.diversions:
            self.diversions[topic](message)
        else:
            self._publishers[topic].publish(self._codecs[topic].write(message))

    def count_subscriptions(self, topic: str) -> int:
        return self._publishers[topic].get_subscription_count()

    def is_delivered(self, topic: str) -> bool:
        return self._publishers[topic].wait_for_all_acked(Duration(nanoseconds=0))


class _RosLog:
    def __init__(self, node: SteapNode) -> None:
        self._node = node

    def write(self, level: Level, text: str) -> None:
        logger = self._node.get_logger()
        # rclpy ties a severity to the line that logs.
        if level is Level.OK:
            logger.info(text)
        elif level is Level.WARN:
            logger.warning(text)
        else:
            logger.error(text)

    def log_dropped(self, subject: str, text: str) -> None:
        self._node.log_dropped(subject, text)


def _sender_qos(topic: str) -> QoSProfile | int:
    """Always reliable, so that any subscriber matches."""
    entry = wiring.TOPICS[topic]
    return (
        LATCHED if entry.delivery is wiring.Delivery.LATCHED else max(entry.depth, _MIN_SENT_DEPTH)
    )


def _subscriber_qos(topic: str, core: Core) -> QoSProfile | int:
    delivery, depth = wiring.TOPICS[topic].delivery_to(core.name), core.queue_depth(topic)
    if delivery is wiring.Delivery.LATCHED:
        return LATCHED
    return sensor_qos(depth) if delivery is wiring.Delivery.BEST_EFFORT else depth
