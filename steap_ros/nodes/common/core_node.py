"""The ROS node that hosts a core: it converts messages and runs timers, as `wiring.TOPICS` says."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from lifecycle_msgs.msg import State
from rcl_interfaces.msg import SetParametersResult
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile

from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host, Level
from steap_ros.messages.node_state import LifecycleState
from steap_ros.nodes.black_box.feed import Feed
from steap_ros.nodes.common.lockstep.participant import Participant
from steap_ros.nodes.common.management.lifecycle import Lifecycle
from steap_ros.nodes.common.management.parameters import set_on_core, show_settings
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS, SteapNode, sensor_qos
from steap_ros.nodes.common.persistent_state import PersistentState
from steap_ros.nodes.common.robot_state import declare_robot
from steap_ros.nodes.common.topic_types import DROPPED, Codec, create_codecs
from steap_ros.planning.executors import SimulatedExecutor, ThreadExecutor
from steap_ros.settings import Settings

_MIN_PUBLISHER_DEPTH = 10  # messages, for external subscribers that want every one


class CoreNode(Lifecycle, SteapNode):
    """The base class of the mapper, localizer, planner and hardware nodes: a lifecycle node.

    A subclass creates its core from the `robot`, the `settings` and the `host`, and then calls
    `connect` and `start`.
    """

    def __init__(self, name: str, *sections: str) -> None:
        SteapNode.__init__(self, name, *sections, supports_lockstep=True)
        Lifecycle.__init__(self)
        self.robot = declare_robot(self)
        self._codecs = create_codecs(self, self.robot)
        self._black_box = Feed(self, name, self._codecs)
        self.transport = RosTransport(self, name, self._codecs, self._black_box)
        executor = SimulatedExecutor(self.now) if self.mailbox else ThreadExecutor()
        self._participant: Participant | None = None
        self.host = Host(
            self,
            executor,
            self.transport,
            PersistentState(self),
            _RosLog(self),
            self.settings.drivers.reports_all_joints,
            self.parameter("autostart", True, "Become active without a lifecycle manager"),
        )

    @property
    def is_active(self) -> bool:
        return bool(self.lifecycle_state.id == State.PRIMARY_STATE_ACTIVE)

    def connect(self, core: Core) -> None:
        """Create the core's subscriptions.

        Call this before any slow warm-up, so that what users publish meanwhile is queued.
        """
        self._core = core
        self._black_box.watch(core)
        required = {wiring.ODOMETRY, wiring.TRAJECTORY}
        if self.robot.joint_names:
            required.add(wiring.JOINT_STATES)
        for topic in core.subscribed_topics:
            # A core that asks for a deeper queue needs every reading.
            is_deep = core.queue_depth(topic) > wiring.TOPICS[topic].depth
            for name in names_of(topic, self.settings):
                codec = self._codecs[name]
                codec.before_subscribing()
                self.listen(
                    codec.message_type,
                    name,
                    partial(self._on_message, topic, codec),
                    _subscription_qos(topic, core),
                    required=topic in required,
                    only_newest=topic in wiring.READINGS and not is_deep,
                )

    def start(self) -> None:
        """Run the core's timers, and take lifecycle transitions and parameters, from now on."""
        self.manage_lifecycle(self._core.managed.own.state, self._enter_state)
        self._core.settings_callbacks.append(self._follow_settings)
        self._follow_settings()
        if self.mailbox:
            self._participant = Participant(
                self, self._core.name, self.mailbox, self._poll_timers, self.has_goal
            )
            return
        for timer in self._core.timers:
            clock = self.wall_clock if timer.is_steady else None
            self.create_timer(timer.period, timer.callback, clock=clock)

    def set_parameters_atomically(self, parameters: list[Parameter]) -> SetParametersResult:
        """Both services that set parameters call this."""
        return set_on_core(self, self._core, parameters)

    def has_goal(self) -> bool:
        """Whether the core is working on a goal. In lockstep, the simulator is told this."""
        return False

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        status = self._core.status()
        return bytes([status.level]), status.message, status.values

    def stop(self) -> None:
        if self._participant:
            self._participant.leave()
        for pause in self._core.shutdown_steps():
            time.sleep(pause)

    def _follow_settings(self) -> None:
        self.settings = self._core.settings
        show_settings(self, self.settings)

    def _enter_state(self, state: LifecycleState) -> None:
        self._core.enter(state)
        self.publish_diagnostics()

    def _on_message(self, topic: str, codec: Codec, ros_message: Any) -> None:
        message = codec.read(ros_message)
        if message is DROPPED:
            return
        self._core.receive(topic, message)
        self._black_box.on_received(topic, ros_message)
        if not self.mailbox:
            for timer in self._core.timers:
                if timer.is_urgent():
                    timer.callback()

    def _poll_timers(self) -> None:
        for timer in self._core.timers:
            timer.poll(self)


class RosTransport:
    """A `Transport` with a ROS publisher for each topic of one core.

    The messages of a topic in `redirects` are passed to that function, and are not published.
    """

    def __init__(
        self, node: SteapNode, core_name: str, codecs: dict[str, Codec], black_box: Feed
    ) -> None:
        self._black_box = black_box
        self.redirects: dict[str, Callable[[Any], None]] = {}
        self._codecs = codecs
        self._publishers = {
            topic: node.create_publisher(codec.message_type, topic, _publisher_qos(topic))
            for topic, codec in codecs.items()
            if topic in wiring.TOPICS and core_name in wiring.TOPICS[topic].publishers
        }

    def publish(self, topic: str, message: Any) -> None:
        ros_message = None
        if topic in self.redirects:
            self.redirects[topic](message)
        else:
            ros_message = self._codecs[topic].write(message)
            self._publishers[topic].publish(ros_message)
        self._black_box.on_published(topic, message, ros_message)

    def count_subscriptions(self, topic: str) -> int:
        return self._publishers[topic].get_subscription_count()

    def is_delivered(self, topic: str) -> bool:
        return self._publishers[topic].wait_for_all_acked(Duration(nanoseconds=0))


class _RosLog:
    """A `Log` that writes to the node's logger."""

    def __init__(self, node: SteapNode) -> None:
        self._node = node

    def write(self, level: Level, text: str) -> None:
        logger = self._node.get_logger()
        # Each severity needs a call of its own, because rclpy ties it to the calling line.
        if level is Level.OK:
            logger.info(text)
        elif level is Level.WARN:
            logger.warning(text)
        else:
            logger.error(text)

    def report_error(self, subject: str, text: str) -> None:
        self._node.report_error(subject, text)


def names_of(topic: str, settings: Settings) -> list[str]:
    """The ROS topics behind one of the table. A kind of reading may have any number."""
    if topic not in wiring.READINGS:
        return [topic]
    return [one.ours for one in settings.drivers.range_topics if one.first == topic]


def _publisher_qos(topic: str) -> QoSProfile | int:
    """A publisher is always reliable, so that it matches subscriptions of either reliability."""
    entry = wiring.TOPICS[topic]
    if entry.qos is wiring.QoS.TRANSIENT_LOCAL:
        return TRANSIENT_LOCAL_QOS
    return max(entry.depth, _MIN_PUBLISHER_DEPTH)


def _subscription_qos(topic: str, core: Core) -> QoSProfile | int:
    qos = wiring.TOPICS[topic].qos_for(core.name)
    if qos is wiring.QoS.TRANSIENT_LOCAL:
        return TRANSIENT_LOCAL_QOS
    depth = core.queue_depth(topic)
    return sensor_qos(depth) if qos is wiring.QoS.BEST_EFFORT else depth
