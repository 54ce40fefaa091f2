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
STEP = np.array([0.1, 0, 2 * np.pi / 60])


class Lap:
    """Odometry alone, 5% too long and turning too little, round a circle of 60 steps."""

    def __init__(self):
        self.odometry, self.joints = (
            History(np.array([False, False, True])),
            History(np.ones(2, bool)),
        )
        self.truth, self.rolled, self.time = np.array([0, 0, 0.7]), np.zeros(3), 0.0
        self.odometry.add(0.0, self.rolled)
        self.joints.add(0.0, np.zeros(2))
        first, hall = (
            PoseMeasurement(0.0, self.truth, 1e-6 * np.eye(3)),
            world(room=[-9, -9, 9, 9]).to_map(1.0),
        )
        self.estimator = Estimator(
            robot("planar2"), hall, PlannerSettings(), self.odometry, self.joints, first
        )
        self.graph = self.estimator.graph

    def drive(self, steps):
        for _ in range(steps):
            self.truth, self.rolled = (
                se2.compose(self.truth, STEP),
                se2.compose(self.rolled, STEP * [1.05, 1, 0.97]),
            )
            self.time += 0.1
            self.odometry.add(self.time, self.rolled)
            self.estimator.advance(self.time)
            self.graph.optimize(3)

    def error(self):
        return np.abs(se2.between(self.truth, self.estimator.configuration[:3])).max()


def test_a_loop_closure_takes_out_the_drift():
    lap = Lap()
    start = lap.graph.pose_key()
    lap.drive(60)
    assert lap.error() > 0.1
    lap.graph.add_factor(
        gtsam.BetweenFactorPose2(start, lap.graph.pose_key(), gtsam.Pose2(), TIGHT)
    )
    lap.graph.optimize(20)
    assert lap.error() < 0.005 and np.sqrt(lap.graph.covariance()[0, 0]) < 0.003


def test_a_landmark_is_estimated_with_the_poses():
    lap, key, tag = Lap(), gtsam.symbol("l", 0), np.array([2.0, 1.0])
    guess = gtsam.Values()
    guess.insert(key, tag + 0.5)
    for _ in range(6):
        pose, noise = gtsam.Pose2(*lap.truth), gtsam.noiseModel.Isotropic.Sigma(2, 1e-3)
        sighting = gtsam.BearingRangeFactor2D(
            lap.graph.pose_key(), key, pose.bearing(tag), pose.range(tag), noise
        )
        lap.graph.add_factor(sighting, guess)
        lap.drive(10)
    assert_allclose(lap.graph.extras.values.atPoint2(key), tag, atol=0.01)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda key: gtsam.BetweenFactorPose2(key, 5, gtsam.Pose2(), TIGHT), "no first guess"),
        (lambda key: gtsam.PriorFactorPoint3(key, np.zeros(3), TIGHT), "Pose2"),
        (lambda key: gtsam.PriorFactorPose2(key, gtsam.Pose2(np.nan, 0, 0), TIGHT), "NaN"),
        (
            lambda key: gtsam.PriorFactorPose2(
                key, gtsam.Pose2(), gtsam.noiseModel.Constrained.All(3)
            ),
            "sigma of zero",
        ),
    ],
)
def test_a_bad_factor_is_refused_and_harms_nothing(make, cause):
    lap = Lap()
    lap.drive(2)
    with pytest.raises(InputError, match=cause):
        lap.graph.add_factor(make(lap.graph.pose_key()))
    lap.drive(2)
    assert lap.error() < 0.05


def test_a_landmark_that_one_sighting_cannot_place_waits_for_more():
    lap, key, tag, guess = Lap(), gtsam.symbol("l", 0), np.array([2.0, 1.0]), gtsam.Values()
    guess.insert(key, tag + 0.3)
    for _ in range(4):
        noise = gtsam.noiseModel.Isotropic.Sigma(1, 1e-2)
        lap.graph.add_factor(
            gtsam.BearingFactor2D(
                lap.graph.pose_key(), key, gtsam.Pose2(*lap.truth).bearing(tag), noise
            ),
            guess,
        )
        lap.drive(6)
    assert_allclose(lap.graph.extras.values.atPoint2(key), tag, atol=0.15)


def test_a_factor_that_raises_later_is_a_solver_failure():
    lap, inputs = Lap(), [np.zeros(3)]

    def error(_, values, jacobians):
        if jacobians is not None:
            jacobians[0] = np.eye(3)
        return inputs.pop()

    lap.graph.add_factor(gtsam.CustomFactor(TIGHT, [lap.graph.pose_key()], error))
    with pytest.raises(np.linalg.LinAlgError, match="an added factor raised"):
        lap.drive(1)


def test_a_key_from_another_graph_is_refused():
    old, new = Lap(), Lap()
    with pytest.raises(InputError, match="no first guess"):
        new.graph.add_factor(
            gtsam.BetweenFactorPose2(
                old.graph.pose_key(), new.graph.pose_key(), gtsam.Pose2(), TIGHT
            )
        )
