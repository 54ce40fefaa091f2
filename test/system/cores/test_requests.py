"""Requests that users publish on topics, and robots that execute only some of the commands."""

from dataclasses import replace

import numpy as np

from helpers.fault_rig import GOAL_X, FaultRig
from helpers.support import box
from steap_ros.cores import wiring
from steap_ros.cores.wiring import LOCALIZER, PLANNER
from steap_ros.errors import Reason
from steap_ros.messages.poses import PoseRequest


def idle(folder, **options):
    """A run without a goal."""
    run = FaultRig(folder, **options)
    run.graph.planner.cancel()
    run.run_for(0.1)
    return run


def repeat(run, seconds, **poses):
    """Publish a pose on each topic once a second, as `ros2 topic pub` does."""
    for _ in range(seconds):
        for topic, pose in poses.items():
            run.graph.publish(topic, PoseRequest(0.0, np.array(pose)))
        run.run_for(1.0)


def test_repeated_messages_neither_abort_nor_restart_a_goal(tmp_path):
    run = idle(tmp_path)
    run.graph.logs[PLANNER].entries.clear()
    repeat(run, 8, initialpose=[1.6, 3.4, 0.05], goal_pose=[3.5, 4.5, 0])
    assert run.graph.planner.latest_task.outcome.reason is Reason.ARRIVED
    assert run.output_of(PLANNER).count("new goal") == 1
    assert np.abs(run.pose - [3.5, 4.5, 0]).max() < 0.05


def test_a_repeated_goal_is_not_taken_up_again_after_an_emergency_stop(tmp_path):
    run = idle(tmp_path)
    repeat(run, 3, goal_pose=[GOAL_X, 3.5, 0])
    assert run.commands[-1][0] > 1
    run.graph.hardware.engage_emergency_stop()
    repeat(run, 1, goal_pose=[GOAL_X, 3.5, 0])
    run.graph.hardware.release_emergency_stop()
    repeat(run, 3, goal_pose=[GOAL_X, 3.5, 0])
    assert not np.any(run.commands[-150:])
    run.run_for(3.0)
    repeat(run, 2, goal_pose=[GOAL_X, 3.5, 0])  # After a pause it is a new request.
    assert run.commands[-1][0] > 0.3


def test_a_repeated_goal_that_only_came_too_early_is_taken(tmp_path):
    run = idle(tmp_path, settings={"planner": {"patience": 2}})
    run.silence(wiring.POSE)
    repeat(run, 4, goal_pose=[GOAL_X, 3.5, 0])
    assert "not_ready" in run.output_of(PLANNER)
    assert not np.any(run.commands)
    run.clear_impairments()
    repeat(run, 3, goal_pose=[GOAL_X, 3.5, 0])
    assert run.commands[-1][0] > 0.3


def test_a_new_initial_pose_ends_a_goal_that_is_under_way(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    run.graph.publish(wiring.INITIAL_POSE, PoseRequest(0.0, run.pose))
    assert not run.run_for(2.0)[40:].any()
    assert run.task.outcome.reason is Reason.POSE_RESET


def test_a_robot_that_only_obeys_cmd_vel_gets_round_with_its_arm_as_it_is(tmp_path):
    world = {"room": [0, 0, 9, 6], "boxes": [box(4.5, 3.5, 1, 2)]}
    run = FaultRig(tmp_path, world=world, goal={"base": [7.5, 3.5, 1.5]})
    run.graph.drivers.is_arm_connected = False
    assert run.arrives()
    assert np.abs(np.array(run.commands)[:, 3:]).max() < 1e-3


def test_a_goal_for_an_arm_that_does_not_listen_is_refused(tmp_path):
    run = FaultRig(tmp_path, settings={"planner": {"patience": 2}})
    run.graph.drivers.is_arm_connected = False
    assert not run.run_for(3.0).any()
    assert run.task.outcome.reason is Reason.NOT_READY
    assert "the arm's commands" in run.task.outcome.message


def test_a_dry_run_plans_and_commands_nothing(tmp_path):
    run = FaultRig(tmp_path, settings={"drivers": {"dry_run": True}})
    assert not run.run_for(2.0).any()
    assert run.task.outcome.reason is Reason.PLANNED
    assert run.navigator.plan.configurations[-1, 0] > GOAL_X - 0.01


def test_the_localizer_finds_itself_and_publishes_no_wrong_pose_when_carried_away(tmp_path):
    world = {"room": [0, 0, 12, 7], "boxes": [box(4.5, 1.75, 1, 3.5), box(10.5, 3.5, 3, 7)]}
    here = idle(tmp_path, world=world, start={"base": [2, 1.5, 0.3]})
    there = idle(tmp_path, world=world, start={"base": [7, 5, -2]})
    poses = []
    here.graph.kill(PLANNER)
    here.graph.start(LOCALIZER)
    here.graph.subscribe(wiring.POSE, lambda pose: poses.append(pose.T_map_base))
    here.run_for(4.0)
    assert "localized without an initial pose" in here.output_of(LOCALIZER)
    here.simulator.read = lambda sensor: replace(
        there.simulator.read(sensor), stamp=here.simulator.time
    )
    here.run_for(6.0)
    is_here = np.abs(np.array(poses) - here.pose).max(axis=1) < 0.05
    is_there = np.abs(np.array(poses) - there.pose).max(axis=1) < 0.05
    assert is_here[0]
    assert is_there[-1]
    assert (is_here | is_there).all()
