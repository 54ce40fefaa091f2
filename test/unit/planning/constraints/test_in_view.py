"""A robot with a limited view turns to look where it drives."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers.support import box, robot, world
from steap_ros.geometry import se2
from steap_ros.planning import batch
from steap_ros.robot.view import MAX_UNSEEN_TRAVEL, UNSEEN_SPEED, View
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize

ROOM = world(room=[0, 0, 10, 7], boxes=[box(5, 5, 1, 2)]).to_map(1.0)
AHEAD = View.sector(0, math.radians(20))
PERIOD = 0.02


def plan(name, view, start, goal, known=ROOM):
    model = replace(robot(name), view=view)
    start, goal = (np.append(pose, model.home[3:]) for pose in (start, goal))
    found = batch.plan(model, known, start, goal, PlannerSettings(), GraphSize())
    assert_allclose(model.difference(found.trajectory.configurations[-1], goal), 0, atol=0.02)
    return found


def unseen_speeds(trajectory, view):
    """From differences of the poses, not from the plan's velocities."""
    poses = trajectory.at(np.arange(0, trajectory.duration, PERIOD))[:, :3]
    steps = se2.between(poses[:-1], poses[1:])[:, :2]
    return np.hypot(*steps.T) * ~view.covers(steps) / PERIOD


@pytest.mark.parametrize(
    ("name", "centre", "half_width"),
    [("planar2", 0, 20), ("planar2", 0, 120), ("planar2", 70, 30), ("rover", 0, 45)],
)
@pytest.mark.parametrize(("y", "distance"), [(2, 0.2), (2, 1), (2, 5), (5, 5)])
def test_it_turns_to_see_a_goal_behind_it(name, centre, half_width, y, distance):
    view = View.sector(math.radians(centre), math.radians(half_width))
    trajectory = plan(name, view, [7.5, y, 0], [7.5 - distance, y, 0.3]).trajectory
    assert unseen_speeds(trajectory, view).sum() * PERIOD < 0.04


@pytest.mark.parametrize("name", ["planar2", "rover"])
def test_an_all_round_view_changes_nothing(name):
    one, other = (plan(name, view, [7, 5, 0], [2, 5, 1]) for view in (None, View.sector(0, 4)))
    assert_array_equal(one.trajectory.states, other.trajectory.states)


def test_it_backs_away_from_a_wall_only_until_it_can_turn():
    spheres = robot("rover").spheres_in_map(np.zeros(3))
    nose = (spheres[:, 0] + spheres[:, 3]).max()
    trajectory = plan("rover", AHEAD, [10 - nose - 0.03, 2, 0], [7, 2, 3.1]).trajectory
    speeds = unseen_speeds(trajectory, AHEAD)
    assert 0.01 < speeds.sum() * PERIOD < MAX_UNSEEN_TRAVEL / 2
    assert speeds.max() <= UNSEEN_SPEED


def test_with_no_way_in_view_it_creeps():
    bay = world(room=[0, 0, 5, 4], boxes=[box(4.5, y, 1, 0.4) for y in (1.49, 2.51)]).to_map(1.0)
    trajectory = plan("rover", AHEAD, [4.5, 2, 0], [2, 2, 3.1], bay).trajectory
    speeds = unseen_speeds(trajectory, AHEAD)
    assert 0.2 < speeds.sum() * PERIOD < 1.0
    assert speeds.max() <= UNSEEN_SPEED


def test_a_differential_drive_parks_without_turning_round():
    trajectory = plan("rover", AHEAD, [7, 2.06, 0], [7, 2, 0]).trajectory
    assert np.abs(trajectory.configurations[:, 2]).max() < 1
    assert unseen_speeds(trajectory, AHEAD).sum() * PERIOD < 0.75 * MAX_UNSEEN_TRAVEL


def test_the_check_refuses_fast_motion_out_of_view():
    ends = [7, 2, 0], [3, 2, 0]
    backwards = plan("planar2", None, *ends).trajectory
    constraints = plan("planar2", AHEAD, *ends).objective.constraints
    fault = constraints.check(backwards)
    assert "no sensor looks" in fault.message
    assert constraints.check(backwards.retimed(0, 1.05 * fault.too_fast)) is None
