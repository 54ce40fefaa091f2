"""A new global search while the robot drives: for a new goal, or when optimizing alone cannot mend the plan."""

from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import TaskError
from steap_ros.estimation.estimator import Estimator
from steap_ros.messages.goal import Goal
from steap_ros.planning import batch
from steap_ros.planning.executors import Executor
from steap_ros.planning.search import Search
from steap_ros.planning.steap import Steap
from steap_ros.trajectory.timing import SHORTEST, GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_LOOK_PERIOD, _SEARCH_PERIOD = 0.5, 2.0  # seconds
_WORTH_WAITING = 0.1  # Seconds, within the heartbeat. Most searches take no longer, and then serve the same step.


class Replanner:
    """The robot drives on meanwhile, for as long as each next stretch passes its check."""

    def __init__(self, loop: Steap, estimator: Estimator, executor: Executor) -> None:
        self._loop, self._estimator, self._executor = loop, estimator, executor
        self._search: Search | None = None
        self._next_look = self._rest_until = 0.0
        self.failure = ""  # why the last search found no way

    @property
    def is_running(self) -> bool:
        return self._search is not None

    @property
    def is_done(self) -> bool:
        """Whether a search has ended, and `update` has yet to take it up."""
        return self._search is not None and self._search.is_done()

    def start(self, goal: FloatArray | Goal) -> None:
        """Search for a way to a (d,) goal or one with a tool, in place of any other search."""
        self.cancel()
        wish, here = self._loop.objective, self._estimator.configuration
        robot, world = wish.clearance.robot, wish.clearance.world
        self._search = Search(
            self._executor, robot, world, here, goal, wish.settings, GraphSize(), wish.sigma
        )
        self._search.is_done(_WORTH_WAITING)

    def update(self, now: float, no_progress: bool, map_changed: bool) -> bool:
        """Start a search if the plan is stuck, and take up a finished one. Returns whether the plan was replaced."""
        plan, due = self._loop.plan, map_changed or now >= self._next_look
        if not self._search and due and now >= self._rest_until and plan.duration > 2 * SHORTEST:
            self._next_look = now + _LOOK_PERIOD
            if no_progress or self._loop.objective.collides(plan):
                self.start(self._loop.objective.tool or self._loop.objective.goal)
        if not (self._search and self._search.is_done()):
            return False
        search, self._search = self._search, None
        try:
            adopted, self.failure = self._adopt(search.result()), ""
        except TaskError as error:  # The plan that is running may still do.
            adopted, self.failure = False, str(error)
        self._rest_until = now + _SEARCH_PERIOD * (no_progress or not adopted)
        return adopted

    def cancel(self) -> None:
        if self._search:
            self._search.cancel()
        self._search = None

    def _adopt(self, found: batch.Plan) -> bool:
        """Join the new plan where it is nearest, with time to turn. Keep the old one if that fails its check."""
        loop, graph, robot = self._loop, self._estimator.graph, self._estimator.robot
        old, old_objective, new = graph.plan, loop.objective, found.trajectory
        nearest = int(
            (
                np.abs(new.configurations[:-2] - old.configurations[0]) @ robot.lipschitz_bounds
            ).argmin()
        )
        turning = 2 * float(
            (np.abs(old.velocities[0] - new.velocities[nearest]) / robot.acceleration).max()
        )
        loop.objective = replace(
            found.objective, clearance=found.objective.clearance.on(old_objective.clearance.world)
        )
        for patience in (1, 2):
            lead_in = np.linspace(0, patience * (turning + SHORTEST / 2), 4)
            rest = Trajectory(new.times[nearest + 1 :], new.states[nearest + 1 :]).retimed(
                old.times[0] + lead_in[-1]
            )
            bridge = Trajectory(
                old.times[0] + lead_in[[0, -1]], np.array([old.states[0], rest.states[0]])
            )
            times = old.times[0] + lead_in[:-1]
            loop.schedule(
                Trajectory(np.append(times, rest.times), np.vstack([bridge.at(times), rest.states]))
            )
            graph.optimize(30)
            if loop.check() is None and not loop.objective.collides(graph.plan):
                return True
        loop.objective = old_objective
        loop.schedule(old)
        return False
