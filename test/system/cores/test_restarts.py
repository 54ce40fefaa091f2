"""What a restarted core still knows, and how the other cores react to the restart."""

import numpy as np
import pytest

import steap_ros
from helpers.fault_rig import FaultRig
from helpers.support import write_planar2
from steap_ros.cores import wiring
from steap_ros.cores.wiring import HARDWARE, LOCALIZER, MAPPER, PLANNER
from steap_ros.errors import Reason
from steap_ros.messages.goal import Goal
from steap_ros.messages.poses import PoseRequest
from steap_ros.messages.scene import SceneChange


@pytest.mark.parametrize("how", ["kill", "hang"])
def test_the_last_command_of_a_dead_hardware_node_lasts_only_until_the_next_one_starts(
    tmp_path, how
):
    """The standby shortens that time, but it is a process, so test/ros covers it."""
    run = FaultRig(tmp_path).get_under_way()
    getattr(run.graph, how)(HARDWARE)
    assert run.run_for(0.6)[:, 0].min() > 1
    run.graph.start(HARDWARE)
    assert not run.run_for(2.0).any()
    assert run.task.outcome.reason is Reason.HARDWARE_RESTARTED
    assert run.arrives_at_a_new_goal()


def test_a_new_hardware_core_sends_zeros_at_once_even_without_a_clock(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    run.graph.start(HARDWARE)
    run.graph.deliver()
    assert not run.simulator.command.any()


def test_a_planner_that_learns_late_of_a_restart_does_not_drive_meanwhile(tmp_path):
    """DDS connects each direction separately, so trajectories can arrive long before replies do."""
    run = FaultRig(tmp_path).get_under_way()
    run.silence(wiring.HARDWARE_STATE)
    run.graph.start(HARDWARE)
    assert not run.run_for(5.0).any()
    assert run.task.outcome is None
    assert "the hardware node has only just started" in run.output_of(HARDWARE)
    run.clear_impairments()
    assert not run.run_for(2.0).any()
    assert run.task.outcome.reason is Reason.HARDWARE_RESTARTED


def test_no_goal_begins_before_the_hardware_node_replies(tmp_path):
    run = FaultRig(tmp_path, settings={"planner": {"patience": 3}})
    run.silence(wiring.HARDWARE_STATE)
    assert not run.run_for(3.5).any()
    assert run.task.outcome.reason is Reason.NOT_READY
    assert "hardware node is silent" in run.task.outcome.message


def test_the_emergency_stop_outlasts_a_restart_and_ends_goals_until_it_is_released(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    run.graph.hardware.engage_emergency_stop()
    run.run_for(1.0)
    run.graph.start(HARDWARE)
    run.graph.publish(wiring.EMERGENCY_STOP, False)
    run.run_for(0.5)
    meanwhile = run.graph.planner.go_to(Goal([6.0, 3.5, 0]))
    assert not run.run_for(2.0).any()
    assert meanwhile.outcome.reason is Reason.EMERGENCY_STOP
    assert run.graph.hardware.release_emergency_stop()
    assert not run.graph.hardware.release_emergency_stop()
    run.graph.start(HARDWARE)
    assert not run.run_for(1.0).any()
    assert run.arrives_at_a_new_goal()


def test_a_button_that_is_not_pressed_stops_nothing(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    run.graph.publish(wiring.EMERGENCY_STOP, False)
    assert run.run_for(1.0)[:, 0].min() > 1


def test_an_emergency_stop_ends_the_goal_even_if_it_is_released_before_the_planner_is_told(
    tmp_path,
):
    run = FaultRig(tmp_path).get_under_way()
    run.silence(wiring.HARDWARE_STATE)
    run.graph.hardware.engage_emergency_stop()
    run.run_for(0.1)
    run.graph.hardware.release_emergency_stop()
    assert not run.run_for(0.7)[-10:].any()
    assert run.task.outcome is None
    run.clear_impairments()
    assert not run.run_for(2.0).any()
    assert run.task.outcome.reason is Reason.EMERGENCY_STOP


def test_known_objects_outlast_the_planner_and_reach_every_restarted_core(tmp_path):
    run = FaultRig(tmp_path, goal={"base": [1.5, 3.5, 0]})
    run.run_for(1.0)
    crate = steap_ros.box([4, 3.5, 0.5], [0.5, 0.5, 1])
    stick = steap_ros.cylinder([0.1, 0, 0], 0.02, 0.2)
    run.graph.planner.change_scene(SceneChange(add={"crate": crate}, add_to_hand={"stick": stick}))
    for name in (PLANNER, LOCALIZER, MAPPER, HARDWARE):
        run.graph.start(name)
    run.graph.publish(wiring.INITIAL_POSE, PoseRequest(0.0, run.pose))
    run.run_for(1.0)
    assert list(run.navigator.robot.attached_objects) == ["stick"]
    assert list(run.graph.localizer.localizer.robot.attached_objects) == ["stick"]
    task = run.graph.planner.go_to(Goal([4.0, 3.5, 0]))
    assert not run.run_for(2.0).any()
    assert task.outcome.reason is Reason.GOAL_IN_COLLISION


def test_a_restarted_localizer_starts_from_the_planners_estimate(tmp_path):
    """The room looks the same from two places, so a search of the whole map could not tell."""
    run = FaultRig(tmp_path, world={"room": [0, 0, 14, 7]}).get_under_way()
    run.graph.start(LOCALIZER)
    assert run.arrives()
    assert "without an initial pose" not in run.output_of(LOCALIZER)


def test_a_fixed_base_is_where_it_was_said_to_be_after_a_restart_of_all(tmp_path):
    robot = write_planar2(tmp_path, {"type": "fixed"})
    world = {"room": [-4, -4, 4, 4]}
    run = FaultRig(tmp_path, robot=robot, world=world, start={}, goal={}, sensors=[], events=[])
    run.graph.publish(wiring.INITIAL_POSE, PoseRequest(0.0, np.array([1.0, 2.0, 0.5])))
    run.run_for(0.2)
    for name in wiring.CORES:
        run.graph.start(name)
    run.run_for(1.0)
    assert run.navigator.estimator.configuration[:3] == pytest.approx([1, 2, 0.5], abs=1e-3)
