"""Whether the robot is at its goal. Only measurements decide that."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry import se2
from steap_ros.localization.information import UNKNOWN_VARIANCE
from steap_ros.messages.goal import Goal
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings

_ACCEPT = 0.5  # Beyond this share of the tolerances, the robot tries again.
_SLOW = 0.015  # metres or radians a second
_MIN_POSES = 4
_OUTLIER_SIGMAS, _MAX_OUTLIERS = (
    8.0,
    0.2,
)  # Poses this many sigmas off are left out, if they are at most this share.


class ArrivalVerdict(Enum):
    THERE = auto()
    ELSEWHERE = auto()
    UNSURE = auto()  # More poses will help.
    UNKNOWABLE = auto()  # The poses leave a direction open.


class _Measure(NamedTuple):
    """How far a configuration is from a goal, in position, orientation and joints."""

    robot: Robot
    goal: FloatArray | Goal
    settings: PlannerSettings

    def errors(self, configuration: FloatArray) -> FloatArray:
        """(3,) in metres and radians: of the tool if the goal has one, or else of the base."""
        robot, goal = self.robot, self.goal
        if isinstance(goal, Goal):
            joints = np.abs(
                robot.difference(robot.with_joints(configuration, goal.joints), configuration)
            ).max()
            return np.array(
                [*goal.tool_errors(robot.T_map_link(robot.tool, configuration)), joints]
            )
        x, y, yaw, *others = np.abs(robot.difference(goal, configuration))
        return np.array([math.hypot(x, y), yaw, max(others, default=0.0)])

    def sigmas(self, estimator: Estimator) -> FloatArray:
        """(3,) of those errors."""
        sigma, yaw_sigma = estimator.position_sigma, math.sqrt(estimator.covariance[2, 2])
        if isinstance(self.goal, Goal):
            lever = (
                self.robot.T_map_link(self.robot.tool, estimator.configuration)[:2, 3]
                - estimator.configuration[:2]
            )
            slopes = np.array([[1, 0, -lever[1]], [0, 1, lever[0]]])
            sigma = math.sqrt(np.linalg.eigvalsh(slopes @ estimator.covariance @ slopes.T)[-1])
        return np.array([sigma, yaw_sigma, 0.0])

    @property
    def tolerances(self) -> FloatArray:
        settings = self.settings
        position = (
            settings.tool_tolerance if isinstance(self.goal, Goal) else settings.goal_tolerance
        )
        return np.array([position, settings.yaw_tolerance, settings.joint_tolerance])


def require_upright(robot: Robot, here: FloatArray) -> None:
    """Raises `TaskError` if the tool is tilted by more than the robot is bound to. A spilt cup does not arrive."""
    if (
        robot.upright
        and (tilt := robot.upright.tilts(robot.tree, here)[0]) > robot.upright.tolerance
    ):
        raise TaskError(Reason.TILTED, f"the tool tilted by {math.degrees(tilt):.1f} deg")


def has_settled(
    robot: Robot,
    here: FloatArray,
    goal: FloatArray,
    velocity: FloatArray,
    settings: PlannerSettings,
) -> bool:
    """Whether the tracker has brought the robot to rest as near to a (d,) goal as it can, by the measured velocity."""
    if robot.is_differential:  # It cannot close a gap sideways.
        goal = np.append(
            se2.compose(here[:3], se2.between(here[:3], goal[:3]) * [1, 0, 1]), goal[3:]
        )
    measure = _Measure(robot, goal, settings)
    return bool(
        (measure.errors(here) / measure.tolerances).max() < 0.8 * _ACCEPT
        and np.abs(velocity).max() < _SLOW
    )


def judge_arrival(
    estimator: Estimator,
    poses: Sequence[PoseMeasurement],
    goal: FloatArray | Goal,
    settings: PlannerSettings,
) -> tuple[ArrivalVerdict, str]:
    """For a robot at rest whose graph holds no plan, and the `poses` measured since it stopped.

    It is there if the estimate is within the tolerances with two sigmas to spare, and the raw poses agree.
    """
    if len(poses) < _MIN_POSES:
        return ArrivalVerdict.UNSURE, "too few poses were measured at the goal"
    measure, here = _Measure(estimator.robot, goal, settings), estimator.configuration
    error, sigma = measure.errors(here), measure.sigmas(estimator)
    where = f"{100 * error[0]:.1f} cm and {math.degrees(error[1]):.1f} deg from the goal"
    shares, doubt = error / measure.tolerances, 2 * sigma / measure.tolerances
    if (shares > np.maximum(_ACCEPT, doubt)).any():
        joint = f", with a joint off by {error[2]:.3f}" if shares[2] > _ACCEPT else ""
        return (
            ArrivalVerdict.ELSEWHERE,
            f"the {'tool' if isinstance(goal, Goal) else 'robot'} stopped {where}{joint}",
        )
    if (shares + doubt > 1).any():
        # The few poses that seem to close an open direction mostly repeat the localizer's own guess.
        is_open = np.mean([pose.covariance.trace() > UNKNOWN_VARIANCE / 10 for pose in poses]) > 0.3
        message = (
            f"the robot seems to be {where}, but that is only known to {200 * sigma[0]:.1f} cm"
        )
        return ArrivalVerdict.UNKNOWABLE if is_open else ArrivalVerdict.UNSURE, message

    # The mean of the raw poses. Along a direction that they leave open, it stays at the estimate.
    information, pull = np.eye(3) / settings.goal_tolerance**2, np.zeros(3)
    offsets = np.array([pose.T_map_base for pose in poses]) - estimator.configuration[:3]
    offsets[:, 2] = se2.wrap(offsets[:, 2])
    weights = np.linalg.inv([pose.covariance for pose in poses])
    outlier = np.einsum("ni,nij,nj->n", offsets, weights, offsets) > _OUTLIER_SIGMAS**2
    kept = (
        ~outlier
        if outlier.mean() <= _MAX_OUTLIERS and not outlier[-2:].any()
        else np.ones_like(outlier)
    )
    for offset, weight in zip(offsets[kept], weights[kept], strict=True):
        information, pull = information + weight, pull + weight @ offset
    seen = np.append(here[:3] + np.linalg.solve(information, pull), here[3:])
    if (measure.errors(seen) / measure.tolerances).max() > (1 + _ACCEPT) / 2:
        return (
            ArrivalVerdict.UNSURE,
            f"the estimate is {where}, but the localizer's poses disagree with it",
        )
    return ArrivalVerdict.THERE, f"measured {where}"
