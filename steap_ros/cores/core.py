"""What all cores share, and what a carrier hands to each."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, Protocol

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.timing import Clock, Timer
from steap_ros.errors import InputError
from steap_ros.messages.readings import JointStates, Odometry
from steap_ros.planning.executors import Executor
from steap_ros.robot.model import Robot
from steap_ros.sensors.robot_state import JointMerger, require_present
from steap_ros.settings import Settings


class Level(IntEnum):
    """As in diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Status:
    """What a core is doing, or waiting for."""

    level: Level
    message: str
    values: dict[str, Any] = field(default_factory=dict)


class Transport(Protocol):
    """Where a core's messages go."""

    def publish(self, topic: str, message: Any) -> None: ...

    def count_subscriptions(self, topic: str) -> int: ...

    def is_delivered(self, topic: str) -> bool:
        """Whether all that was published on it has arrived."""


class StateStore(Protocol):
    """What a core leaves for the one that is restarted in its place."""

    def keep(self, name: str, content: bytes) -> None: ...

    def recall(self, name: str) -> bytes | None: ...

    def forget(self, name: str) -> None: ...


class Log(Protocol):
    def write(self, level: Level, text: str) -> None: ...

    def log_dropped(self, subject: str, text: str) -> None:
        """Report an error that may come with every message on a subject. Repeats are not logged."""


@dataclass(frozen=True)
class Host:
    """All that a core knows of the program that it runs in."""

    clock: Clock
    executor: Executor
    transport: Transport
    store: StateStore
    log: Log


class Core:
    """A carrier calls `receive` with each message, and runs the `timers`. All of that happens in one thread."""

    name: ClassVar[str]

    def __init__(self, robot: Robot, settings: Settings, host: Host) -> None:
        self.robot = robot
        self.settings = settings
        self.host = host
        self.timers: list[Timer] = []
        # With its robot and its settings, a core may have no use for some of what the table gives it.
        self.topics = [
            name for name, topic in wiring.TOPICS.items() if self.name in topic.subscribers
        ]
        if robot.is_fixed:
            self._ignore(wiring.ODOMETRY)
        self._joint_merger = JointMerger(robot)

    def receive(self, topic: str, message: Any) -> None:
        """Take a message on one of its `topics`. One that cannot be used is dropped, and reported."""
        try:
            getattr(self, wiring.TOPICS[topic].subscribers[self.name])(message)
        except InputError as error:
            self.host.log.log_dropped(topic, f"{topic}: {error}")

    def queue_depth(self, topic: str) -> int:
        """How many of a topic's messages should wait for it while it is busy."""
        return wiring.TOPICS[topic].depth

    def status(self) -> Status:
        raise NotImplementedError

    def shut_down_steps(self) -> Iterator[float]:
        """Do what is left to do at a shutdown. It yields the seconds that the carrier should wait in between."""
        yield from ()

    def on_odometry(self, message: Odometry) -> None:
        require_present(message.stamp, self.host.clock.now())
        self._add_odometry(message.stamp, message.T_odom_base)

    def on_joint_states(self, message: JointStates) -> None:
        require_present(message.stamp, self.host.clock.now())
        if self.robot.is_fixed:  # It has no odometry, and is at its origin at each joint state.
            self._add_odometry(message.stamp, np.zeros(3))
        if merged := self._joint_merger.add(message):
            self._add_joints(*merged)

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        raise NotImplementedError

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        raise NotImplementedError

    def _ignore(self, *topics: str) -> None:
        self.topics = [topic for topic in self.topics if topic not in topics]
