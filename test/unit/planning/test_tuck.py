"""On a long drive the arm is folded between the ends."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers.support import box, robot, world
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry import se3
from steap_ros.geometry.history import History
from steap_ros.geometry.shapes import Shape
from steap_ros.messages.goal import Goal
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.planning import batch
from steap_ros.planning.steap import Steap
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.travel_pose import travel_pose
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize

PLANAR2, VECTOR = robot("planar2"), robot("vector")
ROOM = world(room=[0, 0, 10, 6], boxes=[box(5, 3, 1, 1)]).to_map(2.5)
SETTINGS = PlannerSettings()


def at(model, x, y):
    return np.append([x, y, 0], model.home[3:])


def plan(model, start, goal, settings=SETTINGS, **size):
    return batch.plan(model, ROOM, start, goal, settings, GraphSize(**size))


def off_pose(model, configurations):
    return np.nanmax(np.abs(model.difference(configurations, travel_pose(model))), axis=1)


def between_ends(configurations):
    return configurations[(configurations[:, 0] > 3.3) & (configurations[:, 0] < 6.7)]


@pytest.mark.parametrize("name", ["planar2", "vector", "pr2"])
def test_it_folds_and_unfolds_without_a_stop(name):
    model = robot(name)
    goal = at(model, 8, 3)
    trajectory = plan(model, at(model, 2, 3), goal).trajectory
    assert off_pose(model, between_ends(trajectory.configurations)).max() < 0.1
    assert_allclose(model.difference(trajectory.configurations[-1], goal), 0, atol=1e-3)
    assert np.hypot(*trajectory.velocities[2:-2, :2].T).min() > 0.02


@pytest.mark.parametrize(
    ("goal_x", "settings", "size"),
    [(3.8, SETTINGS, {}), (8, PlannerSettings(tuck=False), {}), (8, SETTINGS, {"states": 20})],
)
def test_not_on_a_short_drive_or_if_turned_off_or_with_a_given_size(goal_x, settings, size):
    found = plan(PLANAR2, at(PLANAR2, 2, 1), at(PLANAR2, goal_x, 1), settings, **size)
    assert np.abs(found.trajectory.configurations[:, 3:]).max() < 0.1


def test_continuous_joints_unwind_again():
    goal = np.array([8, 3, 0, 2.9, 1.0])
    trajectory = plan(PLANAR2, at(PLANAR2, 2, 3), goal).trajectory
    assert_allclose(trajectory.configurations[-1], goal, atol=1e-3)


def test_a_frozen_arm_loses_nothing():
    ends = at(PLANAR2, 2, 3), at(PLANAR2, 8, 3)
    frozen = PLANAR2.with_frozen_joints(ends[0])
    one, other = (plan(frozen, *ends, PlannerSettings(tuck=tuck)) for tuck in (True, False))
    assert_array_equal(one.trajectory.states, other.trajectory.states)


def test_a_new_plan_in_mid_drive_keeps_the_arm_folded():
    start = np.append([2, 3, 0], travel_pose(VECTOR)[3:])
    configurations = plan(VECTOR, start, at(VECTOR, 8, 3)).trajectory.configurations
    assert off_pose(VECTOR, configurations[configurations[:, 0] < 6.7]).max() < 0.1


def test_the_loop_keeps_the_arm_folded():
    start = at(PLANAR2, 2, 3)
    odometry, joints = History(PLANAR2.is_continuous[:3]), History(PLANAR2.is_continuous[3:])
    odometry.add(0.0, start[:3])
    joints.add(0.0, start[3:])
    pose = PoseMeasurement(0.0, start[:3], 1e-4 * np.eye(3))
    estimator = Estimator(PLANAR2, ROOM, SETTINGS, odometry, joints, pose)
    loop = Steap(estimator, plan(PLANAR2, start, at(PLANAR2, 8, 3)))
    driven = [start]
    while driven[-1][0] < 6.7 and len(driven) < 200:
        stamp = 0.1 * len(driven)
        driven.append(loop.plan.at(stamp)[0, : PLANAR2.dof])
        odometry.add(stamp, driven[-1][:3])
        joints.add(stamp, driven[-1][3:])
        estimator.add_pose(replace(pose, stamp=stamp, T_map_base=driven[-1][:3]))
        loop.step(stamp)
    assert off_pose(PLANAR2, between_ends(np.array(driven))).max() < 0.15


@pytest.mark.parametrize("upright", [None, 0.2])
def test_a_held_object_is_drawn_in_and_stays_upright_if_asked(upright):
    start, goal = at(VECTOR, 2, 3), at(VECTOR, 8, 3)
    rod = Shape("box", np.array([0.2, 0.03, 0.03]), se3.from_rpy([0, 0, 0.03], [0, 0, 0]))
    loaded = with_attached_objects(VECTOR, {"rod": rod}, start)
    up = VECTOR.T_map_link(VECTOR.tool, start)[2, :3]
    model = Goal(base=goal[:3], upright=upright, up=up if upright else None).constrain_robot(
        loaded, start
    )
    configurations = plan(model, start, goal).trajectory.configurations

    def reach(configuration):
        spheres = model.spheres_in_map(configuration)
        return (np.hypot(*(spheres[:, :2] - configuration[:2]).T) + spheres[:, 3]).max()

    assert max(map(reach, between_ends(configurations))) < reach(start) - 0.15
    if upright:
        rotations = np.array([model.T_map_link(model.tool, one)[:3, :3] for one in configurations])
        assert (rotations[:, 2] @ rotations[0, 2] > np.cos(upright)).all()
