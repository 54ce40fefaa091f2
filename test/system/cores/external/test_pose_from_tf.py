"""The four cores drive by another node's map -> odom."""

import numpy as np
import pytest

from helpers.beside_rig import TfRig
from helpers.fault_rig import GOAL_X, time_to_braking
from stand_ins.other_localizers import AMCL, SLAM_TOOLBOX
from steap_ros.cores import wiring
from steap_ros.errors import Reason
from steap_ros.messages.outcome import Phase
from steap_ros.simulation.simulator import TICK

NEARBY = {"base": [3.5, 3.5, 0]}


def finish(rig):
    while not rig.task.outcome:
        rig.tick()
    return rig.task.outcome


def test_it_arrives_without_a_stop_and_leaves_tf_to_the_other_node(tmp_path):
    rig = TfRig(tmp_path, AMCL, tolerance=0.3, noise={"flaws": "typical"})
    transforms, estimates = [], []
    rig.graph.subscribe(wiring.MAP_TO_ODOM, transforms.append)
    rig.graph.subscribe(wiring.ESTIMATE, estimates.append)
    assert finish(rig).reason is Reason.ARRIVED
    assert rig.task.stops == 0
    assert np.abs(rig.pose - [GOAL_X, 3.5, 0]).max() < 0.15
    assert not transforms
    accelerations = np.diff(np.array(rig.commands)[:, 0]) / TICK
    assert np.sqrt(np.mean(accelerations**2)) < 1.8  # It is 2.2 if no correction is eased in.
    variances = np.array([estimate.covariance.diagonal() for estimate in estimates])
    assert (variances >= 0.99 * np.square(AMCL.reported_sigmas)).all()


def test_repeats_of_an_uncertain_pose_confirm_no_arrival(tmp_path):
    rig = TfRig(tmp_path, AMCL, tolerance=0.1, goal=NEARBY)
    rig.other.bias[1] = 0.15
    outcome = finish(rig)
    assert abs(rig.pose[1] - 3.5) > 0.1
    assert outcome.reason is Reason.UNCONFIRMED
    assert "only known to 2" in outcome.message


@pytest.mark.parametrize(("turn", "reason"), [(0.2, Reason.ARRIVED), (2.5, Reason.UNCONFIRMED)])
def test_a_turn_that_nothing_has_measured_is_not_trusted(tmp_path, turn, reason):
    rig = TfRig(tmp_path, SLAM_TOOLBOX, goal={"base": [1.5, 3.5, turn]})
    rig.run_for(0.2)
    rig.other.close_loop([0.001, 0])  # a measurement, just before the turn
    assert finish(rig).reason is reason


@pytest.mark.parametrize(("shift", "stops"), [(0.15, 0), (0.6, 1)])
def test_a_loop_closure_is_driven_through_or_stopped_for(tmp_path, shift, stops):
    rig = TfRig(tmp_path, goal={"base": [8, 3.5, 0]})
    rig.other.bias[0] = shift
    rig.get_under_way().other.close_loop([-shift, 0])
    assert (time_to_braking(rig.run_for(0.6)) < 0.3) == bool(stops)
    assert finish(rig).reason is Reason.ARRIVED
    assert rig.task.stops == stops
    assert ("the pose from tf jumped by 0." in rig.output_of("planner")) == bool(stops)
    assert abs(rig.pose[0] - 8) < 0.15


def test_a_relocalization_ends_the_goal(tmp_path):
    rig = TfRig(tmp_path).get_under_way()
    rig.other.close_loop([0, 1.5])
    assert not rig.run_for(1.2)[-1].any()
    assert rig.task.outcome.reason is Reason.POSE_RESET
    assert "jumped by 1.5" in rig.task.outcome.message


def test_a_jump_at_the_goal_is_no_arrival(tmp_path):
    rig = TfRig(tmp_path, goal=NEARBY)
    rig.other.bias[1] = 0.4
    while rig.task.phase is not Phase.CONFIRMING:
        rig.tick()
    rig.other.close_loop([0, -0.4])
    assert finish(rig).reason is Reason.ARRIVED
    assert abs(rig.pose[1] - 3.5) < 0.15


@pytest.mark.parametrize("lost", ["is_alive", "gets_scans"])
def test_it_stops_when_the_transform_ends_or_only_repeats_its_stamp(tmp_path, lost):
    rig = TfRig(tmp_path).get_under_way()
    setattr(rig, lost, False)
    assert time_to_braking(rig.run_for(1.5)) < 1.1
    assert finish(rig).reason is Reason.INPUT_LOST
    assert "no longer renewed" in rig.output_of("localizer")
    assert rig.pose[0] < 7


def test_it_stops_when_the_transform_is_renewed_but_never_corrected(tmp_path):
    rig = TfRig(tmp_path, SLAM_TOOLBOX._replace(min_distance=np.inf))
    assert finish(rig).reason is Reason.INPUT_LOST
    assert "has not been corrected" in rig.output_of("localizer")
    assert 4 < rig.pose[0] < 7
