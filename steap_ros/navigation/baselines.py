"""What STEAP is compared with. Both share its first plan, weights, localizer and tracker."""

import numpy as np

from steap_ros.errors import Reason
from steap_ros.estimation.estimator import Estimator
from steap_ros.navigation.execution import Execution
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.state_machine import Event
from steap_ros.navigation.task import Task
from steap_ros.planning.steap import Steap
from steap_ros.trajectory.timing import MIN_PLAN_DURATION
from steap_ros.trajectory.trajectory import Trajectory

_MAX_ITERATIONS = 60
_SETTLING_TIME = 1  # seconds that the open loop waits after the end of its plan


class Slap(Steap):
    """Simultaneous localization and planning, in two separate steps.

    It takes the latest pose as the present, and solves a graph of the future alone.
    The last solution is its initial guess.
    """

    def update(self, stamp: float) -> None:
        self._estimator.advance(stamp)
        if not self._smooths_poses():
            self._estimator.restart_from_latest_pose()
        self._graph.optimize(_MAX_ITERATIONS)

    def _smooths_poses(self) -> bool:
        return False


class SettlingSlap(Slap):
    """In its last second it smooths poses as STEAP does. On raw poses it would never settle."""

    def _smooths_poses(self) -> bool:
        return self._graph.plan.duration <= MIN_PLAN_DURATION + 1e-3


class OpenLoop(Steap):
    """Keeps its first plan outside the graph, and uses no pose."""

    def set_plan(self, plan: Trajectory) -> None:
        self._first_plan = plan

    @property
    def plan(self) -> Trajectory:
        return self._first_plan

    def renew_changed_costs(self) -> bool:
        return False

    def update(self, stamp: float) -> None:
        self._estimator.discard_poses()
        self._estimator.advance(stamp)
        self._graph.optimize(1)


class SlapNavigator(Navigator):
    """The navigator around SLAP."""

    loop_type = SettlingSlap


class OpenLoopNavigator(Navigator):
    """Tracks the first plan by odometry, and says that it has arrived when that plan is over."""

    loop_type = OpenLoop

    def _execute(
        self, task: Task, execution: Execution, estimator: Estimator, now: float
    ) -> Trajectory | None:
        loop = execution.loop
        stamp = self.inputs.odometry.latest_stamp
        if estimator.can_advance(stamp):
            loop.update(stamp)
        if now > loop.plan.times[-1] + _SETTLING_TIME:
            if execution.heads_for_target:
                self.end_goal(Reason.ARRIVED, "the first plan is over")
            else:  # It has only backed out.
                task.fire(Event.PLAN_INVALID, now, "")
            return None
        return loop.plan.resampled(now + 0.1 * np.arange(10))
