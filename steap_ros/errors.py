"""The two errors that a user can meet, bad input and a failed task, and why a task ends."""

import logging
from enum import Enum
from functools import cache


class InputError(ValueError):
    """A file, argument or message cannot be used. The text names the cause. Exit status 2."""


class Reason(str, Enum):
    """Why a task ended. The values are public: they appear in summaries and action results."""

    ARRIVED = "arrived"
    FINISHED = "finished"
    PLANNED = "planned"
    INVALID_GOAL = "invalid_goal"
    START_IN_COLLISION = "start_in_collision"
    GOAL_IN_COLLISION = "goal_in_collision"
    UNREACHABLE = "unreachable"
    OUT_OF_REACH = "out_of_reach"
    NO_PLAN = "no_plan"
    BLOCKED = "blocked"
    NOT_READY = "not_ready"
    INPUT_LOST = "input_lost"
    INCONSISTENT = "inconsistent"
    POSE_RESET = "pose_reset"
    STALLED = "stalled"
    UNCONFIRMED = "unconfirmed"
    SOLVER_FAILED = "solver_failed"
    EMERGENCY_STOP = "emergency_stop"
    HARDWARE_RESTARTED = "hardware_restarted"
    INACTIVE = "inactive"
    CANCELED = "canceled"
    PREEMPTED = "preempted"
    TOO_LITTLE_TO_SEE = "too_little_to_see"
    POOR_FIT = "poor_fit"
    CONTACT = "contact"
    TILTED = "tilted"
    MISSED_GOAL = "missed_goal"
    TIMEOUT = "timeout"


class TaskError(Exception):
    """A well-formed task failed for a named reason. Exit status 1."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@cache
def warn_once(message: str) -> None:
    """Tell the user of something doubtful in an input, however often that is read."""
    logging.getLogger(__name__).warning(f"Warning: {message}")
