"""The loop gives a plan more time when it needs it, and takes that back when it does not."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.support import box, robot, world
from steap_ros.collision.validation import Fault
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry.history import History
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.planning import batch
from steap_ros.planning.steap import Steap
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize

ROBOT = robot("planar2")
ROOM = world(room=[0, 0, 14, 6]).to_map(2.5)
SETTINGS = PlannerSettings(tuck=False)
START, GOAL = (np.append([x, 3, 0], ROBOT.home[3:]) for x in (2, 12))


def loop_at_start(plan):
    """A loop, and a function that drives its plan exactly and returns the seconds it took."""
    odometry, joints = History(ROBOT.is_continuous[:3]), History(ROBOT.is_continuous[3:])
    odometry.add(0.0, START[:3])
    joints.add(0.0, START[3:])
    pose = PoseMeasurement(0.0, START[:3], 1e-4 * np.eye(3))
    estimator = Estimator(ROBOT, ROOM, SETTINGS, odometry, joints, pose)
    loop = Steap(estimator, plan)

    def drive(stray_sigma=0.0):
        stamp = 0.0
        while not loop.is_in_final_approach:
            stamp += 0.1
            here = loop.plan.at(stamp)[0, : ROBOT.dof]
            odometry.add(stamp, here[:3])
            joints.add(stamp, here[3:])
            estimator.add_pose(replace(pose, stamp=stamp, T_map_base=here[:3]))
            assert not isinstance(loop.step(stamp, stray_sigma=stray_sigma), Fault)
        return stamp

    return loop, drive


def seconds_to_goal(size, slowdown):
    """Drive a plan that has been slowed by a factor."""
    loop, drive = loop_at_start(batch.plan(ROBOT, ROOM, START, GOAL, SETTINGS, size))
    loop.set_plan(loop.plan.retimed(0.0, slowdown))
    return drive()


def plan_through_door(stray_sigma):
    walls = [box(7, 1.25, 1.0, 2.5), box(7, 4.75, 1.0, 2.5)]
    door = world(room=[0, 0, 14, 6], boxes=walls).to_map(2.5)
    return batch.plan(ROBOT, door, START, GOAL, SETTINGS, GraphSize(), stray_sigma=stray_sigma)


def test_a_plan_that_was_slowed_speeds_up_again():
    assert seconds_to_goal(GraphSize(), 5.0) < 2 * seconds_to_goal(GraphSize(), 1.0)


@pytest.mark.parametrize("slowdown", [1.0, 2.0])
def test_a_given_duration_is_kept(slowdown):
    assert seconds_to_goal(GraphSize(duration=30.0), slowdown) == pytest.approx(30.0, abs=2.0)


def test_the_plan_of_a_base_that_strays_is_itself_slow_in_a_door():
    def speed_in_door(plan):
        x, speeds = plan.trajectory.states[:, [0, ROBOT.dof]].T
        return np.interp(7, x, speeds)

    usual, slight, straying = map(plan_through_door, (0.0, 0.02, 0.08))
    assert speed_in_door(slight) == speed_in_door(usual) > 2 * speed_in_door(straying)


def test_more_slip_asks_for_a_new_plan_and_less_slip_lifts_the_speed_limits():
    loop, drive = loop_at_start(plan_through_door(0.05))
    assert loop.is_too_hasty_for(0.09)
    assert not loop.is_too_hasty_for(0.06)
    in_door = (START + GOAL)[None] / 2
    limit_before = loop.objective.speeds(in_door)[0, 0]
    drive(stray_sigma=0.0)
    assert loop.objective.speeds(in_door)[0, 0] > 2 * limit_before
