"""The goal checker: whether the robot is at its goal. Only measurements decide that."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.estimator import Estimator
from steap_ros.estimation.stillness import STILL_SPEED
from steap_ros.geometry import se2
from steap_ros.localization.information import UNKNOWN_VARIANCE
from steap_ros.messages.goal import Goal
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings

# Fractions of the goal's tolerances.
_RETRY_FRACTION = 0.5  # If the estimate is farther off, the robot tries again.
_SETTLED_FRACTION = 0.8 * _RETRY_FRACTION  # The tracker has to come this near.
# A robot that has had to try again is not very precise. The tracker's deadband is within this.
_LATER_RETRY_FRACTION = 0.6

SETTLED_SPEED = 1.5 * STILL_SPEED  # What is left of it dies away once the commands end.
_CONFIDENCE_SIGMAS = 2
_MIN_POSES = 4
_MAX_DEGENERATE_FRACTION = 0.3  # of the poses, that leave a direction unconstrained
# A direction whose sigma is this many times the other's rests on a few returns. Their errors repeat
# from pose to pose, so many poses are worth no more than a few.
_WEAK_DIRECTION_RATIO = 5.0
_WEAK_DIRECTION_POSES = 4
_OUTLIER_SIGMAS = 8.0
_MAX_OUTLIER_FRACTION = 0.2  # If more of the poses are outliers, none is left out.


class ArrivalStatus(Enum):
    """What the measurements say about a robot that has stopped."""

    ARRIVED = auto()
    MISSED = auto()
    UNCERTAIN = auto()  # More poses will help.
    UNOBSERVABLE = auto()  # The poses leave a direction unconstrained.


class _GoalMetric(NamedTuple):
    """How far a configuration is from a goal. Each (3,) array is position, orientation and joints.

    A `Goal` is one for the tool. An array is a (d,) configuration, and the base's pose then counts.
    """

    robot: Robot
    goal: FloatArray | Goal
    settings: PlannerSettings

    def errors(self, configuration: FloatArray) -> FloatArray:
        """The (3,) errors in metres and radians. Of the joints, the worst counts."""
        robot, goal = self.robot, self.goal
        if isinstance(goal, Goal):
            with_goal_joints = robot.with_joints(configuration, goal.joints)
            joint_error = np.abs(robot.difference(with_goal_joints, configuration)).max()
            T_map_tool = robot.T_map_link(robot.tool, configuration)
            return np.array([*goal.tool_errors(T_map_tool), joint_error])
        x, y, yaw, *joints = np.abs(robot.difference(goal, configuration))
        return np.array([math.hypot(x, y), yaw, max(joints, default=0.0)])

    def sigmas(self, estimator: Estimator) -> FloatArray:
        """The (3,) standard deviations of the estimate's errors."""
        position_sigma = estimator.position_sigma
        yaw_sigma = math.sqrt(estimator.covariance[2, 2])
        if isinstance(self.goal, Goal):
            # An error in the base's yaw moves the tool too.
            T_map_tool = self.robot.T_map_link(self.robot.tool, estimator.configuration)
            x, y = T_map_tool[:2, 3] - estimator.configuration[:2]
            jacobian = np.array([[1, 0, -y], [0, 1, x]])
            tool_covariance = jacobian @ estimator.covariance @ jacobian.T
            by_joints = estimator.joint_sigmas * self.robot.lipschitz_bounds[3:]
            variance = np.linalg.eigvalsh(tool_covariance)[-1] + by_joints @ by_joints
            position_sigma = math.sqrt(variance)
            yaw_sigma = math.hypot(yaw_sigma, *estimator.joint_sigmas)
        return np.array([position_sigma, yaw_sigma, estimator.joint_sigmas.max(initial=0.0)])

    @property
    def tolerances(self) -> FloatArray:
        """The (3,) largest errors that count as having arrived."""
        settings = self.settings
        is_for_tool = isinstance(self.goal, Goal)
        position = settings.tool_tolerance if is_for_tool else settings.goal_tolerance
        return np.array([position, settings.yaw_tolerance, settings.joint_tolerance])

    def worst_fraction(self, configuration: FloatArray) -> float:
        """The largest of the errors, each as a fraction of its tolerance."""
        return (self.errors(configuration) / self.tolerances).max()


def require_upright(robot: Robot, configuration: FloatArray) -> None:
    """Raise `TaskError` if the tool tilts by more than it may. A spilt cup has not arrived."""
    if not robot.upright:
        return
    tilt = robot.upright.tilts(robot.tree, configuration)[0]
    if tilt > robot.upright.tolerance:
        raise TaskError(Reason.TILTED, f"the tool tilted by {math.degrees(tilt):.1f} deg")


def has_settled(
    robot: Robot,
    configuration: FloatArray,
    goal: FloatArray,
    velocity: FloatArray,
    settings: PlannerSettings,
    has_missed: bool = False,
) -> bool:
    """Whether the tracker has brought the robot to rest as near to a (d,) goal as it can.

    `velocity` is the measured one. Less is asked of a robot that `has_missed` the goal before.
    """
    if robot.is_differential:  # It cannot close a gap sideways.
        T_base_reachable = se2.between(configuration[:3], goal[:3]) * [1, 0, 1]
        goal = np.append(se2.compose(configuration[:3], T_base_reachable), goal[3:])
    fraction = _LATER_RETRY_FRACTION if has_missed else _SETTLED_FRACTION
    is_near = _GoalMetric(robot, goal, settings).worst_fraction(configuration) < fraction
    return bool(is_near and np.abs(velocity).max() < SETTLED_SPEED)


def check_arrival(
    estimator: Estimator,
    poses: Sequence[PoseMeasurement],
    goal: FloatArray | Goal,
    settings: PlannerSettings,
    has_missed: bool = False,
) -> tuple[ArrivalStatus, str]:
    """Decide whether the robot has arrived, and give the reason in words.

    The robot must be at rest, with no plan in its graph, and `poses` are those measured since it
    stopped. It has arrived if the estimate is within the tolerances with two sigmas to spare, and
    the raw poses agree. Unless it `has_missed` the goal before, it has to be well within them.
    """
    if len(poses) < _MIN_POSES:
        return ArrivalStatus.UNCERTAIN, "too few poses were measured at the goal"
    metric = _GoalMetric(estimator.robot, goal, settings)
    estimate = estimator.configuration
    errors = metric.errors(estimate)
    sigmas = metric.sigmas(estimator)
    if not _are_degenerate(poses):
        sigmas[0] = max(sigmas[0], _sigma_that_remains(poses))
    position_error, orientation_error, joint_error = errors
    where = (
        f"{100 * position_error:.1f} cm and {math.degrees(orientation_error):.1f} deg from the goal"
    )

    retry_fraction = _LATER_RETRY_FRACTION if has_missed else _RETRY_FRACTION
    fractions = errors / metric.tolerances
    uncertainty = _CONFIDENCE_SIGMAS * sigmas / metric.tolerances
    if (fractions > np.maximum(retry_fraction, uncertainty)).any():
        message = f"the {'tool' if isinstance(goal, Goal) else 'robot'} stopped {where}"
        if fractions[2] > retry_fraction:
            message += f", with a joint off by {joint_error:.3f}"
        return ArrivalStatus.MISSED, message

    if (fractions + uncertainty > 1).any():
        known_to_cm = 100 * _CONFIDENCE_SIGMAS * sigmas[0]
        message = f"the robot seems to be {where}, but that is only known to {known_to_cm:.1f} cm"
        verdict = ArrivalStatus.UNOBSERVABLE if _are_degenerate(poses) else ArrivalStatus.UNCERTAIN
        return verdict, message

    measured = np.append(_mean_pose(poses, estimate[:3], settings.goal_tolerance), estimate[3:])
    if metric.worst_fraction(measured) > (1 + retry_fraction) / 2:
        message = f"the estimate is {where}, but the localizer's poses disagree with it"
        return ArrivalStatus.UNCERTAIN, message
    return ArrivalStatus.ARRIVED, f"measured {where}"


def _are_degenerate(poses: Sequence[PoseMeasurement]) -> bool:
    """Whether many of the poses leave a direction unconstrained.

    The others that seem to constrain it then mostly repeat the localizer's own guess.
    """
    degenerate = [pose.covariance.trace() > UNKNOWN_VARIANCE / 10 for pose in poses]
    return bool(np.mean(degenerate) > _MAX_DEGENERATE_FRACTION)


def _sigma_that_remains(poses: Sequence[PoseMeasurement]) -> float:
    """The metres of error in a weakly constrained direction that averaging does not remove."""
    information = np.linalg.inv([pose.covariance[:2, :2] for pose in poses]).mean(axis=0)
    weak, strong = np.linalg.eigvalsh(information) ** -0.5
    is_weak = weak > _WEAK_DIRECTION_RATIO * strong
    return float(weak) / math.sqrt(_WEAK_DIRECTION_POSES) if is_weak else 0.0


def _mean_pose(
    poses: Sequence[PoseMeasurement], T_map_base: FloatArray, prior_sigma: float
) -> FloatArray:
    """The (3,) information-weighted mean of the poses.

    A weak prior keeps it at the estimate `T_map_base` along any direction that they leave open.
    """
    offsets = np.array([pose.T_map_base for pose in poses]) - T_map_base
    offsets[:, 2] = se2.wrap(offsets[:, 2])
    weights = np.linalg.inv([pose.covariance for pose in poses])

    # If one of the last two poses is far off, the robot may just have been moved.
    is_outlier = np.einsum("ni,nij,nj->n", offsets, weights, offsets) > _OUTLIER_SIGMAS**2
    if is_outlier.mean() <= _MAX_OUTLIER_FRACTION and not is_outlier[-2:].any():
        offsets, weights = offsets[~is_outlier], weights[~is_outlier]

    information = np.eye(3) / prior_sigma**2
    information_vector = np.zeros(3)
    for offset, weight in zip(offsets, weights, strict=True):
        information += weight
        information_vector += weight @ offset
    return T_map_base + np.linalg.solve(information, information_vector)
