"""What stands in for files, logs and drivers where all cores share one process."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from steap_ros.cores.core import Level
from steap_ros.cores.timing import Clock

_LOG_LENGTH = 1000  # entries of each core


@dataclass
class MemoryStore:
    contents: dict[str, bytes] = field(default_factory=dict)

    def keep(self, name: str, content: bytes) -> None:
        self.contents[name] = content

    def recall(self, name: str) -> bytes | None:
        return self.contents.get(name)

    def forget(self, name: str) -> None:
        self.contents.pop(name, None)


class LogEntry(NamedTuple):
    time: float  # on the steady clock
    level: Level
    text: str


class MemoryLog:
    """Keeps the latest `entries`."""

    def __init__(self, clock: Clock) -> None:
        self.entries: deque[LogEntry] = deque(maxlen=_LOG_LENGTH)
        self._clock = clock
        self._complaints: dict[str, str] = {}

    def write(self, level: Level, text: str) -> None:
        self.entries.append(LogEntry(self._clock.steady(), level, text))

    def log_dropped(self, subject: str, text: str) -> None:
        if self._complaints.get(subject) != text:
            self._complaints[subject] = text
            self.write(Level.ERROR, text)


@dataclass
class LocalDrivers:
    """The program that owns the graph passes the commands on. It may say here that they would not be obeyed."""

    base_obeys: bool = True
    arm_obeys: bool = True
    fault: str | None = None

    def has_base(self) -> bool:
        return self.base_obeys

    def has_arm(self) -> bool:
        return self.arm_obeys

    def problem(self) -> str | None:
        return self.fault
