"""The base class of all nodes: parameters, diagnostics, and subscriptions that reject bad input."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from std_msgs.msg import Header

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.nodes.common.connection_diagnostics import ConnectionDiagnostics
from steap_ros.nodes.common.conversions import to_seconds, write_header
from steap_ros.nodes.common.lockstep.mailbox import Mailbox, is_lockstep_topic
from steap_ros.nodes.common.management.parameters import describe_setting
from steap_ros.nodes.common.qos_events import no_publisher_events, no_subscription_events
from steap_ros.settings import Settings

TRANSIENT_LOCAL_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# The levels of a node's status.
OK = DiagnosticStatus.OK
WARN = DiagnosticStatus.WARN
ERROR = DiagnosticStatus.ERROR

HARDWARE_ID = "steap"  # It marks our statuses among all others on /diagnostics.
_DIAGNOSTICS_PERIOD = 0.5  # seconds
_MAX_CLOCK_LAG = 0.1  # seconds by which a stamp may be ahead before /clock is looked at
_ERROR_LIFETIME = 3.0  # seconds for which an error stays in the diagnostics


class _ReportedError(NamedTuple):
    time: float  # seconds on the steady clock
    text: str


def sensor_qos(depth: int) -> QoSProfile:
    """A best-effort QoS, with which a subscription also matches reliable publishers."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def take_queued(subscription: Subscription, raw: bool = False) -> Iterator[tuple[Any, Any]]:
    """Take each message in a subscription's queue, serialized if `raw`, with DDS's information."""
    with subscription.handle:
        for _ in range(subscription.qos_profile.depth):
            taken = subscription.handle.take_message(subscription.msg_type, raw)
            if taken is None:
                return
            yield taken


def _newest_of_each_frame(first: Any, subscription: Subscription) -> list[Any]:
    """Take the messages that are queued behind the `first`, and keep each sensor's last."""
    newest = {first.header.frame_id: first}
    for message, _ in take_queued(subscription):
        newest[message.header.frame_id] = message
    return list(newest.values())


class SteapNode(Node):
    """A node that publishes its `status` on /diagnostics.

    It declares the `frames` and the given `sections` of the settings as parameters.
    They are read-only, except for the live ones of the section that has the node's name.
    With `supports_lockstep`, it also declares the parameter `lockstep`.
    """

    mailbox: Mailbox | None = None  # In lockstep, the node's messages and its time go through this.
    # A node that only shows the others keeps silent topics and a paused clock out of the log.
    # The others report a real fault, and the lockstep pauses whenever one of them is busy.
    only_watches = False

    def __init__(
        self,
        name: str,
        *sections: str,
        namespace: str | None = None,
        supports_lockstep: bool = False,
    ) -> None:
        super().__init__(name, namespace=namespace)
        lockstep_description = "Keep step with the built-in simulator"
        if supports_lockstep and self.parameter("lockstep", False, lockstep_description):
            self.mailbox = Mailbox(self)
        self.exit_status: int | None = None  # Setting it ends the node.
        settings = self._declare_settings(name, ["frames", *sections])
        frames = settings.frames.within(self.get_namespace())
        self.settings = settings.model_copy(update={"frames": frames})
        self._connection_diagnostics = ConnectionDiagnostics(
            self, self.steady, logs=not self.only_watches
        )
        self.wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._reported_errors: dict[str, _ReportedError] = {}  # the latest of each subject
        self._diagnostics_publisher = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(_DIAGNOSTICS_PERIOD, self.publish_diagnostics, clock=self.wall_clock)

    @property
    def is_active(self) -> bool:
        """Whether it may act on the robot. Only a lifecycle node is ever not active."""
        return True

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        """The level, the message and the values for /diagnostics."""
        raise NotImplementedError

    def connection_problems(self) -> list[str]:
        """What is wrong with the clock and the topics. Each is logged when it first appears."""
        return self._connection_diagnostics.problems()

    def stop(self) -> None:
        """Clean up. This is called once when the node ends, for any reason."""

    def destroy_node(self) -> None:
        """Destroy the node's actions too.

        rclpy leaves them, and with them the connection to DDS, to the garbage collector.
        """
        super().destroy_node()
        for action in list(self.waitables):
            action.destroy()

    def parameter(self, name: str, default: Any, description: str) -> Any:
        """Declare a read-only parameter that is not among the settings, and return its value."""
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        value = self.declare_parameter(name, default, descriptor).value
        if type(value) is not type(default):
            raise InputError(
                f"the parameter '{name}' should be of type {type(default).__name__}, not {value!r}"
            )
        return value

    def now(self) -> float:
        """ROS time in seconds, which follows `use_sim_time`."""
        return self.mailbox.time if self.mailbox else self.get_clock().now().nanoseconds * 1e-9

    def steady(self) -> float:
        """Monotonic time in seconds, for watchdogs.

        It goes on when simulated time stops, unless the node is in lockstep.
        """
        return self.mailbox.time if self.mailbox else time.monotonic()

    def create_publisher(self, kind: type, topic: str, *arguments: Any, **options: Any) -> Any:
        """Create a publisher. In lockstep, the mailbox does so for the topics that take part."""
        if self.mailbox and is_lockstep_topic(topic):
            return self.mailbox.create_publisher(kind, topic)
        options.setdefault("event_callbacks", no_publisher_events())
        return super().create_publisher(kind, topic, *arguments, **options)

    def create_timer(
        self, period: float, callback: Callable[[], Any], clock: Clock | None = None
    ) -> Any:
        """Create a timer. Without `use_sim_time` it uses the steady clock, which never jumps."""
        if not clock and not self.get_parameter("use_sim_time").value:
            clock = self.wall_clock
        return super().create_timer(period, callback, clock=clock)

    def stamp_of(self, message_header: Header) -> float:
        """A message's stamp in seconds, or the current time if it has none."""
        return to_seconds(message_header.stamp) or self.now()

    def require_map_frame(self, message_header: Header) -> None:
        """Raise `InputError` unless a message is in the map frame, or names no frame."""
        frame = message_header.frame_id
        map_frame = self.settings.frames.map
        if frame.lstrip("/") not in ("", map_frame):
            raise InputError(f"the pose is in the frame '{frame}', not in '{map_frame}'")

    def locate(self, message_header: Header) -> FloatArray | None:
        """The (4, 4) T_map_frame of a message's frame, or None if that is the map frame.

        Raises `InputError` for a frame that the node cannot place. Only the planner knows others.
        """
        self.require_map_frame(message_header)
        return None

    def listen(
        self,
        message_type: type,
        topic: str,
        callback: Callable[[Any], object],
        qos: QoSProfile | int,
        required: bool = False,
        only_newest: bool = False,
    ) -> None:
        """Create a subscription whose problems show in the diagnostics.

        If `callback` raises `InputError`, the message is dropped and reported. Also reported are
        silence on a `required` topic, and stamps on a best-effort topic that are not current.
        With `only_newest`, a node that has fallen behind skips to the last message of each frame.
        """
        stats = self._connection_diagnostics.monitor(topic, message_type, required)
        is_best_effort = getattr(qos, "reliability", None) == ReliabilityPolicy.BEST_EFFORT
        checks_stamps = is_best_effort and hasattr(message_type, "header")

        def guarded_callback(message: Any) -> None:
            if checks_stamps and self.stamp_of(message.header) > self.now() + _MAX_CLOCK_LAG:
                self._catch_up_with_clock()
            age = self.now() - self.stamp_of(message.header) if checks_stamps else math.inf
            stats.record(self.steady(), age)
            try:
                callback(message)
            except InputError as error:
                self.report_error(topic, f"{topic}: {error}")

        if self.mailbox and is_lockstep_topic(topic):
            self.mailbox.subscribe(message_type, topic, guarded_callback, qos)
            return

        def on_message(first: Any) -> None:
            for message in _newest_of_each_frame(first, subscription) if only_newest else [first]:
                guarded_callback(message)

        subscription = self.create_subscription(
            message_type, topic, on_message, qos, event_callbacks=no_subscription_events()
        )

    def report_error(self, subject: str, text: str) -> None:
        """Log an error, and show it in /diagnostics for a few seconds. Repeats are not logged."""
        if self._recent_errors().get(subject) != text:
            self.get_logger().error(text)
        self._reported_errors[subject] = _ReportedError(self.steady(), text)

    def publish_diagnostics(self) -> None:
        """Publish the `status`, together with any connection problems and recent errors."""
        level, message, values = self.status()
        if problems := self.connection_problems():
            level = max(level, WARN)
            message = "; ".join([message, *problems])
        if errors := self._recent_errors():
            level = ERROR
            message = "; ".join([*errors.values(), message])
        status = DiagnosticStatus(
            level=level,
            name=self.get_fully_qualified_name(),
            message=message,
            hardware_id=HARDWARE_ID,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        diagnostics = DiagnosticArray(header=write_header(self.now(), ""), status=[status])
        self._diagnostics_publisher.publish(diagnostics)

    def _catch_up_with_clock(self) -> None:
        """Take /clock out of turn.

        After a long callback, the executor goes on to readings that have arrived meanwhile. They
        would seem to come from the future.
        """
        for subscription in self.subscriptions:
            if subscription.topic == "/clock":
                for message, _ in take_queued(subscription):
                    subscription.callback(message)

    def _recent_errors(self) -> dict[str, str]:
        cutoff = self.steady() - _ERROR_LIFETIME
        return {
            subject: error.text
            for subject, error in self._reported_errors.items()
            if error.time > cutoff
        }

    def _declare_settings(self, own_section: str, sections: list[str]) -> Settings:
        # All overrides with a dot are validated, so that a misspelt one is not silently ignored.
        overrides = {
            name: parameter.value
            for name, parameter in self._parameter_overrides.items()
            if "." in name and not name.startswith("qos_overrides")
        }
        settings = Settings.from_parameters(overrides, "parameters")
        for name, value in settings.to_parameters(*sections).items():
            descriptor = describe_setting(name, value, own_section)
            self.declare_parameter(name, value, descriptor, ignore_override=True)
        return settings
