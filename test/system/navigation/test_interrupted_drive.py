"""A drive that is cut short leaves the arm folded, but the next goal does not keep it so."""

import numpy as np
import pytest

from helpers.fault_rig import FaultRig
from steap_ros.cores import wiring
from steap_ros.errors import Reason
from steap_ros.geometry import se2
from steap_ros.messages.goal import Goal

POSTURE = {"joint1": 0.4, "joint2": -0.3}


@pytest.fixture
def folded(tmp_path):
    start = {"base": [1.5, 3.5, 0], "joints": POSTURE}
    settings = {"planner": {"tuck": True}}
    run = FaultRig(tmp_path, settings=settings, start=start)
    run.graph.planner.go_to(Goal([12, 3.5, 0]))
    while run.pose[0] < 3.5:
        run.tick()
    assert np.abs(run.simulator.joints - list(POSTURE.values())).max() > 1
    return run


def joints_after(run, goal):
    task = run.graph.planner.go_to(goal)
    while not task.outcome:
        run.tick()
    assert task.outcome.reason is Reason.ARRIVED
    return run.simulator.joints


def cancel(run):
    run.navigator.end_goal(Reason.CANCELED, "")
    run.run_for(2.0)


def test_a_goal_that_takes_over_unfolds_the_joints_that_it_does_not_name(folded):
    joints = joints_after(folded, Goal([5.5, 3.5, 0], joints={"joint2": 0.5}))
    assert np.abs(se2.wrap(joints - [0.4, 0.5])).max() < 0.03


def test_an_arm_that_someone_has_moved_since_stays_where_it_is(folded):
    cancel(folded)
    folded.silence(wiring.COMMAND)
    folded.simulator.command = np.array([0, 0, 0, 0.2, 0])
    folded.run_for(1.0)
    folded.clear_impairments()
    folded.simulator.command = np.zeros(5)
    folded.run_for(1.0)
    moved_to = folded.simulator.joints.copy()
    assert joints_after(folded, Goal([4.5, 3.5, 0])) == pytest.approx(moved_to, abs=0.03)


def test_a_goal_for_one_joint_moves_no_other(folded):
    cancel(folded)
    first, second = folded.simulator.joints
    joints = joints_after(folded, Goal(joints={"joint1": first - 0.1}))
    assert joints == pytest.approx([first - 0.1, second], abs=0.03)
