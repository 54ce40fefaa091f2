"""When measurements show that the robot is at its goal."""

import numpy as np
import pytest

from helpers.support import robot, world
from steap_ros.estimation.arrival import ArrivalStatus, check_arrival
from steap_ros.estimation.estimator import Estimator
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.navigation.inputs import Inputs
from steap_ros.settings import Settings

PLANAR2 = robot("planar2")
ROOM = world(room=[-4, -4, 4, 4]).to_map(2.5)


def verdict(estimated_x=0.0, measured_x=0.0, sigma=0.01, count=10, sigma_y=None):
    """For a goal at the origin, with an estimate from ten poses, and `count` more at the goal."""
    inputs = Inputs(PLANAR2, Settings())
    covariance = np.diag([sigma, sigma_y or sigma, 0.003]) ** 2
    stamps = 0.1 * np.arange(1, 11)
    for stamp in (0.0, *stamps):
        inputs.odometry.add(stamp, np.zeros(3))
        inputs.joints.add(stamp, np.zeros(2))
    first, *others = (
        PoseMeasurement(stamp, np.array([estimated_x, 0, 0]), covariance) for stamp in stamps
    )
    estimator = Estimator(PLANAR2, ROOM, Settings().planner, inputs.odometry, inputs.joints, first)
    for pose in others:
        estimator.add_pose(pose)
        estimator.advance(pose.stamp)
        estimator.graph.optimize(3)
    poses = [
        PoseMeasurement(stamp, np.array([measured_x, 0, 0]), covariance) for stamp in stamps[:count]
    ]
    return check_arrival(estimator, poses, np.zeros(5), Settings().planner)


@pytest.mark.parametrize(
    ("given", "expected", "words"),
    [
        ({}, ArrivalStatus.ARRIVED, "measured 0.0 cm"),
        ({"count": 3}, ArrivalStatus.UNCERTAIN, "too few poses"),
        ({"estimated_x": 0.03, "measured_x": 0.03}, ArrivalStatus.MISSED, "stopped 3.0 cm"),
        ({"sigma": 0.2}, ArrivalStatus.UNCERTAIN, "only known to"),
        # Noise averages out, but not the error in a direction that rests on a few returns.
        ({"sigma": 0.06}, ArrivalStatus.ARRIVED, "measured 0.0 cm"),
        ({"sigma": 0.06, "sigma_y": 0.01}, ArrivalStatus.UNCERTAIN, "only known to 6.0 cm"),
        ({"measured_x": 0.05}, ArrivalStatus.UNCERTAIN, "poses disagree"),
    ],
)
def test_arrival_needs_enough_poses_and_a_sure_estimate_that_they_agree_with(
    given, expected, words
):
    found, message = verdict(**given)
    assert found is expected
    assert words in message
