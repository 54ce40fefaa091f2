"""The planner of a replay, which has to follow a robot that it does not drive."""

from steap_ros.estimation.estimator import Estimator
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.state_machine import State
from steap_ros.navigation.task import Task
from steap_ros.planning.executors import SimulatedExecutor


class FollowingNavigator(Navigator):
    """While the recording drives the robot, it sets off at once, and does not wait for rest.

    Otherwise a goal that is under way when a box begins would fail because the robot keeps moving.
    """

    is_recording_driving = False
    searches: SimulatedExecutor  # the executor that it was given

    def _step_at_rest(self, task: Task, estimator: Estimator, now: float) -> None:
        if not self.is_recording_driving or task.state is State.CONFIRMING:
            super()._step_at_rest(task, estimator, now)
            return
        task.has_moved = True
        # The robot would leave the plan's start before a search that takes time has ended.
        search_seconds = self.searches.seconds
        self.searches.seconds = 0.0
        try:
            self._plan_from_rest(task, estimator, now)
            if task.state is State.PLANNING:
                self._plan_from_rest(task, estimator, now)
        finally:
            self.searches.seconds = search_seconds
