"""A new global search beside the loop, for when optimizing alone cannot mend the plan."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from steap_ros.compiled import Array
from steap_ros.errors import TaskError
from steap_ros.planning import batch
from steap_ros.planning.estimator import Estimator
from steap_ros.planning.steap import Steap
from steap_ros.trajectory.timing import SHORTEST, GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_LOOK_PERIOD, _SEARCH_PERIOD = 0.5, 2.0  # seconds


class SecondSearch:
    """The robot drives on meanwhile, for as long as each next stretch passes its check.

    Without an `executor` the search takes no time, which keeps a simulation repeatable.
    """

    def __init__(self, loop: Steap, estimator: Estimator, executor: Executor | None) -> None:
        self._loop, self._estimator, self._executor = loop, estimator, executor
        self._result: Future[batch.Plan | None] | None = None
        self._next_look = 0.0

    def update(self, now: float, no_progress: bool) -> bool:
        """Start a search if the plan is stuck, or take up a finished one. Returns whether the plan was replaced."""
        if self._result:
            if not self._result.done():
                return False
            found, self._result, self._next_look = self._result.result(), None, now + _SEARCH_PERIOD
            return found is not None and self._adopt(found)
        plan = self._estimator.graph.plan
        if now >= self._next_look and plan.duration > 2 * SHORTEST:
            self._next_look = now + _LOOK_PERIOD
            if no_progress or self._collides(plan):
                self._result = Future()
                start = plan.configurations[0].copy()
                if self._executor:
                    self._result = self._executor.submit(self._search, start)
                else:
                    self._result.set_result(self._search(start))
        return False

    def cancel(self) -> None:
        """A search that has begun runs to its end, unheeded."""
        if self._result:
            self._result.cancel()

    def _collides(self, plan: Trajectory) -> bool:
        times = np.linspace(plan.times[0], plan.times[-1], 4 * len(plan.times))
        return bool(self._loop.objective.clearance(plan.at(times)[:, : plan.dof], 0.0)[0].min() < 0)

    def _search(self, start: Array) -> batch.Plan | None:
        wish = self._loop.objective
        try:
            return batch.plan(
                wish.clearance.robot, wish.clearance.world, start, wish.goal, wish.settings, GraphSize(), wish.sigma
            )
        except (TaskError, np.linalg.LinAlgError):  # The plan that is running may still do.
            return None

    def _adopt(self, found: batch.Plan) -> bool:
        """Join the new plan where it is nearest, with time to turn. Keep the old one if that fails its check."""
        loop, graph, robot = self._loop, self._estimator.graph, self._estimator.robot
        old, old_objective, new = graph.plan, loop.objective, found.trajectory
        if found.objective.clearance.world is not old_objective.clearance.world and self._collides(new):
            return False
        nearest = int((np.abs(new.configurations[:-2] - old.configurations[0]) @ robot.levers).argmin())
        turning = 2 * float((np.abs(old.velocities[0] - new.velocities[nearest]) / robot.acceleration).max())
        lead_in = np.linspace(0, turning + SHORTEST / 2, 4)
        rest = Trajectory(new.times[nearest + 1 :], new.states[nearest + 1 :]).retimed(old.times[0] + lead_in[-1])
        bridge = Trajectory(old.times[0] + lead_in[[0, -1]], np.array([old.states[0], rest.states[0]]))
        times = old.times[0] + lead_in[:-1]
        loop.objective = replace(found.objective, clearance=old_objective.clearance)
        loop.schedule(Trajectory(np.append(times, rest.times), np.vstack([bridge.at(times), rest.states])))
        graph.optimize(30)
        if loop.check() is None and not self._collides(graph.plan):
            return True
        loop.objective = old_objective
        loop.schedule(old)
        return False
