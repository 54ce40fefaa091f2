"""Whether the robot is at its goal. Only measurements decide that."""

import math
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from steap_ros.compiled import Array
from steap_ros.geometry import se2
from steap_ros.localization.information import UNKNOWN_VARIANCE
from steap_ros.localization.localizer import PoseMeasurement
from steap_ros.planning.estimator import Estimator
from steap_ros.settings import PlannerSettings

_ACCEPT = 0.5  # Beyond this share of the tolerances, the robot tries again.
_SLOW = 0.015  # metres or radians a second
_LEAST_POSES = 4
_WILD, _MOST_WILD = 8.0, 0.2  # Poses this many sigmas off are left out, if they are at most this share.


class Verdict(Enum):
    THERE = auto()
    ELSEWHERE = auto()
    UNSURE = auto()  # More poses will help.
    UNKNOWABLE = auto()  # The poses leave a direction open.


def _shares(error: Array, settings: PlannerSettings) -> Array:
    """A (d,) error as shares of the tolerances for position, heading and joints."""
    sizes = np.array([math.hypot(error[0], error[1]), abs(error[2]), np.abs(error[3:]).max(initial=0.0)])
    return sizes / [settings.goal_tolerance, settings.yaw_tolerance, settings.joint_tolerance]


def has_settled(error: Array, velocity: Array, settings: PlannerSettings) -> bool:
    """Whether the tracker has brought the robot to rest near enough, by a (d,) error and measured velocity."""
    return bool(_shares(error, settings).max() < 0.8 * _ACCEPT and np.abs(velocity).max() < _SLOW)


def judge_arrival(
    estimator: Estimator, poses: Sequence[PoseMeasurement], goal: Array, settings: PlannerSettings
) -> tuple[Verdict, str]:
    """For a robot at rest whose graph holds no plan, and the `poses` measured since it stopped.

    It is there if the estimate is within the tolerances with two sigmas to spare, and the raw poses agree.
    """
    if len(poses) < _LEAST_POSES:
        return Verdict.UNSURE, "too few poses were measured at the goal"
    error = estimator.robot.difference(goal, estimator.configuration)
    where = f"{100 * math.hypot(error[0], error[1]):.1f} cm and {math.degrees(abs(error[2])):.1f} deg from the goal"
    sigma = np.array([estimator.position_sigma, 0.0, math.sqrt(estimator.covariance[2, 2])])
    shares, doubt = _shares(error, settings), 2 * _shares(sigma, settings)
    if (shares > np.maximum(_ACCEPT, doubt)).any():
        joint = f", with a joint off by {shares[2] * settings.joint_tolerance:.3f}" if shares[2] > _ACCEPT else ""
        return Verdict.ELSEWHERE, f"the robot stopped {where}{joint}"
    if (shares + doubt > 1).any():
        # The few poses that seem to close an open direction mostly repeat the localizer's own guess.
        is_open = np.mean([pose.covariance.trace() > UNKNOWN_VARIANCE / 10 for pose in poses]) > 0.3
        message = f"the robot seems to be {where}, but that is only known to {200 * sigma[0]:.1f} cm"
        return Verdict.UNKNOWABLE if is_open else Verdict.UNSURE, message

    # The mean of the raw poses. Along a direction that they leave open, it stays at the estimate.
    information, pull = np.eye(3) / settings.goal_tolerance**2, np.zeros(3)
    offsets = np.array([pose.T_map_base for pose in poses]) - estimator.configuration[:3]
    offsets[:, 2] = se2.wrap(offsets[:, 2])
    weights = np.linalg.inv([pose.covariance for pose in poses])
    wild = np.einsum("ni,nij,nj->n", offsets, weights, offsets) > _WILD**2
    kept = ~wild if wild.mean() <= _MOST_WILD and not wild[-2:].any() else np.ones_like(wild)
    for offset, weight in zip(offsets[kept], weights[kept], strict=True):
        information, pull = information + weight, pull + weight @ offset
    if _shares(error[:3] - np.linalg.solve(information, pull), settings).max() > (1 + _ACCEPT) / 2:
        return Verdict.UNSURE, f"the estimate is {where}, but the localizer's poses disagree with it"
    return Verdict.THERE, f"measured {where}"
