"""What STEAP is compared with. Both share its first plan, its weights, its localizer and its tracker."""

import numpy as np

from steap_ros.errors import Reason
from steap_ros.geometry import se2
from steap_ros.planning.estimator import Estimator
from steap_ros.planning.navigator import Drive, Navigator
from steap_ros.planning.steap import Steap
from steap_ros.planning.task import Task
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
    """Never changes its first plan."""

    def update(self, stamp: float) -> None:
        self._estimator.discard_poses()
        self._estimator.advance(stamp)


class SlapNavigator(Navigator):
    loop_type = SettlingSlap


class OpenLoopNavigator(Navigator):
    """Tracks the first plan by odometry, and says that it has arrived when that is over."""

    _reference: Trajectory | None = None

    def _move(self, task: Task, drive: Drive, estimator: Estimator, now: float) -> Trajectory | None:
        if self._reference is None:
            self._reference = estimator.graph.plan.moved(se2.inverse(estimator.T_map_odom))
            estimator.graph.drop_plan()
        estimator.discard_poses()
        estimator.advance(self.inputs.odometry.newest)
        estimator.graph.optimize(1)
        if now > self._reference.times[-1] + 1:
            self.end(Reason.ARRIVED, "the first plan is over")
            return None
        return self._reference.resampled(now + 0.1 * np.arange(10)).moved(estimator.T_map_odom)
