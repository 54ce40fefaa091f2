"""The result of one check, which `steap doctor` prints as one line."""

from enum import Enum
from typing import NamedTuple


class Level(Enum):
    """How a check went. The values are the words that are printed."""

    OK = "ok"
    ABSENT = "absent"  # missing, but not needed
    WARN = "warning"
    FAIL = "FAILED"


class Finding(NamedTuple):
    """What was found about a subject, such as a topic, a node or a library."""

    level: Level
    subject: str
    text: str
