"""One spell of motion, from rest to rest."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.validation import Fault
from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.estimator import Estimator
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Region
from steap_ros.messages.goal import Goal
from steap_ros.navigation.inputs import Inputs
from steap_ros.navigation.replanning import Replanner
from steap_ros.navigation.task import Task
from steap_ros.navigation.yielding import must_yield
from steap_ros.planning.executors import Executor
from steap_ros.planning.steap import Steap
from steap_ros.trajectory.timing import SHORTEST
from steap_ros.trajectory.trajectory import Trajectory

GIVING_WAY = "giving way to something that moves"
_STUCK_AFTER = 4.0  # seconds without progress
_NEAR = 3.5  # seconds. With no way round, the robot drives up to this near to what blocks it.
_MAX_ASTRAY = (
    0.7  # how many seconds the robot follows its old plan, while that to a new goal is made
)


class Execution:
    """The STEAP loop, and what keeps it on course when the goal or the world changes."""

    def __init__(
        self, loop: Steap, estimator: Estimator, inputs: Inputs, executor: Executor
    ) -> None:
        self.loop = loop
        self._estimator, self._inputs = estimator, inputs
        self._search = Replanner(loop, estimator, executor)
        self._map_changed = True  # It may have, while the plan was made.
        self._blocked = False
        self._astray_since: float | None = None

    @property
    def is_on_course(self) -> bool:
        """Whether the plan is for the latest goal."""
        return self._astray_since is None

    @property
    def is_urgent(self) -> bool:
        """Whether a step is worth taking before its time: a search has ended, or the map now blocks the plan."""
        if self._search.is_running:
            return self._search.is_done
        return self._blocked

    def redirect(self, goal: FloatArray | Goal, now: float) -> None:
        """Head for another goal, without stopping if that can be done."""
        self._search.start(goal)
        self._astray_since = self._astray_since or now

    def set_map(self, world: Map, changed: Sequence[Region] | None) -> None:
        """See `Navigator.set_map`."""
        loop, own = self.loop, self.loop.objective.clearance.world
        if changed is None:
            loop.objective = replace(loop.objective, clearance=loop.objective.clearance.on(world))
            loop.schedule(loop.plan)
        else:
            for region in changed if own is not world else ():  # See batch.free_under.
                own.obstacle_values[region.slices] = world.obstacle_values[region.slices]
            if not loop.relinearize(changed):
                return
        self._map_changed, self._blocked = True, loop.objective.collides(loop.plan.first(_NEAR))

    def step(self, task: Task, now: float) -> Trajectory | Fault:
        """The next stretch to drive, or why the robot has to stop."""
        loop, estimator = self.loop, self._estimator
        stuck, changed = now - task.since > _STUCK_AFTER, self._map_changed
        self._map_changed = self._blocked = False
        if self._search.update(now, stuck, changed):
            task.count_plan(estimator.configuration)
            task.least_left, self._astray_since = math.inf, None
            task.since = now if changed else task.since
        elif self._astray_since and (
            not self._search.is_running or now - self._astray_since > _MAX_ASTRAY
        ):
            return Fault("")
        elif self._search.failure and (stuck or loop.objective.collides(loop.plan.first(_NEAR))):
            return Fault(self._search.failure)
        began, before, stamp = time.perf_counter(), loop.plan, self._inputs.odometry.newest
        if estimator.can_advance(stamp):
            result = loop.step(stamp)
            task.step_ms.append(1000 * (time.perf_counter() - began))
        else:  # No measurement is new, but the map may be.
            result = loop.fault() or loop.checked_segment
        if isinstance(result, Fault) and self._search.is_running and before.duration > 2 * SHORTEST:
            result = loop.coast(before)
        if isinstance(result, Fault):
            return result
        if must_yield(loop.plan, loop.objective.clearance.robot, self._inputs.sightings, now):
            return Fault(GIVING_WAY)
        twist = result.velocities[0, :3] * (not self._inputs.is_held)
        if too_slow := task.pace.add_step(
            stamp, self._inputs.odometry.at(stamp), twist, estimator.robot.speed[:3]
        ):
            return Fault(too_slow)
        self._watch_progress(task, now)
        return result

    def end(self) -> None:
        self._estimator.graph.drop_plan()
        self._search.cancel()

    def _watch_progress(self, task: Task, now: float) -> None:
        """The time left tells of progress until the horizon is at its shortest, and the distance after that."""
        objective, estimator = self.loop.objective, self._estimator
        distance = float(
            np.abs(objective.goal - estimator.configuration) @ estimator.robot.lipschitz_bounds
        )
        left, patience = (
            self.loop.plan.duration + 2 * min(distance, 1.0),
            objective.settings.patience,
        )
        if left < task.least_left - 0.1:
            # A new plan is a new yardstick, but it is not progress.
            task.since, task.least_left = task.since if math.isinf(task.least_left) else now, left
        if now - task.since > patience:
            raise TaskError(
                Reason.STALLED, f"the robot got no nearer to the goal in {patience:g} s"
            )
