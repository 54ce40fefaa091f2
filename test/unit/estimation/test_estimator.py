"""The estimate of a robot that stands still, alone on the graph and together with a plan."""

import numpy as np
from numpy.testing import assert_allclose

from helpers.support import box, robot, world
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry.history import History
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.planning import batch
from steap_ros.planning.steap import Steap
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize

PLANAR2 = robot("planar2")
MAP = world(room=[-3, -3, 12, 3], boxes=[box(0, 0.95, 1, 1)]).to_map(1.0)
COVARIANCE = np.diag([0.03, 0.03, 0.01]) ** 2
GOAL = np.array([9.0, 0, 0, 0, 0])
OUTLIER = [1.5, -1.0, 0.8]


def plan_from_origin(world_map, goal):
    return batch.plan(PLANAR2, world_map, np.zeros(5), goal, PlannerSettings(), GraphSize())


def stand_still(poses, goal=None, solver="chain"):
    """The estimator of a robot at the origin, after a step for each list of (stamp, pose)."""
    odometry = History(PLANAR2.is_continuous[:3])
    odometry.add(0.0, np.zeros(3))
    joints = History(PLANAR2.is_continuous[3:])
    joints.add(0.0, np.zeros(2))
    first_pose = PoseMeasurement(0.0, np.zeros(3), COVARIANCE)
    settings = PlannerSettings(solver=solver)
    estimator = Estimator(PLANAR2, MAP, settings, odometry, joints, first_pose)
    loop = None if goal is None else Steap(estimator, plan_from_origin(MAP, goal))
    for step, received in enumerate(poses, start=1):
        joints.add(0.1 * step, np.zeros(2))
        for stamp, pose in received:
            estimator.add_pose(PoseMeasurement(stamp, np.array(pose), COVARIANCE))
        if loop:
            loop.step(0.1 * step)
        else:
            estimator.advance(0.1 * step)
            estimator.graph.optimize(5)
    return estimator


def noisy_poses(rng, count, age=0.03):
    return [[(0.1 * step - age, rng.normal(0, [0.03, 0.03, 0.01]))] for step in range(1, count + 1)]


def test_marginalizing_old_states_changes_nothing(rng, monkeypatch):
    poses = noisy_poses(rng, 100)
    fixed_lag = stand_still(poses)
    monkeypatch.setattr("steap_ros.estimation.estimator.LAG_STATES", 1000)
    full = stand_still(poses)
    assert len(fixed_lag.graph.times) <= 40
    assert len(full.graph.times) == 101
    assert_allclose(fixed_lag.configuration, full.configuration, atol=1e-4)
    assert_allclose(fixed_lag.graph.covariance(), full.graph.covariance(), rtol=1e-2, atol=1e-7)


def test_late_and_shuffled_poses_give_the_same_estimate(rng):
    poses = noisy_poses(rng, 20)
    late = [[] for _ in poses]
    for step, received in enumerate(poses):
        late[min(step + rng.integers(6), 19)] += received
    assert_allclose(stand_still(late).configuration, stand_still(poses).configuration, atol=1e-4)


def test_the_plan_neither_moves_the_estimate_nor_shrinks_its_covariance(rng):
    poses = noisy_poses(rng, 15, age=0.0)
    alone = stand_still(poses)
    with_plan = stand_still(poses, GOAL)
    sigma = np.sqrt(alone.graph.covariance().diagonal()[:3])
    assert (np.abs(with_plan.configuration - alone.configuration)[:3] < 0.2 * sigma).all()
    assert_allclose(np.sqrt(with_plan.graph.covariance().diagonal()[:3]), sigma, rtol=0.02)


def test_both_solvers_give_one_trajectory_and_one_covariance(rng):
    poses = noisy_poses(rng, 50)
    goal = np.array([9.0, 0, 1, 1, 0])
    chain = stand_still(poses, goal, "chain").graph
    isam2 = stand_still(poses, goal, "isam2").graph
    assert_allclose(chain.times, isam2.times)
    assert_allclose(chain.states, isam2.states, atol=1e-6)
    for index in range(len(chain.times)):
        expected = isam2.covariance(index)
        assert_allclose(chain.covariance(index), expected, atol=1e-5 * np.abs(expected).max())


def test_one_outlier_moves_neither_the_estimate_nor_the_plan(rng):
    poses = noisy_poses(rng, 10)
    clean = stand_still([*poses, []], GOAL)
    disturbed = stand_still([*poses, [(1.08, OUTLIER)]], GOAL)
    assert_allclose(disturbed.graph.plan.configurations, clean.graph.plan.configurations, atol=2e-3)
    assert not disturbed.has_diverged

    outliers = [[(0.1 * step, OUTLIER)] for step in range(11, 18)]
    assert stand_still([*poses, *outliers]).has_diverged


def test_the_margin_grows_with_the_covariance():
    world_map = world(room=[-3, -3, 12, 3], boxes=[box(4.5, 1.0, 1, 1)]).to_map(1.0)

    def min_clearance(sigma):
        estimator = stand_still([[]])
        loop = Steap(estimator, plan_from_origin(world_map, GOAL))
        loop.adapt_margin(sigma)
        estimator.graph.optimize(50)
        return loop.objective.clearance.to_obstacles(estimator.graph.plan.configurations, 1.0).min()

    assert min_clearance(sigma=0.2) > min_clearance(sigma=0.0) + 0.25
