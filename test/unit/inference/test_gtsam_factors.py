"""The user's own GTSAM factors on a running graph."""

import gtsam
import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.support import robot, world
from steap_ros.errors import InputError
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.settings import PlannerSettings

TIGHT = gtsam.noiseModel.Isotropic.Sigma(3, 1e-3)
EXACT = gtsam.noiseModel.Constrained.All(3)
STEP = np.array([0.1, 0, 2 * np.pi / 60])
LANDMARK = np.array([2.0, 1.0])
LANDMARK_KEY = gtsam.symbol("l", 0)


class Lap:
    """A circle of 60 steps on odometry alone, which is 5% too long and turns too little."""

    def __init__(self):
        self.time = 0.0
        self.T_map_base = np.array([0, 0, 0.7])  # the truth
        self.T_odom_base = np.zeros(3)
        self.odometry = History(np.array([False, False, True]))
        self.odometry.add(0.0, self.T_odom_base)
        joints = History(np.ones(2, bool))
        joints.add(0.0, np.zeros(2))
        first_pose = PoseMeasurement(0.0, self.T_map_base, 1e-6 * np.eye(3))
        hall = world(room=[-9, -9, 9, 9]).to_map(1.0)
        self.estimator = Estimator(
            robot("planar2"), hall, PlannerSettings(), self.odometry, joints, first_pose
        )
        self.graph = self.estimator.graph

    def drive(self, steps):
        for _ in range(steps):
            self.T_map_base = se2.compose(self.T_map_base, STEP)
            self.T_odom_base = se2.compose(self.T_odom_base, STEP * [1.05, 1, 0.97])
            self.time += 0.1
            self.odometry.add(self.time, self.T_odom_base)
            self.estimator.advance(self.time)
            self.graph.optimize(3)

    def error(self):
        return np.abs(se2.between(self.T_map_base, self.estimator.configuration[:3])).max()


def landmark_guess(error):
    guess = gtsam.Values()
    guess.insert(LANDMARK_KEY, LANDMARK + error)
    return guess


def test_a_loop_closure_takes_out_the_drift():
    lap = Lap()
    start = lap.graph.pose_key()
    lap.drive(60)
    assert lap.error() > 0.1
    closure = gtsam.BetweenFactorPose2(start, lap.graph.pose_key(), gtsam.Pose2(), TIGHT)
    lap.graph.add_factor(closure)
    lap.graph.optimize(20)
    assert lap.error() < 0.005
    assert np.sqrt(lap.graph.covariance()[0, 0]) < 0.003


def test_a_landmark_is_estimated_with_the_poses():
    lap = Lap()
    guess = landmark_guess(0.5)
    noise = gtsam.noiseModel.Isotropic.Sigma(2, 1e-3)
    for _ in range(6):
        pose = gtsam.Pose2(*lap.T_map_base)
        sighting = gtsam.BearingRangeFactor2D(
            lap.graph.pose_key(), LANDMARK_KEY, pose.bearing(LANDMARK), pose.range(LANDMARK), noise
        )
        lap.graph.add_factor(sighting, guess)
        lap.drive(10)
    assert_allclose(lap.graph.user_factors.values.atPoint2(LANDMARK_KEY), LANDMARK, atol=0.01)


@pytest.mark.parametrize(
    ("make_factor", "cause"),
    [
        (lambda key: gtsam.BetweenFactorPose2(key, 5, gtsam.Pose2(), TIGHT), "no first guess"),
        (lambda key: gtsam.PriorFactorPoint3(key, np.zeros(3), TIGHT), "Pose2"),
        (lambda key: gtsam.PriorFactorPose2(key, gtsam.Pose2(np.nan, 0, 0), TIGHT), "NaN"),
        (lambda key: gtsam.PriorFactorPose2(key, gtsam.Pose2(), EXACT), "sigma of zero"),
    ],
)
def test_a_bad_factor_is_refused_and_harms_nothing(make_factor, cause):
    lap = Lap()
    lap.drive(2)
    with pytest.raises(InputError, match=cause):
        lap.graph.add_factor(make_factor(lap.graph.pose_key()))
    lap.drive(2)
    assert lap.error() < 0.05


def test_a_landmark_that_one_sighting_cannot_place_waits_for_more():
    lap = Lap()
    guess = landmark_guess(0.3)
    noise = gtsam.noiseModel.Isotropic.Sigma(1, 1e-2)
    for _ in range(4):
        bearing = gtsam.Pose2(*lap.T_map_base).bearing(LANDMARK)
        sighting = gtsam.BearingFactor2D(lap.graph.pose_key(), LANDMARK_KEY, bearing, noise)
        lap.graph.add_factor(sighting, guess)
        lap.drive(6)
    assert_allclose(lap.graph.user_factors.values.atPoint2(LANDMARK_KEY), LANDMARK, atol=0.15)


def test_a_factor_that_raises_later_is_a_solver_failure():
    lap = Lap()
    residuals = [np.zeros(3)]  # enough for the check when the factor is added, and no more

    def error(_, values, jacobians):
        if jacobians is not None:
            jacobians[0] = np.eye(3)
        return residuals.pop()

    lap.graph.add_factor(gtsam.CustomFactor(TIGHT, [lap.graph.pose_key()], error))
    with pytest.raises(np.linalg.LinAlgError, match="an added factor raised"):
        lap.drive(1)


def test_a_key_from_another_graph_is_refused():
    old, new = Lap(), Lap()
    old_key = old.graph.pose_key()
    factor = gtsam.BetweenFactorPose2(old_key, new.graph.pose_key(), gtsam.Pose2(), TIGHT)
    with pytest.raises(InputError, match="no first guess"):
        new.graph.add_factor(factor)
