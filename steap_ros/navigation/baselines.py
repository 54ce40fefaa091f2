"""What STEAP is compared with. Both share its first plan, its weights, its localizer and its tracker."""

from collections.abc import Sequence

import numpy as np

from steap_ros.errors import Reason
from steap_ros.estimation.estimator import Estimator
from steap_ros.mapping.grid import Region
from steap_ros.navigation.execution import Execution
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.task import Task
from steap_ros.planning.steap import Steap
from steap_ros.trajectory.timing import SHORTEST
from steap_ros.trajectory.trajectory import Trajectory

_ITERATIONS = 60


class Slap(Steap):
    """Takes the latest pose as the present, and solves a graph of the future alone, from its last solution."""

    def update(self, stamp: float) -> None:
        self._estimator.advance(stamp)
        if not self._averages():
            self._estimator.restart_from_latest_pose()
        self._graph.optimize(_ITERATIONS)

    def _averages(self) -> bool:
        return False


class SettlingSlap(Slap):
    """In its last second it averages poses as STEAP does. On raw ones it could never come to rest."""

    def _averages(self) -> bool:
        return self._graph.plan.duration <= SHORTEST + 1e-3


class OpenLoop(Steap):
    """Keeps its first plan outside the graph, and uses no pose."""

    def schedule(self, plan: Trajectory) -> None:
        self._first_plan = plan

    @property
    def plan(self) -> Trajectory:
        return self._first_plan

    def relinearize(self, changed: Sequence[Region]) -> bool:
        return False

    def update(self, stamp: float) -> None:
        self._estimator.discard_poses()
        self._estimator.advance(stamp)
        self._graph.optimize(1)


class SlapNavigator(Navigator):
    loop_type = SettlingSlap


class OpenLoopNavigator(Navigator):
    """Tracks the first plan by odometry, and says that it has arrived when that is over."""

    loop_type = OpenLoop

    def _move(
        self, task: Task, drive: Execution, estimator: Estimator, now: float
    ) -> Trajectory | None:
        if estimator.can_advance(stamp := self.inputs.odometry.newest):
            drive.loop.update(stamp)
        if now > drive.loop.plan.times[-1] + 1:
            self.end(Reason.ARRIVED, "the first plan is over")
            return None
        return drive.loop.plan.resampled(now + 0.1 * np.arange(10))
