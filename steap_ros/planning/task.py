"""A goal's life, from being given to its outcome."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from steap_ros.compiled import Array
from steap_ros.errors import Reason
from steap_ros.planning.batch import Plan
from steap_ros.trajectory.timing import GraphSize


class Phase(str, Enum):
    WAITING = "waiting"  # for inputs, for the robot to stand still, or for a plan
    MOVING = "moving"
    CONFIRMING = "confirming"  # stopped at the goal, until measurements say where that is


@dataclass(frozen=True)
class Outcome:
    """How a goal ended."""

    reason: Reason
    message: str


@dataclass(eq=False)
class Task:
    """One goal, and how it is going."""

    T_map_base: Array
    joints: Mapping[str, float]
    size: GraphSize
    phase: Phase = Phase.WAITING
    entered: float = math.nan  # when this phase began
    since: float = math.nan  # when it began or last made progress
    outcome: Outcome | None = None
    goal: Array | None = None  # the whole configuration, fixed when first planned for
    plans: list[Plan] = field(default_factory=list)
    plan_ms: list[float] = field(default_factory=list)
    step_ms: deque[float] = field(default_factory=lambda: deque(maxlen=10_000))
    attempts: int = 0  # the plans made, at rest or on the way
    least_left: float = math.inf  # the least that was left in this phase: of the way, or of doubt
    setback: str = ""  # why it last had to stop

    def timings(self) -> dict[str, float]:
        return timings(self.plan_ms, self.step_ms)


def timings(plan_ms: Sequence[float], step_ms: Sequence[float]) -> dict[str, float]:
    """The time of the first plan and of the steps, in milliseconds, as far as there were any."""
    result = {"plan_ms": plan_ms[0]} if plan_ms else {}
    if step_ms:
        result["step_ms_median"], result["step_ms_p99"] = np.percentile(step_ms, (50, 99)).tolist()
    return result
