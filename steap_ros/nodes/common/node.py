"""What all nodes share: parameters, diagnostics, and guarded subscriptions."""

import math
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header

from steap_ros.errors import InputError
from steap_ros.nodes.common.connection_diagnostics import ConnectionDiagnostics
from steap_ros.nodes.common.conversions import header, to_seconds
from steap_ros.nodes.common.lockstep.mailbox import Mailbox, is_in_step
from steap_ros.settings import Settings

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

_COMPLAINT_LASTS = 3.0  # seconds


def sensor_qos(depth: int) -> QoSProfile:
    """Best effort, which reliable publishers match too."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class SteapNode(Node):
    """Parameters are read once, at the start."""

    mail: Mailbox | None = None  # In lockstep, its messages and its time go through this.

    def __init__(
        self, name: str, *sections: str, namespace: str | None = None, can_keep_step: bool = False
    ) -> None:
        super().__init__(name, namespace=namespace)
        if can_keep_step and self.parameter(
            "lockstep", False, "Keep step with the built-in simulator"
        ):
            self.mail = Mailbox(self)
        self.exit_status: int | None = None  # Setting it ends the node.
        settings = self._declare_settings("frames", *sections)
        self.settings = settings.model_copy(
            update={"frames": settings.frames.within(self.get_namespace())}
        )
        self._health = ConnectionDiagnostics(self, self.steady)
        self.wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._complaints: dict[str, tuple[float, str]] = {}
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(0.5, self.publish_diagnostics, clock=self.wall_clock)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        """The level, the message and the values for /diagnostics."""
        raise NotImplementedError

    def stop(self) -> None:
        """Called once when the node ends, for any reason."""

    def destroy_node(self) -> None:
        """With its actions. rclpy leaves those, and so the connection to DDS, for the garbage collector to end."""
        super().destroy_node()
        for action in list(self.waitables):
            action.destroy()

    def parameter(self, name: str, default: Any, description: str) -> Any:
        """Declare a parameter that is not among the settings."""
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
        """Seconds on the node's clock, which follows `use_sim_time`."""
        return self.mail.time if self.mail else self.get_clock().now().nanoseconds * 1e-9

    def steady(self) -> float:
        """Seconds for watchdogs. This clock goes on when simulated time stops, unless the node is in lockstep."""
        return self.mail.time if self.mail else time.monotonic()

    def create_publisher(self, kind: type, topic: str, *arguments: Any, **options: Any) -> Any:
        if self.mail and is_in_step(topic):
            return self.mail.create_publisher(kind, topic)
        options.setdefault(
            "event_callbacks", PublisherEventCallbacks(use_default_callbacks=False)
        )  # as in `listen`
        return super().create_publisher(kind, topic, *arguments, **options)

    def create_timer(
        self, period: float, callback: Callable[[], Any], clock: Clock | None = None
    ) -> Any:
        """Without simulated time it runs on the steady clock, which cannot be set back."""
        simulated = self.get_parameter("use_sim_time").value
        return super().create_timer(
            period, callback, clock=clock or (None if simulated else self.wall_clock)
        )

    def stamp_of(self, head: Header) -> float:
        """A message without a stamp is taken to be new."""
        return to_seconds(head.stamp) or self.now()

    def require_map_frame(self, head: Header) -> None:
        if head.frame_id.lstrip("/") not in ("", self.settings.frames.map):
            raise InputError(
                f"the pose is in the frame '{head.frame_id}', not in '{self.settings.frames.map}'"
            )

    def listen(
        self,
        kind: type,
        topic: str,
        callback: Callable[[Any], object],
        qos: QoSProfile | int,
        needed: bool = False,
    ) -> None:
        """Subscribe. A message for which `callback` raises `InputError` is dropped, and reported.

        So is silence on a `needed` topic, and a best-effort one whose stamps are not of the present.
        """
        traffic = self._health.watch(topic, kind, needed)
        live = getattr(qos, "reliability", None) == ReliabilityPolicy.BEST_EFFORT and hasattr(
            kind, "header"
        )

        def guarded(message: Any) -> None:
            traffic.note(
                self.steady(), self.now() - self.stamp_of(message.header) if live else math.inf
            )
            try:
                callback(message)
            except InputError as error:
                self.log_dropped(topic, f"{topic}: {error}")

        if self.mail and is_in_step(topic):
            self.mail.subscribe(kind, topic, guarded, qos)
            return
        # `ConnectionDiagnostics` reports a mismatch of QoS. rclpy's own handler would slow every turn of the executor.
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        self.create_subscription(kind, topic, guarded, qos, event_callbacks=events)

    def log_dropped(self, subject: str, text: str) -> None:
        """Log an error, and show it in /diagnostics for a few seconds. Repeats are not logged."""
        if self._current_complaints().get(subject) != text:
            self.get_logger().error(text)
        self._complaints[subject] = (self.steady(), text)

    def publish_diagnostics(self) -> None:
        level, message, values = self.status()
        if findings := self._health.findings():
            level, message = max(level, WARN), "; ".join([message, *findings])
        if complaints := self._current_complaints():
            level, message = ERROR, "; ".join([*complaints.values(), message])
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        name = self.get_fully_qualified_name()
        status = DiagnosticStatus(
            level=level, name=name, message=message, hardware_id="steap", values=pairs
        )
        self._diagnostics.publish(DiagnosticArray(header=header(self.now(), ""), status=[status]))

    def _current_complaints(self) -> dict[str, str]:
        recent = self.steady() - _COMPLAINT_LASTS
        return {
            subject: text for subject, (when, text) in self._complaints.items() if when > recent
        }

    def _declare_settings(self, *sections: str) -> Settings:
        # All overrides with a dot are checked, so that a misspelt one is not passed over in silence.
        given = {
            name: parameter.value
            for name, parameter in self._parameter_overrides.items()
            if "." in name and not name.startswith("qos_overrides")
        }
        settings = Settings.from_parameters(given, "parameters")
        for name, value in settings.to_parameters(*sections).items():
            section, key = name.split(".")
            field = type(getattr(settings, section)).model_fields[key]
            limits = " to ".join(
                f"{getattr(bound, 'ge', getattr(bound, 'le', None))}" for bound in field.metadata
            )
            descriptor = ParameterDescriptor(description=field.description, read_only=True)
            descriptor.additional_constraints = "" if isinstance(value, str) else limits
            self.declare_parameter(name, value, descriptor, ignore_override=True)
        return settings
