"""The state REPLANNING: a new global search while the robot drives on."""

from functools import partial

import numpy as np

from steap_ros.errors import TaskError
from steap_ros.estimation.estimator import Estimator
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fields.snapshots import Snapshots
from steap_ros.navigation.route import Target
from steap_ros.planning import batch
from steap_ros.planning.executors import Executor
from steap_ros.planning.search import Search
from steap_ros.planning.steap import Steap
from steap_ros.trajectory.timing import MIN_PLAN_DURATION, GraphSize
from steap_ros.trajectory.trajectory import Trajectory

MIN_REPLANNING_HORIZON = 2 * MIN_PLAN_DURATION  # seconds. A shorter plan is not replaced in motion.
_CHECK_PERIOD = 0.5  # seconds between checks of the whole plan, unless the map changes
_COOL_DOWN = 2.0  # seconds after a search that did not help
# Seconds, within the heartbeat. Most searches take no longer, and then serve the same step.
_WAIT_FOR_SEARCH = 0.1
_MAX_ITERATIONS = 30


class Replanner:
    """Searches for a new goal, or when optimizing alone cannot repair the plan."""

    def __init__(
        self, loop: Steap, estimator: Estimator, snapshots: Snapshots, executor: Executor
    ) -> None:
        self.failure = ""  # why the last search found no way
        self._loop = loop
        self._estimator = estimator
        self._snapshots = snapshots
        self._executor = executor
        self._search: Search | None = None
        self._next_check = 0.0
        self._cool_down_ends = 0.0

    @property
    def has_result(self) -> bool:
        """Whether a search has ended, and `finish` has yet to take it up."""
        return self._search is not None and self._search.is_done()

    def poll_need(self, now: float, is_unfit: bool, map_changed: bool) -> bool:
        """Whether to start a search, because the plan `is_unfit` or is blocked.

        It looks only every `_CHECK_PERIOD` seconds, and whenever the map has changed.
        """
        plan = self._loop.plan
        is_check_due = map_changed or now >= self._next_check
        is_cooling_down = now < self._cool_down_ends
        if not is_check_due or is_cooling_down or plan.duration <= MIN_REPLANNING_HORIZON:
            return False
        self._next_check = now + _CHECK_PERIOD
        return is_unfit or self._loop.objective.constraints.is_blocked(plan)

    def start(self, target: Target, stray_sigma: float) -> None:
        """Search for a way to the target, in place of any other search."""
        self.cancel()
        objective = self._loop.objective
        here = self._estimator.configuration.copy()

        def make_plan(snapshot: Map) -> batch.Plan:
            return batch.plan(
                objective.robot,
                snapshot,
                here,
                target,
                objective.settings,
                GraphSize(),
                objective.position_sigma,
                objective.constraints.extra,
                stray_sigma,
            )

        snapshot = self._snapshots.take(objective.clearance.world)
        self._search = Search(self._executor, partial(snapshot.read, make_plan))
        self._search.is_done(_WAIT_FOR_SEARCH)

    def finish(self, now: float, is_stuck: bool) -> bool:
        """Take up the search that `has_result`. Returns whether its plan replaced the loop's."""
        search = self._search
        assert search is not None
        self._search = None
        try:
            is_adopted = self._adopt(search.result())
            self.failure = ""
        except TaskError as error:  # The running plan may still do.
            is_adopted = False
            self.failure = str(error)
        self._cool_down_ends = now if is_adopted and not is_stuck else now + _COOL_DOWN
        return is_adopted

    def cancel(self) -> None:
        if self._search:
            self._search.cancel()
        self._search = None

    def _adopt(self, found: batch.Plan) -> bool:
        """Join the new plan at its nearest state, and check it on the newest map.

        If it fails, the old plan is kept.
        """
        loop = self._loop
        graph = self._estimator.graph
        robot = self._estimator.robot
        old_plan = graph.plan
        old_objective = loop.objective
        new_plan = found.trajectory

        offsets = np.abs(new_plan.configurations[:-2] - old_plan.configurations[0])
        nearest = int((offsets @ robot.lipschitz_bounds).argmin())
        rest = Trajectory(new_plan.times[nearest + 1 :], new_plan.states[nearest + 1 :])
        velocity_change = np.abs(old_plan.velocities[0] - new_plan.velocities[nearest])
        blend_time = (
            2 * float((velocity_change / robot.max_acceleration).max()) + MIN_PLAN_DURATION / 2
        )

        loop.objective = found.objective.with_map(old_objective.clearance.world)
        for seconds in (blend_time, 2 * blend_time):
            loop.set_plan(_blend(old_plan, rest, seconds))
            graph.optimize(_MAX_ITERATIONS)
            if loop.check() is None and not loop.objective.constraints.is_blocked(graph.plan):
                return True
        loop.objective = old_objective
        loop.set_plan(old_plan)
        return False


def _blend(present: Trajectory, rest: Trajectory, seconds: float) -> Trajectory:
    """Go from the first state of `present` to that of `rest` in `seconds`, and then follow it."""
    times = present.times[0] + np.linspace(0, seconds, 4)
    rest = rest.retimed(times[-1])
    bridge = Trajectory(times[[0, -1]], np.array([present.states[0], rest.states[0]]))
    states = np.vstack([bridge.at(times[:-1]), rest.states])
    return Trajectory(np.append(times[:-1], rest.times), states)
