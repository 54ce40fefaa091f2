"""The state CONFIRMING: the robot stands, and measurements decide whether it is at its goal."""

from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.arrival import ArrivalStatus, check_arrival
from steap_ros.estimation.estimator import Estimator
from steap_ros.messages.outcome import Outcome
from steap_ros.navigation.inputs import Inputs
from steap_ros.navigation.state_machine import Event
from steap_ros.navigation.task import Task
from steap_ros.settings import PlannerSettings

_LENIENT_TIME = 3.0  # seconds without progress
_SIGMA_PROGRESS = 0.985  # It is progress when the position's sigma shrinks to this share.


def confirm_arrival(
    task: Task, estimator: Estimator, inputs: Inputs, settings: PlannerSettings, now: float
) -> Outcome | None:
    """The outcome `arrived`, once that is certain.

    A robot that stands beside its goal plans again.
    Raises `TaskError` when more poses no longer make the estimate any surer.
    """
    assert task.route.leg is not None
    poses = [pose for pose in inputs.poses if pose.stamp > task.phase_began]
    progress = task.progress_checker
    # If waiting does not confirm a stop that is barely near enough, a nearer one may be confirmed.
    is_lenient = task.has_missed and progress.stalled_for(now) < _LENIENT_TIME
    verdict, message = check_arrival(estimator, poses, task.route.leg.target, settings, is_lenient)
    if verdict is ArrivalStatus.ARRIVED:
        return Outcome(Reason.ARRIVED, message)
    is_surer = estimator.position_sigma < _SIGMA_PROGRESS * progress.min_remaining
    if verdict is ArrivalStatus.MISSED:
        task.has_missed = True
        task.fire(Event.PLAN_INVALID, now, message)
    elif verdict is ArrivalStatus.UNCERTAIN and is_surer:
        progress.min_remaining = estimator.position_sigma
        progress.last_progress = now
    elif progress.stalled_for(now) > settings.patience:
        raise TaskError(Reason.UNCONFIRMED, message)
    return None
