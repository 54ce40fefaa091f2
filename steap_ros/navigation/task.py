"""One goal: its state, its timeouts, and the figures that are kept about it."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome, Phase
from steap_ros.navigation.route import Route
from steap_ros.navigation.speed_monitor import SpeedMonitor
from steap_ros.navigation.state_machine import PHASES, Event, State, next_state
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_MAX_PLANS = 200  # from one waypoint to the next
_MAX_PLANS_NEARBY = 12
_NEARBY = 1.0  # metres
_MAX_STEP_TIMES = 10_000


@dataclass
class ProgressChecker:
    """When the goal last made progress. The start of a phase counts as progress."""

    last_progress: float = math.nan
    # The least that has been left in this phase: of the way, or of the estimate's uncertainty.
    min_remaining: float = math.inf

    def stalled_for(self, now: float) -> float:
        """The seconds since the last progress."""
        return now - self.last_progress


@dataclass(eq=False)
class HardwareHold:
    """Since when, and where, the hardware node keeps stopping the robot."""

    since: float
    position_map: FloatArray | None = None  # (2,) where it first set off again, after braking


class Task:
    """A goal on its way through the state machine. Only `fire` and `end` change its `state`.

    `on_phase_change` is called whenever an event changes the phase.
    The `posture` is that of its `Route`.
    """

    def __init__(
        self,
        request: Goal,
        size: GraphSize,
        state: State,
        on_phase_change: Callable[[], None],
        posture: Mapping[str, float] | None = None,
    ) -> None:
        self.request = request
        self.size = size  # of its first plan
        self.route = Route(request, posture=posture)
        self.state = state
        self.outcome: Outcome | None = None
        self.stop_reason = ""  # why the robot last had to stop
        self._on_phase_change = on_phase_change

        # What decides when to slow down or give up.
        self.phase_began = math.nan
        self.progress_checker = ProgressChecker()
        self.speed_monitor = SpeedMonitor()
        self.hardware_hold: HardwareHold | None = None
        self.solver_failures = 0
        self.has_moved = False
        self.has_missed = False  # whether the robot has failed to stop right at the goal

        # What is reported.
        self.stops = 0  # before the goal was reached
        self.first_plan: Trajectory | None = None
        self.plan_ms: list[float] = []
        self.step_ms: deque[float] = deque(maxlen=_MAX_STEP_TIMES)

    @property
    def phase(self) -> Phase:
        return PHASES[self.state]

    def start_timers(self, now: float) -> None:
        """Start the timeouts, unless they run already. A goal does not know the time until then."""
        if math.isnan(self.phase_began):
            self.phase_began = now
            self.progress_checker = ProgressChecker(now)

    def fire(self, event: Event, now: float, why: str | None = None) -> None:
        """Take the table's transition. If that stops the robot, `why` becomes the `stop_reason`."""
        before = self.phase
        self.state = next_state(self.state, event)
        if self.phase is before:
            return
        if before is Phase.MOVING and self.phase is Phase.WAITING:
            self.stops += 1
        if why is not None:
            self.stop_reason = why
        self.phase_began = now
        self.progress_checker = ProgressChecker(now)
        self._on_phase_change()

    def end(self, outcome: Outcome) -> None:
        """End the goal. The caller decides whether the robot stops or another goal takes over."""
        self.state = next_state(self.state, Event.GOAL_ENDED)
        self.outcome = outcome

    def count_plan(self, configuration: FloatArray) -> None:
        """Note a new plan from a (d,) configuration. Raises `TaskError` when plans lead nowhere."""
        starts = self.route.plan_starts
        position = configuration[:2].copy()
        starts.append(position)
        nearby = sum(math.dist(start, position) < _NEARBY for start in starts)
        if nearby > _MAX_PLANS_NEARBY or len(starts) > _MAX_PLANS:
            why = self.stop_reason or "none got there"
            raise TaskError(Reason.STALLED, f"gave up after {len(starts) - 1} plans: {why}")

    def timings(self) -> dict[str, float]:
        return timings(self.plan_ms, self.step_ms)


class PostureMemory:
    """Where the arm was to end, when a drive was cut short with the arm folded for travel."""

    def __init__(self) -> None:
        self.posture: dict[str, float] = {}
        self._joints_at_rest: FloatArray | None = None

    def note_end(self, task: Task, reason: Reason) -> None:
        """Call this when a goal ends. One that never moved the robot changes nothing."""
        if task.has_moved:
            self.posture = {} if reason is Reason.ARRIVED else task.route.posture
            self._joints_at_rest = None

    def note_rest(self, joints: FloatArray, tolerance: float) -> None:
        """Take the joints of an idle robot. If someone has moved them, they are to stay there."""
        if self._joints_at_rest is None:
            self._joints_at_rest = joints.copy()
        elif np.abs(joints - self._joints_at_rest).max(initial=0) > tolerance:
            self.posture = {}


def blocked_message(timeout: float, why: str) -> str:
    """The message of a goal that ends as `blocked` after `timeout` seconds."""
    return f"the way did not open in {timeout:g} s: {why}"


def timings(plan_ms: Sequence[float], step_ms: Sequence[float]) -> dict[str, float]:
    """The milliseconds of the first plan and of the steps, as far as there were any."""
    result = {"plan_ms": plan_ms[0]} if plan_ms else {}
    if step_ms:
        result["step_ms_median"], result["step_ms_p99"] = np.percentile(step_ms, (50, 99)).tolist()
    return result
