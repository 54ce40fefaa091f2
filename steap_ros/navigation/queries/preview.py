"""Plans that are only looked at. They leave the robot, its goal and its known objects alone."""

import math
from collections import deque
from dataclasses import dataclass, replace
from functools import partial

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome
from steap_ros.messages.scene import SceneChange
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.route import plan_route
from steap_ros.planning.executors import Job, PriorityExecutor
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

MAX_PREVIEWS = 20  # that wait for their turn


@dataclass(eq=False)
class Preview:
    """A request for a plan, and its answer once there is an `outcome`."""

    goal: Goal
    change: SceneChange  # It holds for this plan alone.
    T_map_start: FloatArray | None = None  # (3,) of the base; by default where the robot is
    trajectory: Trajectory | None = None  # in the map frame
    outcome: Outcome | None = None


class Previewer:
    """Plans previews in their order. A search for the robot's own goal always goes first."""

    def __init__(self, navigator: Navigator, executor: PriorityExecutor) -> None:
        self._navigator = navigator
        self._executor = executor
        self._queue: deque[Preview] = deque()
        # These two are those of the first in the queue.
        self._job: Job | None = None
        self._began = math.inf

    def add(self, preview: Preview) -> None:
        """Queue a preview. Raises `InputError` for an invalid goal, or if the queue is full."""
        preview.goal.check(self._navigator.robot)
        if len(self._queue) >= MAX_PREVIEWS:
            raise InputError(f"{MAX_PREVIEWS} plans are being waited for, which is the limit")
        self._queue.append(preview)

    def end(self, preview: Preview, reason: Reason, message: str) -> None:
        """Give a preview its outcome, unless it has one, and drop its search."""
        if preview.outcome:
            return
        if preview is self._queue[0]:
            if self._job:
                self._job.cancel()
            self._job = None
            self._began = math.inf
        self._queue.remove(preview)
        preview.outcome = Outcome(reason, message)

    def end_all(self, reason: Reason, message: str) -> None:
        for preview in list(self._queue):
            self.end(preview, reason, message)

    def step(self, now: float, settings: PlannerSettings) -> None:
        """Start the next search, or take its result."""
        if not self._queue:
            return
        preview = self._queue[0]
        self._began = min(self._began, now)
        try:
            if self._job is None or self._job is not self._executor.background_job:
                self._start(preview, now, settings)
            elif self._job.is_done():
                preview.trajectory = found = self._job.result()
                message = f"the plan takes {found.duration:.1f} s, and nothing was moved"
                self.end(preview, Reason.PLANNED, message)
        except TaskError as error:
            self.end(preview, error.reason, str(error))
        except InputError as error:
            self.end(preview, Reason.INVALID_GOAL, str(error))

    def _start(self, preview: Preview, now: float, settings: PlannerSettings) -> None:
        navigator = self._navigator
        inputs = navigator.inputs
        waited = now - self._began
        if waited > settings.patience + settings.search_timeout:
            raise TaskError(Reason.NO_PLAN, "the searches for the robot's own goal left no time")
        here = self._start_configuration(preview, now)
        if here is None or inputs.world is None or inputs.map_problem:
            if waited > settings.patience:
                raise TaskError(Reason.NOT_READY, inputs.missing_input(now) or "no estimate yet")
            return
        robot, world = navigator.imagine(preview.change)
        robot = replace(robot, view=inputs.limits.view)
        limit = inputs.speed_limit

        def make_plan(snapshot: Map) -> Trajectory:
            plans = plan_route(robot, snapshot, here, preview.goal, settings, GraphSize(), limit)
            return Trajectory.concatenate([plan.trajectory for plan in plans])

        snapshot = inputs.snapshots.take(world)
        self._job = self._executor.submit_background(partial(snapshot.read, make_plan))

    def _start_configuration(self, preview: Preview, now: float) -> FloatArray | None:
        """(d,), or None while it is not known. From a given start the robot need not be found."""
        navigator = self._navigator
        estimate = navigator.belief.configuration
        if preview.T_map_start is None:
            is_current = estimate is not None and not navigator.inputs.missing_measurement(now)
            return estimate.copy() if estimate is not None and is_current else None
        here = (navigator.robot.home if estimate is None else estimate).copy()
        here[:3] = preview.T_map_start
        return here
