"""The loop gives a plan more time when it needs it, and takes that back when it does not."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.support import robot, world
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


def seconds_to_goal(size, slowdown):
    """Drive a plan exactly, after it has been slowed by a factor."""
    odometry, joints = History(ROBOT.is_continuous[:3]), History(ROBOT.is_continuous[3:])
    odometry.add(0.0, START[:3])
    joints.add(0.0, START[3:])
    pose = PoseMeasurement(0.0, START[:3], 1e-4 * np.eye(3))
    estimator = Estimator(ROBOT, ROOM, SETTINGS, odometry, joints, pose)
    loop = Steap(estimator, batch.plan(ROBOT, ROOM, START, GOAL, SETTINGS, size))
    loop.set_plan(loop.plan.retimed(0.0, slowdown))
    stamp = 0.0
    while not loop.is_in_final_approach:
        stamp += 0.1
        here = loop.plan.at(stamp)[0, : ROBOT.dof]
        odometry.add(stamp, here[:3])
        joints.add(stamp, here[3:])
        estimator.add_pose(replace(pose, stamp=stamp, T_map_base=here[:3]))
        assert not isinstance(loop.step(stamp), Fault)
    return stamp


def test_a_plan_that_was_slowed_speeds_up_again():
    assert seconds_to_goal(GraphSize(), 5.0) < 2 * seconds_to_goal(GraphSize(), 1.0)


@pytest.mark.parametrize("slowdown", [1.0, 2.0])
def test_a_given_duration_is_kept(slowdown):
    assert seconds_to_goal(GraphSize(duration=30.0), slowdown) == pytest.approx(30.0, abs=2.0)
