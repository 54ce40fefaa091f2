"""The persistent state, the logs and the drivers of cores that share one process."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from steap_ros.cores.core import Level
from steap_ros.cores.timing import Clock

_MAX_LOG_ENTRIES = 1000  # for each core


@dataclass
class MemoryStore:
    """A `StateStore` in memory."""

    contents: dict[str, bytes] = field(default_factory=dict)

    def save(self, name: str, content: bytes) -> None:
        self.contents[name] = content

    def load(self, name: str) -> bytes | None:
        return self.contents.get(name)

    def delete(self, name: str) -> None:
        self.contents.pop(name, None)


class LogEntry(NamedTuple):
    """One line of a `MemoryLog`."""

    time: float  # seconds on the steady clock
    level: Level
    text: str


class MemoryLog:
    """A `Log` that keeps its latest `entries` in memory."""

    def __init__(self, clock: Clock) -> None:
        self.entries: deque[LogEntry] = deque(maxlen=_MAX_LOG_ENTRIES)
        self._clock = clock
        self._last_errors: dict[str, str] = {}

    def write(self, level: Level, text: str) -> None:
        self.entries.append(LogEntry(self._clock.steady(), level, text))

    def report_error(self, subject: str, text: str) -> None:
        if self._last_errors.get(subject) != text:
            self._last_errors[subject] = text
            self.write(Level.ERROR, text)


@dataclass
class LocalDrivers:
    """A `DriverState` that is set by hand.

    The program that owns the graph forwards the commands to the robot. It can report here that
    they would not be executed.
    """

    is_base_connected: bool = True
    is_arm_connected: bool = True
    fault: str | None = None

    def has_base(self) -> bool:
        return self.is_base_connected

    def has_arm(self) -> bool:
        return self.is_arm_connected

    def problem(self) -> str | None:
        return self.fault
