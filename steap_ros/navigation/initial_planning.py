"""The states PLANNING and BLOCKED: a plan for a robot at rest, and the wait for a free way."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.estimator import Estimator
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal
from steap_ros.navigation.inputs import Inputs
from steap_ros.navigation.pace import stray_sigma
from steap_ros.navigation.route import Leg, Target
from steap_ros.navigation.state_machine import Event, State
from steap_ros.navigation.task import Task, blocked_message
from steap_ros.navigation.yielding import GIVING_WAY, must_yield
from steap_ros.planning import batch
from steap_ros.planning.backing_out import plan_backing_out
from steap_ros.planning.executors import Executor
from steap_ros.planning.search import Search
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings, Settings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory
from steap_ros.zones.annotated_map import AnnotatedMap

_RETRY_PERIOD = 1.0  # seconds
_MIN_START_GAP = 0.002  # metres. With less, the noise of the estimate would stop a plan at once.
_MAX_START_ERROR = 0.1  # metres or radians that the robot may be from the start of its plan


class InitialPlanner:
    """Makes the plan with which the robot sets off, at first and after each stop.

    What is in the way but is not on the loaded map may go again, so the robot waits for that.
    """

    def __init__(self, inputs: Inputs, settings: Settings, executor: Executor) -> None:
        self._inputs = inputs
        self._settings = settings.planner
        self._dry_run = settings.drivers.dry_run
        self._executor = executor
        self._search: Search | None = None
        self._last_attempt = -math.inf
        self._was_restarted = False  # whether a new map has cut a search short

    def step(self, task: Task, leg: Leg, estimator: Estimator, now: float) -> batch.Plan | None:
        """The plan for the leg, once there is one that can be driven now.

        A search takes time, so its plan starts no sooner than a step later, from new measurements.
        Raises `TaskError` if there will be no plan.
        """
        task.progress_checker.last_progress = now
        if task.state is State.WAITING_FOR_INPUTS:
            task.fire(Event.INPUTS_READY, now)
        if task.state is State.BLOCKED and self._is_retry_due(now):
            task.fire(Event.RETRY_DUE, now)
        if task.state is not State.PLANNING:
            return None

        world = self._inputs.world
        assert world is not None
        here = estimator.configuration
        robot = replace(task.speed_monitor.limited(leg.robot), view=self._inputs.limits.view)
        if not self._inputs.arm_ready:
            robot = robot.with_frozen_joints(here)
        try:
            if self._search is None:
                self._start_search(task, robot, world, leg.target, estimator, now)
                return None
            if not self._search.is_done():
                return None
            task.plan_ms = task.plan_ms or [self._search.milliseconds]
            plan = self._search.result()
        except TaskError as error:
            self._search = None
            endpoint = here if error.reason is Reason.START_IN_COLLISION else leg.target
            if not self._may_be_temporary(error.reason, robot, world, endpoint):
                raise
            self._wait(task, Event.WAY_BLOCKED, now, str(error))
            return None
        return self._if_drivable(task, plan, robot, world, here, now)

    def apply_settings(self, settings: PlannerSettings) -> None:
        """A search that is under way begins again if it depends on a setting that has changed."""
        names = ("margin", "speed_scale", "search_timeout")
        if any(getattr(settings, name) != getattr(self._settings, name) for name in names):
            self.reset()
        self._settings = settings

    def postpone(self, now: float) -> None:
        """Retry only after a pause."""
        self._last_attempt = now

    def note_new_map(self) -> None:
        """Search again, but only once, or a map that keeps changing would let no search end."""
        if not (self._search and self._was_restarted):
            was_searching = self._search is not None or self._was_restarted
            self.reset()
            self._was_restarted = was_searching

    def reset(self) -> None:
        """Drop any search or plan, and any pause."""
        if self._search:
            self._search.cancel()
        self._search = None
        self._last_attempt = -math.inf
        self._was_restarted = False

    def _is_retry_due(self, now: float) -> bool:
        """A plan that only had to give way is kept, and is tried at every step."""
        return self._search is not None or now >= self._last_attempt + _RETRY_PERIOD

    def _start_search(
        self, task: Task, robot: Robot, world: Map, target: Target, estimator: Estimator, now: float
    ) -> None:
        self._last_attempt = now
        here = estimator.configuration.copy()
        # A thing next to the robot looks like unknown space, which `clear_footprint` would free.
        if self._inputs.sightings.any_standing_within(batch.padded_body(robot, world, here)):
            without_zones = AnnotatedMap.of(world).with_zones({})  # It can leave those.
            batch.require_free_start(Clearance(robot, without_zones, [here]), here)
        size = GraphSize() if task.first_plan or task.route.waypoints else task.size
        stray = stray_sigma(estimator, self._inputs, now)
        sigma = max(estimator.position_sigma, stray)

        def make_plan(snapshot: Map) -> batch.Plan:
            settings = self._settings
            way_out = plan_backing_out(robot, snapshot, here, settings, _MIN_START_GAP)
            if way_out and not self._dry_run:
                return way_out
            start = way_out.trajectory.configurations[-1] if way_out else here
            found = batch.plan(robot, snapshot, start, target, settings, size, sigma, (), stray)
            if not way_out:
                return found
            # A dry run stays where it is, so its one plan has to show the whole way.
            whole = Trajectory.concatenate([way_out.trajectory, found.trajectory])
            return replace(way_out, trajectory=whole)

        snapshot = self._inputs.snapshots.take(world)
        self._search = Search(self._executor, partial(snapshot.read, make_plan))

    def _if_drivable(
        self, task: Task, plan: batch.Plan, robot: Robot, world: Map, here: FloatArray, now: float
    ) -> batch.Plan | None:
        """Move a new plan from its snapshot to the newest map, and check it there."""
        objective = plan.objective.with_map(batch.clear_footprint(robot, world, here))
        plan = replace(plan, objective=objective)
        has_moved = np.abs(plan.trajectory.configurations[0] - here).max() > _MAX_START_ERROR
        if has_moved or plan.objective.constraints.is_blocked(plan.trajectory):
            self._wait(task, Event.PLAN_INVALID, now, "the plan is out of date before it starts")
            self.reset()
            return None
        if must_yield(plan.trajectory, robot, self._inputs.sightings, now):
            self._wait(task, Event.WAY_BLOCKED, now, GIVING_WAY)
            return None
        return plan

    def _wait(self, task: Task, event: Event, now: float, why: str) -> None:
        """Stay at rest, for at most `blocked_timeout` since the robot stopped."""
        task.fire(event, now)
        task.stop_reason = why
        timeout = self._settings.blocked_timeout
        if now - task.phase_began > timeout:
            raise TaskError(Reason.BLOCKED, blocked_message(timeout, why))

    def _may_be_temporary(self, reason: Reason, robot: Robot, world: Map, endpoint: Target) -> bool:
        """Whether a search may have failed because of something that is not on the loaded map."""
        if self._inputs.last_sighting < self._last_attempt - _RETRY_PERIOD:
            return False
        is_collision = reason in (Reason.START_IN_COLLISION, Reason.GOAL_IN_COLLISION)
        if is_collision and not isinstance(endpoint, Goal):
            return not Clearance(robot, world, [endpoint]).describe_static(endpoint)
        return reason is not Reason.OUT_OF_REACH
