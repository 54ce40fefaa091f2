"""What reaches the planner by its actions and services, and what becomes of each goal."""

import json
import math
import secrets
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from steap_ros.cores.planner import PlannerCore
from steap_ros.cores.timing import Throttle
from steap_ros.errors import InputError, Reason
from steap_ros.files import PartialSchema, validate
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Phase
from steap_ros.navigation.task import Task
from steap_ros.recordings.black_box import topics
from steap_ros.zones.storage import speed_limit_to_bytes, zones_to_bytes
from steap_ros.zones.zone import SpeedLimit, Zone

_PLAN_RATE = 1.0  # Hz
_PLAN_DECIMALS = 3


class Entry(PartialSchema):
    """One line of the journal. It is about the goal with this `id`."""

    id: str
    time: float  # seconds on the nodes' clock


class GoalEntry(Entry):
    """A goal was accepted."""

    goal: dict[str, Any]  # the arguments of `Goal`

    def to_goal(self) -> Goal:
        try:
            return Goal(**self.goal)
        except TypeError:
            raise InputError("the goal has a field that this version does not know") from None


class PhaseEntry(Entry):
    """A goal has entered a phase, waits for something else, or has passed a waypoint."""

    phase: Phase
    since: float  # when the phase began
    waiting_for: str
    waypoints_left: int
    has_moved: bool


class PlanEntry(Entry):
    """What is left of the plan, while the robot moves."""

    path: list[tuple[float, float]]  # of the base, in the map frame


class OutcomeEntry(Entry):
    """A goal has ended."""

    reason: Reason
    message: str


_SomeEntry = TypeVar("_SomeEntry", bound=Entry)


def read_entry(kind: type[_SomeEntry], text: str) -> _SomeEntry:
    """Parse an entry. Raises `InputError` if it is not of this kind."""
    try:
        content = json.loads(text)
    except ValueError:
        raise InputError("the journal's entry is not JSON") from None
    return validate(kind, content, "the journal")


class Journal:
    """Watches a planner core, and calls `write` with a topic and the text of each entry."""

    def __init__(self, core: PlannerCore, write: Callable[[str, str], object]) -> None:
        self.newest_id = ""  # of the goal that was given last
        self._core = core
        self._write = write
        self._open_tasks: dict[str, Task] = {}  # by id
        self._last_phase: tuple[object, ...] = ()
        self._plan_throttle = Throttle(_PLAN_RATE)
        self._zones: Mapping[str, Zone] | None = None
        self._speed_limit: SpeedLimit | None = None
        self._note_zones()
        core.goal_callbacks.append(self._on_goal)
        core.step_callbacks.append(self._on_step)

    def _on_goal(self, task: Task) -> None:
        self.newest_id = goal_id = secrets.token_hex(4)
        self._open_tasks[goal_id] = task
        arguments = {field.name: getattr(task.request, field.name) for field in fields(Goal)}
        given = {name: value for name, value in arguments.items() if value is not None}
        self._add(topics.GOAL, goal_id, goal=given | {"joints": dict(task.request.joints)})

    def _on_step(self) -> None:
        self._note_zones()
        for goal_id, task in list(self._open_tasks.items()):
            if outcome := task.outcome:
                del self._open_tasks[goal_id]
                self._add(topics.OUTCOME, goal_id, reason=outcome.reason, message=outcome.message)
            elif not math.isnan(task.phase_began):  # It may have come after this step.
                self._note_phase(goal_id, task)
                if task.phase is Phase.MOVING:
                    self._note_plan(goal_id)

    def _note_zones(self) -> None:
        navigator = self._core.navigator
        if navigator.zones is not self._zones:
            self._zones = navigator.zones
            self._write(topics.ZONES, zones_to_bytes(navigator.zones).decode())
        if (limit := navigator.inputs.speed_limit) != self._speed_limit:
            self._speed_limit = limit
            self._write(topics.SPEED_LIMIT, speed_limit_to_bytes(limit).decode())

    def _note_plan(self, goal_id: str) -> None:
        is_due = self._plan_throttle.admits("plan", self._core.host.clock.now())
        if is_due and (plan := self._core.navigator.plan):
            self._add(topics.PLAN, goal_id, path=plan.configurations[:, :2].round(_PLAN_DECIMALS))

    def _note_phase(self, goal_id: str, task: Task) -> None:
        waiting_for = task.stop_reason if task.phase is Phase.WAITING else ""
        waypoints_left = len(task.route.waypoints)
        phase = (goal_id, task.phase, waiting_for, waypoints_left)
        if phase == self._last_phase:
            return
        self._last_phase = phase
        self._add(
            topics.PHASE,
            goal_id,
            phase=task.phase,
            since=task.phase_began,
            waiting_for=waiting_for,
            waypoints_left=waypoints_left,
            has_moved=task.has_moved,
        )

    def _add(self, topic: str, goal_id: str, **content: object) -> None:
        entry = {"id": goal_id, "time": self._core.host.clock.now(), **content}
        self._write(topic, json.dumps(entry, default=lambda array: np.asarray(array).tolist()))
