"""Safety checks that another one would cover for in the loop, each by itself."""

from dataclasses import replace

import numpy as np
import pytest

import steap_ros
from helpers.support import robot, world
from steap_ros.collision.clearance import SUNK, Clearance
from steap_ros.collision.validation import find_fault
from steap_ros.control.supervisor import Supervisor
from steap_ros.control.tracker import Tracker
from steap_ros.errors import InputError, TaskError
from steap_ros.estimation.arrival import ArrivalVerdict, judge_arrival
from steap_ros.estimation.estimator import Estimator
from steap_ros.localization.localizer import Localizer
from steap_ros.messages.goal import Goal
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import JointStates
from steap_ros.navigation.inputs import Inputs
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.sensors.robot_state import JointMerger
from steap_ros.settings import Settings
from steap_ros.trajectory.trajectory import Trajectory

PLANAR2, VECTOR = robot("planar2"), robot("vector")
ROOM = world(room=[-4, -4, 4, 4]).to_map(2.5)


def rest_to_rest(start, end, seconds=20.0):
    return Trajectory(
        np.array([0, seconds]), np.pad([start, end], ((0, 0), (0, len(start)))).astype(float)
    )


def steady(start, velocity):
    start, velocity = np.array(start, dtype=float), np.array(velocity, dtype=float)
    return Trajectory(
        np.array([0.0, 10.0]), np.array([[*start, *velocity], [*start + 10 * velocity, *velocity]])
    )


def test_the_dense_check_finds_a_base_that_would_slide():
    rover = Clearance(robot("rover"), ROOM)
    assert find_fault(rest_to_rest([0, 0, 0], [2, 0, 0]), rover) is None
    assert "slide sideways" in find_fault(rest_to_rest([0, 0, 0], [0, 2, 0]), rover).message


def test_the_dense_check_finds_a_joint_beyond_its_limit():
    limited = Clearance(replace(PLANAR2, upper=np.array([*PLANAR2.upper[:4], 1.0])), ROOM)
    assert find_fault(rest_to_rest(np.zeros(5), [0, 0, 0, 0, 1.0]), limited) is None
    assert (
        "joint2 passes its position limit"
        in find_fault(rest_to_rest(np.zeros(5), [0, 0, 0, 0, 1.02]), limited).message
    )


def test_the_dense_check_finds_a_tool_that_tilts():
    tilted = VECTOR.home + 0.3 * np.eye(VECTOR.dof)[6]
    upright = Goal(base=[0, 0, 0], upright=0.05).constrained(VECTOR, VECTOR.home)
    assert find_fault(rest_to_rest(VECTOR.home, tilted), Clearance(VECTOR, ROOM)) is None
    assert (
        "the tool tilts"
        in find_fault(rest_to_rest(VECTOR.home, tilted), Clearance(upright, ROOM)).message
    )


def test_the_dense_check_finds_a_load_that_sinks_into_what_it_rests_on():
    start = np.zeros(5)
    T_map_tool = PLANAR2.T_map_link(PLANAR2.tool, start)
    beam = steap_ros.box(T_map_tool[:3, 3] + np.array([0.55, 0, 0]), [1, 0.1, 0.1])
    loaded = with_attached_objects(PLANAR2, {"beam": beam.moved(np.linalg.inv(T_map_tool))}, start)
    wall = steap_ros.box(T_map_tool[:3, 3] + np.array([1.15, 0, 0]), [0.2, 2, 0.7])
    sunk = np.array([0.012, 0, 0, 0, 0])
    clearance = Clearance(loaded, ROOM.knowing([wall]), [start, sunk])
    assert find_fault(rest_to_rest(start, [-0.5, 0, 0, 0, 0]), clearance) is None
    assert find_fault(rest_to_rest(start, sunk), clearance).message == SUNK


def verdict(estimated_x=0.0, measured_x=0.0, sigma=0.01, count=10):
    """For a goal at the origin. The estimate comes from ten poses, and `count` more were measured at the goal."""
    inputs, covariance = Inputs(PLANAR2, Settings()), np.diag([sigma, sigma, 0.003]) ** 2
    stamps = 0.1 * np.arange(1, 11)
    for stamp in (0.0, *stamps):
        inputs.odometry.add(stamp, np.zeros(3))
        inputs.joints.add(stamp, np.zeros(2))
    first, *others = (
        PoseMeasurement(stamp, np.array([estimated_x, 0, 0]), covariance) for stamp in stamps
    )
    estimator = Estimator(PLANAR2, ROOM, Settings().planner, inputs.odometry, inputs.joints, first)
    for pose in others:
        estimator.add_pose(pose)
        estimator.advance(pose.stamp)
        estimator.graph.optimize(3)
    poses = [
        PoseMeasurement(stamp, np.array([measured_x, 0, 0]), covariance) for stamp in stamps[:count]
    ]
    return judge_arrival(estimator, poses, np.zeros(5), Settings().planner)


@pytest.mark.parametrize(
    ("given", "expected", "words"),
    [
        ({}, ArrivalVerdict.THERE, "measured 0.0 cm"),
        ({"count": 3}, ArrivalVerdict.UNSURE, "too few poses"),
        ({"estimated_x": 0.03, "measured_x": 0.03}, ArrivalVerdict.ELSEWHERE, "stopped 3.0 cm"),
        ({"sigma": 0.2}, ArrivalVerdict.UNSURE, "only known to"),
        ({"measured_x": 0.05}, ArrivalVerdict.UNSURE, "poses disagree"),
    ],
)
def test_arrival_needs_enough_poses_and_a_sure_estimate_that_they_agree_with(
    given, expected, words
):
    found, message = verdict(**given)
    assert found is expected and words in message


@pytest.mark.parametrize(
    ("has_map", "pose_age", "speed", "expected"),
    [
        (True, 0.8, 1.0, None),
        (False, 0.0, 0.0, "no map has arrived"),
        (True, 1.2, 0.0, "the last pose from the localizer is stamped 1.2 s ago"),
        (True, 0.8, 1.5, "the last pose from the localizer is stamped 0.8 s ago"),
    ],
)
def test_a_pose_is_missing_after_a_second_or_a_metre(has_map, pose_age, speed, expected):
    inputs = Inputs(PLANAR2, Settings())
    inputs.world = ROOM if has_map else None
    for stamp in np.linspace(0, 2, 21):
        inputs.odometry.add(stamp, np.array([speed * stamp, 0, 0]))
        inputs.joints.add(stamp, np.zeros(2))
    inputs.poses.append(PoseMeasurement(2 - pose_age, np.zeros(3), np.eye(3)))
    assert inputs.missing(2.0) == expected


def track(model, trajectory, settings=None, seconds=4.0):
    """The (N, d) commands and configurations of a robot that obeys at once, and never turns."""
    tracker, here, rows = (
        Tracker(model, settings or Settings()),
        trajectory.configurations[0].copy(),
        [],
    )
    tracker.follow(trajectory)
    for now in np.arange(0, seconds, 0.02):
        tracker.add_odometry(now, here[:3].copy())
        tracker.add_joints(now, here[3:].copy())
        command = tracker.command(now)
        here = here + 0.02 * command
        rows.append([command, here])
    return np.swapaxes(rows, 0, 1)


def test_the_tracker_stops_at_a_joint_limit_that_its_trajectory_passes():
    limited = replace(PLANAR2, upper=np.array([*PLANAR2.upper[:4], 1.0]))
    assert track(limited, steady(np.zeros(5), [0, 0, 0, 0, 0.5]))[1][:, 4].max() == pytest.approx(
        1.0, abs=0.005
    )


def test_feedback_is_slow_in_a_slow_run():
    commands = track(
        PLANAR2, steady(np.zeros(5), [1, 0, 0, 0, 0]), Settings(planner={"speed_scale": 0.1})
    )[0]
    assert commands[:, 0].max() == pytest.approx(0.2 * PLANAR2.speed[0])


def test_a_nan_is_no_measurement_and_no_command():
    tracker = Tracker(PLANAR2, Settings())
    for stamp, value in ((0.0, 0.0), (0.1, np.nan)):
        tracker.add_odometry(stamp, np.full(3, value))
        tracker.add_joints(stamp, np.full(2, value))
    assert tracker.odometry.newest == tracker.joints.newest == 0
    tracker.follow(steady(np.zeros(5), [np.nan, 0, 0, 0, 0]))
    assert not np.any([tracker.command(now) for now in (0.0, 0.02, 0.04)])


def test_a_stop_that_the_planner_says_during_an_emergency_stop_does_not_free_the_robot_for_after_it():
    supervisor = Supervisor(PLANAR2, Settings())
    supervisor.emergency_stop()
    supervisor.follow(None, 0.0)
    supervisor.release()
    supervisor.add_odometry(0.0, np.zeros(3))
    supervisor.add_joints(0.0, np.zeros(2))
    supervisor.add_pose(0.0)
    supervisor.follow(steady(np.zeros(5), [0.5, 0, 0, 0, 0]), 0.0)
    assert not supervisor.command(0.0).any() and supervisor.hold.kind == "restarted"


def test_joints_in_separate_messages_are_as_old_as_the_oldest():
    merger = JointMerger(PLANAR2)
    assert merger.add(JointStates(1.0, ["wheel", "joint2"], [np.nan, 0.2])) is None
    stamp, positions = merger.add(JointStates(3.0, ["joint1"], [0.1]))
    assert stamp == 1 and positions.tolist() == [0.1, 0.2]


def test_names_without_positions_are_refused_only_if_they_are_planned():
    assert JointMerger(PLANAR2).add(JointStates(1.0, ["wheel"], [])) is None
    with pytest.raises(InputError, match="2 names came with 1 positions"):
        JointMerger(PLANAR2).add(JointStates(1.0, ["joint1", "joint2"], [0.1]))


def test_no_joint_counts_while_a_locked_one_is_elsewhere():
    merger, arm = (
        JointMerger(VECTOR),
        JointStates(1.0, VECTOR.joint_names, VECTOR.home[3:].tolist()),
    )
    for message in (JointStates(1.0, ["linear_joint"], [0.2]), arm):
        with pytest.raises(
            InputError, match=r"'linear_joint' is at 0\.20, but the robot file locks it"
        ):
            merger.add(message)
    merger.add(JointStates(1.0, ["linear_joint"], [VECTOR.description.locked["linear_joint"]]))
    assert merger.add(arm) is not None


@pytest.mark.parametrize(
    ("silent", "words"), [("odometry", "no odometry"), ("joints", "no joint state")]
)
def test_the_localizer_places_no_reading_without_the_robots_state_at_its_stamp(silent, words):
    localizer = Localizer(PLANAR2, Settings().localizer)
    localizer.world = ROOM
    localizer.set_pose(np.zeros(3))
    localizer.odometry.add(0.0 if silent == "odometry" else 5.0, np.zeros(3))
    localizer.joints.add(0.0 if silent == "joints" else 5.0, np.zeros(2))
    with pytest.raises(TaskError, match=words):
        localizer.localize(5.0, "laser", Rays.from_points(np.ones((100, 3))))
