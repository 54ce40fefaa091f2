"""A setting that is changed takes effect on the running goal, in every core that uses it."""

import math

import numpy as np
import pytest

from helpers.beside_rig import TfRig
from helpers.fault_rig import GOAL_X, FaultRig
from helpers.support import box
from steap_ros.cores import wiring
from steap_ros.cores.wiring import HARDWARE, PLANNER
from steap_ros.errors import InputError, Reason
from steap_ros.mapping.fields.distance_field import sample_distances
from steap_ros.messages.outcome import Phase
from steap_ros.simulation.simulator import TICK

MAX_SPEED = 2.0  # m/s, of planar2
EMPTY_HALL = {"room": [0, 0, 14, 8]}


def change(run, name, value):
    getattr(run.graph, name.partition(".")[0]).change_settings({name: value})


def run_until(run, condition):
    """Returns the (N, 3) true poses on the way."""
    poses = []
    while not condition():
        assert len(poses) * TICK < 60
        run.tick()
        poses.append(run.pose)
    return np.array(poses)


def test_a_lower_speed_slows_the_robot_on_its_path_and_a_higher_one_speeds_it_up(tmp_path):
    run = FaultRig(tmp_path, goal={"base": [7.0, 4.5, 0]})
    run_until(run, lambda: run.simulator.command[0] > 1.2)
    change(run, "planner.speed_scale", 0.1)
    commands = run.run_for(2.0)
    assert np.abs(commands[50:, 0]).max() < 1.2 * 0.1 * MAX_SPEED
    assert commands[50:, 0].min() > 0.05
    assert np.abs(np.diff(commands[:, 0])).max() / TICK <= 4 + 1e-6
    assert run.graph.planner.progress().time_left > (7 - run.pose[0]) / (0.1 * MAX_SPEED)
    change(run, "planner.speed_scale", 0.8)
    assert run.run_for(1.5)[:, 0].max() > 1
    assert run.arrives()
    assert run.task.stops == 0


def test_a_robot_that_was_launched_slow_speeds_up_and_keeps_that_through_restarts(tmp_path):
    run = FaultRig(tmp_path, settings={"planner": {"speed_scale": 0.1}})
    assert 0.1 < run.run_for(2.5)[-1, 0] < 0.25
    change(run, "planner.speed_scale", 0.8)
    assert run.run_for(2.0)[-1, 0] > 0.8
    assert run.task.stops == 0

    run.graph.planner.cancel()
    run.run_for(0.7)
    for name in (PLANNER, HARDWARE):
        run.graph.start(name)
    run.run_for(0.3)
    assert "from before its restart that planner.speed_scale is 0.8" in run.output_of(PLANNER)
    run.graph.planner.go_to(run.task.request)
    run_until(run, lambda: run.commands[-1][0] > 0.8)


def test_a_plan_that_is_still_searched_for_takes_the_new_speed(tmp_path):
    run = FaultRig(tmp_path, goal={"base": [2.5, 3.5, 0]})
    run_until(run, lambda: run.task.state.name == "PLANNING")
    change(run, "planner.speed_scale", 0.1)
    run_until(run, lambda: run.task.first_plan)
    assert run.task.first_plan.velocities[:, 0].max() < 1.1 * 0.1 * MAX_SPEED


def test_a_wider_margin_moves_the_way_off_an_obstacle_that_the_map_lacks(tmp_path):
    """With the narrow margin the robot passes at y = 3.5, and the field ignores the box so far."""
    run = FaultRig(tmp_path, settings={"planner": {"margin": 0.05}}, world=EMPTY_HALL)
    run.put_box(6.0, 2.6)
    run.run_for(2.2)
    far_from_box = np.array([[6.0, 4.7, 0.3]])
    change(run, "planner.margin", 1.2)
    run_until(run, lambda: run.pose[0] > 6)
    assert run.pose[1] > 3.9
    assert run.task.stops == 0
    distances = sample_distances(run.navigator.inputs.world.obstacles, far_from_box)
    assert distances[0] < 2


@pytest.mark.parametrize(
    ("name", "axis", "goal"),
    [
        ("goal_tolerance", 1, {"base": [2.0, 3.5, 0]}),
        ("yaw_tolerance", 2, {"base": [2.0, 3.5, 0]}),
        ("joint_tolerance", 3, {"base": [2.0, 3.5, 0]}),
        ("tool_tolerance", 1, {"tool": {"position": [2.8, 3.5, 0.38]}}),
    ],
)
def test_a_tolerance_that_is_tightened_at_the_last_moment_is_met(tmp_path, name, axis, goal):
    """The robot is pushed off its goal, by less than the tolerance that it was launched with."""
    run = FaultRig(tmp_path, settings={"planner": {name: 1.0}}, goal=goal)
    run_until(run, lambda: run.task.phase is Phase.CONFIRMING)
    push = 0.2 * np.eye(5)[axis]
    run.graph.subscribe(wiring.COMMAND, lambda command: np.add(command, push, out=command))
    run.run_for(0.6)
    push[:] = 0
    assert run.task.outcome is None
    change(run, f"planner.{name}", 0.02)
    assert run.arrives()


def test_a_tighter_tolerance_takes_the_robot_to_a_waypoint_that_it_would_have_cut(tmp_path):
    goal = {"base": [GOAL_X, 3.5, 0], "waypoints": [[5.0, 4.5, 0]]}
    run = FaultRig(tmp_path, settings={"planner": {"waypoint_tolerance": 3}}, goal=goal)
    run_until(run, lambda: run.pose[0] > 2)
    change(run, "planner.waypoint_tolerance", 0.2)
    poses = run_until(run, lambda: run.pose[0] > 5.5)
    assert min(math.dist(pose[:2], (5.0, 4.5)) for pose in poses) < 0.25


@pytest.mark.parametrize(
    ("name", "seconds", "topic", "deaf"),
    [
        ("planner.pose_timeout", 0.25, wiring.POSE, HARDWARE),
        ("planner.pose_timeout", 0.25, wiring.POSE, PLANNER),
        ("hardware.timeout", 0.12, wiring.JOINT_STATES, HARDWARE),
        ("hardware.timeout", 0.12, wiring.JOINT_STATES, PLANNER),
        ("hardware.heartbeat_timeout", 0.12, wiring.TRAJECTORY, HARDWARE),
        ("hardware.reading_timeout", 0.3, wiring.SCAN, HARDWARE),
    ],
)
def test_a_shorter_watchdog_stops_the_robot_sooner(tmp_path, name, seconds, topic, deaf):
    lax = {
        "planner": {"pose_timeout": 5},
        "hardware": {"timeout": 2, "heartbeat_timeout": 2, "reading_timeout": 5},
    }
    run = FaultRig(tmp_path, settings=lax)
    run_until(run, lambda: run.simulator.command[0] > 0.6)
    change(run, name, seconds)
    run.silence(topic, deaf)
    commands = run.run_for(seconds + 0.6)
    assert not commands[-1].any()


def test_a_longer_timeout_reaches_the_localizer_that_follows_another_node(tmp_path):
    run = TfRig(tmp_path, goal={"base": [1.5, 3.5, 0]})
    run.run_for(0.3)
    change(run, "planner.pose_timeout", 5)
    run.is_alive = run.gets_scans = False
    run.run_for(1.5)
    assert run.graph.localizer.failure is None


def test_a_waiting_goal_gives_up_after_the_new_patience(tmp_path):
    run = FaultRig(tmp_path)
    run.silence(wiring.POSE)
    run.run_for(0.5)
    change(run, "planner.patience", 1)
    run.run_for(0.7)
    assert run.task.outcome.reason is Reason.NOT_READY


def test_a_blocked_goal_gives_up_after_the_new_timeout(tmp_path):
    run = FaultRig(tmp_path, goal={"base": [4.0, 3.5, 0]})
    run.put_box(4.0, 3.5)
    run.run_for(2.0)
    assert run.task.outcome is None
    change(run, "planner.blocked_timeout", 1)
    run.run_for(1.2)
    assert run.task.outcome.reason is Reason.BLOCKED


def test_a_search_gives_up_after_the_new_timeout(tmp_path):
    """The door is too narrow for the arm as it is, so the search takes long."""
    walls = [box(7, 1.5, 0.3, 3.0), box(7, 5.5, 0.3, 3.0)]
    start = {"base": [1.5, 1.5, 0], "joints": {"joint1": 1.5}}
    run = FaultRig(tmp_path, world={"room": [0, 0, 14, 7], "boxes": walls}, start=start)
    change(run, "planner.search_timeout", 0.1)
    run_until(run, lambda: run.task.outcome)
    assert "time ran out after 0.1 s" in run.task.outcome.message


def test_one_refused_value_changes_nothing(tmp_path):
    hardware = FaultRig(tmp_path).graph.hardware
    before = hardware.settings
    for name, value, cause in (
        ("hardware.timeout", 0.06, "planner.rate is 10 Hz"),
        ("hardware.timeout", math.nan, "finite"),
        ("hardware.timeout", True, "true or false"),
        ("hardware.timout", 1, "did you mean hardware.timeout"),
    ):
        with pytest.raises(InputError, match=cause):
            hardware.change_settings({"hardware.reading_timeout": 2.0, name: value})
    assert hardware.settings == before
    assert not hardware.managed.own.changes
