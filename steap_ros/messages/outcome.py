"""What a user learns about a goal: its phase while it runs, and how it ended."""

from dataclasses import dataclass
from enum import Enum

from steap_ros.errors import Reason


class Phase(str, Enum):
    """The values are public: they appear in the action's feedback."""

    WAITING = "waiting"  # for inputs, for the robot to stand, for a plan, or for a way to open
    MOVING = "moving"
    CONFIRMING = "confirming"  # stopped at the goal, until measurements say where that is


@dataclass(frozen=True)
class Outcome:
    """How a goal ended."""

    reason: Reason
    message: str
