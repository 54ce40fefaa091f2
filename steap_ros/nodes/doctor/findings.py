"""One line of what `steap doctor` says."""

from enum import Enum
from typing import NamedTuple


class Level(Enum):
    OK = "ok"
    ABSENT = "absent"  # and not needed
    WARN = "warning"
    FAIL = "FAILED"


class Finding(NamedTuple):
    level: Level
    subject: str
    text: str
