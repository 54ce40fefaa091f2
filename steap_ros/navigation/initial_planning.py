"""The plan for a robot at rest, and the wait until it can be driven."""

import math
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.estimator import Estimator
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal
from steap_ros.navigation.execution import GIVING_WAY
from steap_ros.navigation.inputs import Inputs
from steap_ros.navigation.task import Task
from steap_ros.navigation.yielding import must_yield
from steap_ros.planning import batch
from steap_ros.planning.executors import Executor
from steap_ros.planning.search import Search
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize

_RETRY_PERIOD = 1.0  # seconds


class InitialPlanner:
    """What stands in the way but is not on the loaded map may go again, so the robot waits for that."""

    def __init__(self, inputs: Inputs, settings: PlannerSettings, executor: Executor) -> None:
        self._inputs, self._settings, self._executor = inputs, settings, executor
        self._search: Search | None = None
        self._began = -math.inf

    def postpone(self, now: float) -> None:
        """Make the next plan only after a pause."""
        self._began = now

    def cancel(self) -> None:
        if self._search:
            self._search.cancel()
        self._search, self._began = None, -math.inf

    def poll(self, task: Task, robot: Robot, estimator: Estimator, now: float) -> batch.Plan | None:
        """The plan to `task.goal`, once there is one to drive now. Raises `TaskError` if there will be none.

        Planning takes time, so a plan starts no sooner than a step later, from fresh measurements.
        """
        world, here, task.since = self._inputs.world, estimator.configuration, now
        assert world is not None and task.goal is not None
        try:
            if self._search is None:
                if now >= self._began + _RETRY_PERIOD:
                    self._start(task, robot, world, here, estimator.position_sigma, now)
                return None
            if not self._search.is_done():
                return None
            task.plan_ms = task.plan_ms or [self._search.milliseconds]
            plan = self._search.result()
        except TaskError as error:
            self._search = None
            if not self._may_pass(
                error,
                robot,
                world,
                here if error.reason is Reason.START_IN_COLLISION else task.goal,
            ):
                raise
            task.hold(now, str(error), self._settings.blocked_timeout)
            return None
        if plan.objective.clearance.world is not world:  # A copy has missed the map's changes.
            objective = replace(
                plan.objective,
                clearance=plan.objective.clearance.on(batch.free_under(robot, world, here)),
            )
            plan = replace(plan, objective=objective)
        if np.abs(plan.trajectory.configurations[0] - here).max() > 0.1 or plan.objective.collides(
            plan.trajectory
        ):
            task.hold(
                now, "the plan is out of date before it starts", self._settings.blocked_timeout
            )
            self.cancel()
        elif must_yield(plan.trajectory, robot, self._inputs.sightings, now):
            task.hold(now, GIVING_WAY, self._settings.blocked_timeout)
        else:
            return plan
        return None

    def _start(
        self, task: Task, robot: Robot, world: Map, here: FloatArray, sigma: float, now: float
    ) -> None:
        assert task.goal is not None
        self._began, balls = now, robot.balls(here)
        balls[:, 3] += batch.BODY_PADDING + world.grid.resolution
        # To the field, what stands next to the robot looks like space never seen, which its body would free.
        if self._inputs.sightings.stand_within(balls) and (
            collision := Clearance(robot, world, [here]).describe(here)
        ):
            raise TaskError(Reason.START_IN_COLLISION, f"the start is in collision: {collision}")
        size = GraphSize() if task.first_plan or task.waypoints else task.size
        self._search = Search(
            self._executor, robot, world, here, task.goal, self._settings, size, sigma
        )

    def _may_pass(self, error: TaskError, robot: Robot, world: Map, end: FloatArray | Goal) -> bool:
        if self._inputs.last_sighting < self._began - _RETRY_PERIOD:
            return False
        if isinstance(end, Goal) or error.reason not in (
            Reason.START_IN_COLLISION,
            Reason.GOAL_IN_COLLISION,
        ):
            return error.reason is not Reason.OUT_OF_REACH
        return not Clearance(robot, world, [end]).describe_lasting(end)
