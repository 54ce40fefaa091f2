"""A goal's life, from being given to its outcome."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome, Phase
from steap_ros.navigation.speed_monitor import SpeedMonitor
from steap_ros.robot.model import Robot
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_MAX_PLANS_HERE, _HERE = 12, 1.0  # within this many metres
_MAX_PLANS = 200  # from one waypoint to the next


@dataclass(eq=False)
class Task:
    """One goal, and how it is going."""

    request: Goal
    size: GraphSize
    waypoints: list[FloatArray]  # the (3,) poses that are still to be passed
    phase: Phase = Phase.WAITING
    entered: float = math.nan  # when this phase began
    since: float = math.nan  # when it began or last made progress
    outcome: Outcome | None = None
    # These are settled when the robot first knows where it is:
    robot: Robot | None = None  # with the goal's constraint
    end: FloatArray | Goal | None = (
        None  # the whole configuration at the goal, or else the request with its tool
    )
    goal: FloatArray | Goal | None = None  # that, or the configuration at the next waypoint
    first_plan: Trajectory | None = None
    plan_ms: list[float] = field(default_factory=list)
    step_ms: deque[float] = field(default_factory=lambda: deque(maxlen=10_000))
    planned_at: list[FloatArray] = field(default_factory=list)  # where each plan to `goal` began
    refused: tuple[float, FloatArray] | None = (
        None  # since when, and where, the hardware node keeps stopping the robot
    )
    pace: SpeedMonitor = field(default_factory=SpeedMonitor)
    has_moved: bool = False
    stops: int = 0  # before it was there
    solver_failures: int = 0
    least_left: float = math.inf  # the least that was left in this phase: of the way, or of doubt
    setback: str = ""  # why it last had to stop

    def enter(self, phase: Phase, now: float, setback: str) -> None:
        self.stops += self.phase is Phase.MOVING and phase is Phase.WAITING
        self.phase, self.entered, self.since, self.least_left, self.setback = (
            phase,
            now,
            now,
            math.inf,
            setback,
        )

    def hold(self, now: float, why: str, most: float) -> None:
        """Wait for the way to open, for at `most` seconds since the robot stopped."""
        self.setback = why
        if now - self.entered > most:
            raise TaskError(Reason.BLOCKED, f"the way did not open in {most:g} s: {why}")

    def count_plan(self, configuration: FloatArray) -> None:
        """Raises `TaskError` when plans get the robot nowhere."""
        self.planned_at.append(configuration[:2].copy())
        here = sum(math.dist(place, configuration[:2]) < _HERE for place in self.planned_at)
        if here > _MAX_PLANS_HERE or len(self.planned_at) > _MAX_PLANS:
            why = self.setback or "none got there"
            raise TaskError(
                Reason.STALLED, f"gave up after {len(self.planned_at) - 1} plans: {why}"
            )

    def timings(self) -> dict[str, float]:
        return timings(self.plan_ms, self.step_ms)


def timings(plan_ms: Sequence[float], step_ms: Sequence[float]) -> dict[str, float]:
    """The time of the first plan and of the steps, in milliseconds, as far as there were any."""
    result = {"plan_ms": plan_ms[0]} if plan_ms else {}
    if step_ms:
        result["step_ms_median"], result["step_ms_p99"] = np.percentile(step_ms, (50, 99)).tolist()
    return result
