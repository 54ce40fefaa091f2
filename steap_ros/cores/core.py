"""The base class of the cores, and the interfaces through which a core reaches its host."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, Protocol

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.management.managed_state import ManagedState
from steap_ros.cores.timing import Clock, Timer
from steap_ros.errors import InputError
from steap_ros.messages.node_state import LifecycleState, NodeState
from steap_ros.messages.readings import JointStates, Odometry
from steap_ros.planning.executors import Executor
from steap_ros.robot.model import Robot
from steap_ros.sensors.live_robot import LiveRobot
from steap_ros.sensors.robot_state import JointMerger, check_not_in_future
from steap_ros.settings import Settings

MAX_READING_RATE = 15.0  # Hz from each sensor, for the stop zone and for the live map


class Level(IntEnum):
    """The severity of a status or a log entry, numbered as in diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Status:
    """A core's diagnostics: what it is doing, or what it is waiting for."""

    level: Level
    message: str
    values: dict[str, Any] = field(default_factory=dict)


class Transport(Protocol):
    """The publishers of a core."""

    def publish(self, topic: str, message: Any) -> None: ...

    def count_subscriptions(self, topic: str) -> int: ...

    def is_delivered(self, topic: str) -> bool:
        """Whether every message published on the topic has reached its subscribers."""


class StateStore(Protocol):
    """Persistent state, which a core finds again after it has been restarted."""

    def save(self, name: str, content: bytes) -> None: ...

    def load(self, name: str) -> bytes | None:
        """The content that was saved under this name, or None if there is none."""

    def delete(self, name: str) -> None: ...


class Log(Protocol):
    """The logger of a core."""

    def write(self, level: Level, text: str) -> None: ...

    def report_error(self, subject: str, text: str) -> None:
        """Report an error that may recur with every message, without logging its repeats.

        The `subject`, such as a topic's name, says which errors count as repeats of each other.
        """


@dataclass(frozen=True)
class Host:
    """Everything that a core knows of the program that runs it: a ROS node or a `LocalGraph`."""

    clock: Clock
    executor: Executor
    transport: Transport
    store: StateStore
    log: Log
    reports_all_joints: bool = False  # as in `LiveRobot`; it depends on the drivers
    autostart: bool = True  # If false, the core begins unconfigured.


class Core:
    """The logic of one node.

    The host calls `receive` with each message on the `subscribed_topics`, and runs the `timers`.
    All of that happens in one thread, and goes on in every lifecycle state.
    """

    name: ClassVar[str]

    def __init__(self, robot: Robot, settings: Settings, host: Host) -> None:
        self.robot = robot  # as it was loaded
        self.model = LiveRobot(robot, host.reports_all_joints)
        self.host = host
        self.managed = ManagedState(self.name, settings, host.autostart)
        self.settings_callbacks: list[Callable[[], None]] = []  # called after each change
        self._state_key = f"{self.name}_state"  # in the persistent state
        if saved := host.store.load(self._state_key):
            self.managed.restore(saved)
            self._log_settings(self.managed.own.changes, "it keeps from before its restart that ")
        host.transport.publish(wiring.NODE_STATES[self.name], self.managed.own)
        self.timers: list[Timer] = []
        self.subscribed_topics = [
            name for name, topic in wiring.TOPICS.items() if self.name in topic.subscribers
        ]
        if robot.is_fixed:
            self._skip_topics(wiring.ODOMETRY)
        self._joint_merger = JointMerger(robot)

    @property
    def settings(self) -> Settings:
        """The settings of the launch, with all changes since."""
        return self.managed.settings

    @property
    def is_active(self) -> bool:
        return self.managed.own.is_active

    def enter(self, state: LifecycleState) -> None:
        """Go to a lifecycle state. Leaving the active one stops the robot, and ends its goal."""
        was_active = self.is_active
        self.managed.enter(state)
        self._on_transition(was_active)
        self._announce()
        self.host.log.write(Level.OK, self.managed.own.describe())

    def change_settings(self, changes: Mapping[str, Any]) -> None:
        """Change live settings of this core's section, which have dotted names.

        If one is refused, this raises `InputError` and changes nothing.
        """
        self.managed.change(changes)
        self._on_settings_changed()
        self._announce()
        self._log_settings({name: self.managed.own.changes[name] for name in changes})

    def receive(self, topic: str, message: Any) -> None:
        """Pass a message to the topic's callback. An invalid message is dropped and reported."""
        callback = getattr(self, wiring.TOPICS[topic].subscribers[self.name])
        try:
            callback(message)
        except InputError as error:
            self.host.log.report_error(topic, f"{topic}: {error}")

    def queue_depth(self, topic: str) -> int:
        """How many messages of a topic are queued while this core is busy."""
        return wiring.TOPICS[topic].depth

    def status(self) -> Status:
        """The core's current diagnostics."""
        own = self.managed.own
        return self._status() if own.is_active else Status(Level.WARN, own.describe())

    def shutdown_steps(self) -> Iterator[float]:
        """Shut down in steps. Yields the seconds that the host should wait before the next step."""
        yield from ()

    def on_node_state(self, state: NodeState) -> None:
        if self.managed.follow(state):
            self._on_settings_changed()

    def on_odometry(self, message: Odometry) -> None:
        check_not_in_future(message.stamp, self.host.clock.now())
        self._add_odometry(message.stamp, message.T_odom_base)

    def on_joint_states(self, message: JointStates) -> None:
        check_not_in_future(message.stamp, self.host.clock.now())
        if self.robot.is_fixed:
            # A fixed base has no odometry, so each joint state also reports it at the origin.
            self._add_odometry(message.stamp, np.zeros(3))
        merged = self._joint_merger.add(message)
        if self.model.add_joint_states(message):
            self._on_shape_changed()
        if merged:
            self._add_joints(*merged)

    def _status(self) -> Status:
        """The diagnostics of the active core."""
        raise NotImplementedError

    def _on_transition(self, was_active: bool) -> None:
        """The lifecycle state has changed."""

    def _apply_settings(self) -> None:
        """Pass the changed `settings` on to every part that holds a live one."""

    def _on_settings_changed(self) -> None:
        self._apply_settings()
        for callback in self.settings_callbacks:
            callback()

    def _announce(self) -> None:
        self.host.transport.publish(wiring.NODE_STATES[self.name], self.managed.own)
        self.host.store.save(self._state_key, self.managed.to_bytes())

    def _log_settings(self, values: Mapping[str, float], prefix: str = "") -> None:
        for name, value in values.items():
            self.host.log.write(Level.OK, f"{prefix}{name} is {value:g}")

    def _on_shape_changed(self) -> None:
        """An unplanned joint has moved, and `model.robot` is a new object."""

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        raise NotImplementedError

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        raise NotImplementedError

    def _skip_topics(self, *topics: str) -> None:
        """Do not subscribe to topics that are of no use with this robot and these settings."""
        self.subscribed_topics = [topic for topic in self.subscribed_topics if topic not in topics]
