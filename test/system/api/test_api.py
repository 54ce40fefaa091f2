"""The public Python interface, and the examples of it."""

import itertools
import re
import runpy
import threading

import numpy as np
import pytest

import steap_ros
from helpers.support import ROOT, robot, scenario, world
from steap_ros.simulation.sensors import intrinsics
from steap_ros.simulation.simulator import Simulator

ROOM = world(room=[0, 0, 6, 4]).to_map(1.0)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("01_plan", r"the tool is at \[4. +3.5 +1.05\]\n$"),
        ("02_own_sensors", r"moving\n.*confirming\narrived: .*\n.*Contact: none.\n$"),
        ("03_add_a_factor", r"^Without the tag, unconfirmed: .*\nWith the tag, arrived: "),
    ],
)
def test_an_example(name, printed, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert re.search(printed, capsys.readouterr().out)


def test_the_page_lists_all_that_is_public():
    page = (ROOT / "docs" / "python.md").read_text()
    names = [
        *steap_ros.__all__,
        *(name for name in vars(steap_ros.Pilot) if not name.startswith("_")),
        *(name for name in vars(steap_ros.Simulator) if not name.startswith("_")),
    ]
    assert [name for name in names if not re.search(rf"`{name}[`(]", page)] == []
    assert all(callable(getattr(steap_ros, name)) for name in steap_ros.__all__)


def test_a_pilot_arrives_on_poses_of_another_localizer_and_stops_without_them():
    pilot = steap_ros.Pilot(robot("rover"), ROOM, background=False)
    pose = np.array([1.0, 2, 0])
    commands = []
    for goal, poses_until in (([3, 2, 0], 10), ([1, 2, 0], 11.5)):
        pilot.go_to(steap_ros.Goal(goal))
        for time in 0.02 * (len(commands) + np.arange(500)):
            pilot.add_odometry(time, pose)
            if len(commands) % 5 == 0 and time < poses_until:
                pilot.add_pose(time, pose, 1e-5 * np.eye(3))
            commands.append(command := pilot.command(time))
            pose = pose + 0.02 * np.array(
                [command[0] * np.cos(pose[2]), command[0] * np.sin(pose[2]), command[2]]
            )
        assert poses_until > 10 or (
            pilot.outcome.reason == "arrived" and np.abs(pose - goal).max() < 0.03
        )
    assert np.any(commands[560])
    assert not np.any(commands[660:])
    assert pilot.outcome is None


def test_a_pilot_reports_what_it_waits_for_and_how_much_is_left():
    pilot = steap_ros.Pilot(robot("rover"), ROOM, background=False)
    assert pilot.progress is None
    pilot.go_to(steap_ros.Goal([3, 2, 0], waypoints=[[2, 2, 0]]))
    assert pilot.progress == steap_ros.Progress(
        "waiting", "no odometry has arrived", None, None, None, 1
    )
    pose = np.array([1.0, 2, 0])
    reports = []
    while pilot.outcome is None:
        time = 0.02 * len(reports)
        reports.append(pilot.progress)
        pilot.add_odometry(time, pose)
        pilot.add_pose(time, pose, 1e-5 * np.eye(3))
        speed, _, yaw_rate = pilot.command(time)
        pose = pose + 0.02 * np.array([speed * np.cos(pose[2]), speed * np.sin(pose[2]), yaw_rate])
    phases = [phase for phase, _ in itertools.groupby(report.phase for report in reports)]
    assert phases == ["waiting", "moving", "confirming"]
    first = next(report for report in reports if report.phase == "moving")
    assert first.distance_left == pytest.approx(2, abs=0.1)
    assert first.time_left > 2
    assert (first.waiting_for, first.clearance, first.waypoints_left) == ("", 0.5, 1)
    assert reports[-1].distance_left < 0.03
    assert reports[-1].waypoints_left == 0
    assert pilot.progress is None


def search_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("steap_search")}


def test_a_closed_pilot_has_no_thread_and_no_goal_and_commands_nothing():
    others = search_threads()
    pose = np.array([1.0, 2, 0])
    times = (0.02 * step for step in itertools.count())

    def command(pilot):
        time = next(times)
        pilot.add_odometry(time, pose)
        pilot.add_pose(time, pose, 1e-5 * np.eye(3))
        return pilot.command(time)

    with steap_ros.Pilot(robot("rover"), ROOM) as pilot:
        pilot.go_to(steap_ros.Goal([3, 2, 0]))
        while not command(pilot).any():
            assert pilot.outcome is None
        (thread,) = search_threads() - others
    thread.join(60)
    assert not thread.is_alive()
    assert pilot.outcome.reason == "canceled"
    assert not command(pilot).any()
    with pytest.raises(steap_ros.InputError, match="closed"):
        pilot.go_to(steap_ros.Goal([3, 2, 0]))
    pilot.close()


def test_a_pilot_localizes_by_depth_and_keeps_track_of_objects(tmp_path):
    task = scenario(
        tmp_path, robot="vector", sensors=["depth"], start={"base": [1.5, 2, 0.9]}, goal={}
    )
    simulator = Simulator(task, 0)
    (camera,) = task.sensors
    pilot = steap_ros.Pilot(task.robot, task.known_map(), [1.55, 1.95, 0.93])
    while simulator.time < 1:
        pilot.add_odometry(simulator.time, simulator.odometry.T_odom_base)
        pilot.add_joints(simulator.time, simulator.joints)
        if simulator.has_reading(camera):
            pilot.add_depth(
                simulator.time, camera.frame, simulator.read(camera).values, intrinsics(camera)
            )
        assert not pilot.command(simulator.time).any()
        simulator.tick()
    assert np.abs(pilot.estimate[1] - task.start).max() < 0.02
    pilot.add_object("cup", steap_ros.sphere([0, 0, 0.1], 0.03), in_hand=True)
    for act in (pilot.detach, pilot.attach, pilot.remove_object):
        act("cup")
        with pytest.raises(steap_ros.InputError, match="no object 'cup'"):
            act("cup")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda pilot: pilot.add_odometry(0, [1, 2]), "should be 3 numbers"),
        (lambda pilot: pilot.add_joints(np.nan, [0, 0]), "the time is nan"),
        (lambda pilot: pilot.add_scan(0, "lazer", [1.0], [0.0], 5), "did you mean laser"),
        (lambda pilot: pilot.add_scan(0, "laser", [1.0], [0.0, 1.0], 5), "as many finite angles"),
        (lambda pilot: pilot.add_scan(0, "laser", [1.0] * 20, [0.0] * 20, 5, 0.1), "one beam to"),
        (lambda pilot: pilot.add_depth(0, "laser", [1.0], [1, 1, 0, 0]), "two dimensions"),
        (lambda pilot: pilot.add_pose(0, [0, 0, 0], np.zeros((3, 3))), "positive definite"),
        (lambda pilot: pilot.go_to(steap_ros.Goal(base=[1, 1, 0], tool=[1, 1, 1])), "not both"),
        (
            lambda pilot: pilot.go_to(steap_ros.Goal(tool=[1, 1, 1, 0, 0, 0, 0])),
            "quaternion is zero",
        ),
        (
            lambda pilot: pilot.go_to(steap_ros.Goal(base=[1, 1, 0], upright=10)),
            "angles are in radians",
        ),
        (lambda pilot: pilot.remove_object("cup"), "no object 'cup'"),
        (lambda pilot: pilot.add_object("cup", steap_ros.sphere([0, 0, 0], -1)), "radius"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(steap_ros.InputError, match=cause):
        call(steap_ros.Pilot(robot("planar2"), ROOM))
