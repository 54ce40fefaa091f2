import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.support import box, robot, world
from steap_ros.estimation import estimator
from steap_ros.geometry.history import History
from steap_ros.inference.chain import BlockCholeskySolver
from steap_ros.inference.isam2 import Isam2
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.planning import batch
from steap_ros.planning.steap import Steap
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize

PLANAR2, SETTINGS = robot("planar2"), PlannerSettings()
MAP = world(room=[-3, -3, 12, 3], boxes=[box(0, 0.95, 1, 1)]).to_map(1.0)
COVARIANCE = np.diag([0.03, 0.03, 0.01]) ** 2


@pytest.mark.parametrize("solver_type", [Isam2, BlockCholeskySolver])
def test_incremental_solutions_equal_a_dense_solve(solver_type, rng):
    solver, width, names = solver_type(), 4, itertools.count(6)
    keys, blocks = list(range(6)), {}
    for _ in range(60):
        place, action = rng.integers(len(keys)), rng.integers(3)
        if action == 0:
            keys.insert(place, next(names))
        elif action == 1 and len(keys) > 3:
            del keys[place]
        pairs = list(itertools.pairwise(keys))
        blocks = {pair: blocks[pair] for pair in pairs if pair in blocks and rng.random() < 0.8}
        changed = np.array([i for i, pair in enumerate(pairs) if pair not in blocks], dtype=int)
        roots, gradients = (
            rng.normal(size=(len(changed), 2 * width, 12)),
            rng.normal(size=(len(changed), 2 * width)),
        )
        hessians = roots @ roots.transpose(0, 2, 1)
        blocks |= {pairs[i]: (H, g) for i, H, g in zip(changed, hessians, gradients, strict=True)}
        H, g = np.zeros((width * len(keys),) * 2), np.zeros(width * len(keys))
        for i, pair in enumerate(pairs):
            rows = slice(width * i, width * (i + 2))
            H[rows, rows] += blocks[pair][0]
            g[rows] += blocks[pair][1]
        step = solver.solve(np.array(keys), changed, hessians, gradients)
        assert_allclose(step.ravel(), -np.linalg.solve(H, g), atol=1e-9)
        i = rng.integers(len(keys))
        rows = slice(width * i, width * (i + 1))
        assert_allclose(solver.covariance(keys[i]), np.linalg.inv(H)[rows, rows], atol=1e-9)


def standing(poses, goal=None, solver="chain"):
    """The estimator of a robot that stands at the origin, after a step for each list of (stamp, pose)."""
    odometry, joints = History(PLANAR2.angular[:3]), History(PLANAR2.angular[3:])
    odometry.add(0.0, np.zeros(3))
    joints.add(0.0, np.zeros(2))
    result = estimator.Estimator(
        PLANAR2,
        MAP,
        PlannerSettings(solver=solver),
        odometry,
        joints,
        PoseMeasurement(0.0, np.zeros(3), COVARIANCE),
    )
    loop = goal is not None and Steap(
        result, batch.plan(PLANAR2, MAP, np.zeros(5), goal, SETTINGS, GraphSize())
    )
    for step, arrivals in enumerate(poses, start=1):
        joints.add(0.1 * step, np.zeros(2))
        for stamp, pose in arrivals:
            result.add_pose(PoseMeasurement(stamp, np.array(pose), COVARIANCE))
        if loop:
            loop.step(0.1 * step)
        else:
            result.advance(0.1 * step)
            result.graph.optimize(5)
    return result


def noisy_poses(rng, count, age=0.03):
    return [[(0.1 * step - age, rng.normal(0, [0.03, 0.03, 0.01]))] for step in range(1, count + 1)]


def test_forgetting_old_states_changes_nothing(rng, monkeypatch):
    poses = noisy_poses(rng, 100)
    short = standing(poses)
    monkeypatch.setattr(estimator, "KEPT_STATES", 1000)
    whole = standing(poses)
    assert len(short.graph.times) <= 40 and len(whole.graph.times) == 101
    assert_allclose(short.configuration, whole.configuration, atol=1e-4)
    assert_allclose(short.graph.covariance(), whole.graph.covariance(), rtol=1e-2, atol=1e-7)


def test_late_and_shuffled_poses_give_the_same_estimate(rng):
    poses = noisy_poses(rng, 20)
    late = [[] for _ in poses]
    for step, arrivals in enumerate(poses):
        late[min(step + rng.integers(6), 19)] += arrivals
    assert_allclose(standing(late).configuration, standing(poses).configuration, atol=1e-4)


def test_the_plan_neither_moves_the_estimate_nor_shrinks_its_covariance(rng):
    poses = noisy_poses(rng, 15, age=0.0)
    alone, pulled = standing(poses), standing(poses, goal=np.array([9.0, 0, 0, 0, 0]))
    sigma = np.sqrt(alone.graph.covariance().diagonal()[:3])
    assert (np.abs(pulled.configuration - alone.configuration)[:3] < 0.2 * sigma).all()
    assert_allclose(np.sqrt(pulled.graph.covariance().diagonal()[:3]), sigma, rtol=0.02)


def test_both_solvers_give_one_trajectory_and_one_covariance(rng):
    poses, goal = noisy_poses(rng, 50), np.array([9.0, 0, 1, 1, 0])
    chain, isam2 = (standing(poses, goal, solver).graph for solver in ("chain", "isam2"))
    assert_allclose(chain.times, isam2.times)
    assert_allclose(chain.states, isam2.states, atol=1e-6)
    for index in range(len(chain.times)):
        ours, theirs = chain.covariance(index), isam2.covariance(index)
        assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())


def test_one_wild_pose_moves_neither_the_estimate_nor_the_plan(rng):
    poses, goal = noisy_poses(rng, 10), np.array([9.0, 0, 0, 0, 0])
    calm, outlier = (
        standing([*poses, []], goal),
        standing([*poses, [(1.08, [1.5, -1.0, 0.8])]], goal),
    )
    assert_allclose(outlier.graph.plan.configurations, calm.graph.plan.configurations, atol=2e-3)
    assert not outlier.contradicted
    assert standing(
        [*poses, *([(0.1 * step, [1.5, -1.0, 0.8])] for step in range(11, 18))]
    ).contradicted


def test_the_margin_grows_with_the_covariance():
    gaps, scene = [], world(room=[-3, -3, 12, 3], boxes=[box(4.5, 1.0, 1, 1)]).to_map(1.0)
    for sigma in (0.0, 0.2):
        result = standing([[]])
        loop = Steap(
            result,
            batch.plan(
                PLANAR2, scene, np.zeros(5), np.array([9.0, 0, 0, 0, 0]), SETTINGS, GraphSize()
            ),
        )
        loop.adapt_margin(sigma)
        result.graph.optimize(50)
        gaps.append(loop.objective.clearance(result.graph.plan.configurations, 1.0)[0].min())
    assert gaps[1] > gaps[0] + 0.25
