"""Guards on the commands that another guard would cover for in the loop, each by itself."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.support import robot
from steap_ros.control.supervisor import Supervisor
from steap_ros.control.tracker import TrajectoryTracker
from steap_ros.sensors.live_robot import LiveRobot
from steap_ros.settings import Settings
from steap_ros.trajectory.trajectory import Trajectory

PLANAR2 = robot("planar2")


def steady(start, velocity):
    start = np.array(start, dtype=float)
    velocity = np.array(velocity, dtype=float)
    return Trajectory(
        np.array([0.0, 10.0]), np.array([[*start, *velocity], [*start + 10 * velocity, *velocity]])
    )


def track(model, trajectory, settings=None, seconds=4.0):
    """The (N, d) commands and configurations of a robot that obeys at once, and never turns."""
    tracker = TrajectoryTracker(model, settings or Settings())
    here = trajectory.configurations[0].copy()
    rows = []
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
    _, configurations = track(limited, steady(np.zeros(5), [0, 0, 0, 0, 0.5]))
    assert configurations[:, 4].max() == pytest.approx(1.0, abs=0.005)


def test_feedback_is_slow_in_a_slow_run():
    slow = Settings(planner={"speed_scale": 0.1})
    commands, _ = track(PLANAR2, steady(np.zeros(5), [1, 0, 0, 0, 0]), slow)
    assert commands[:, 0].max() == pytest.approx(0.2 * PLANAR2.max_speed[0])


def test_a_nan_is_no_measurement_and_no_command():
    tracker = TrajectoryTracker(PLANAR2, Settings())
    for stamp, value in ((0.0, 0.0), (0.1, np.nan)):
        tracker.add_odometry(stamp, np.full(3, value))
        tracker.add_joints(stamp, np.full(2, value))
    assert tracker.odometry.latest_stamp == tracker.joints.latest_stamp == 0
    tracker.follow(steady(np.zeros(5), [np.nan, 0, 0, 0, 0]))
    assert not np.any([tracker.command(now) for now in (0.0, 0.02, 0.04)])


def test_a_stop_from_the_planner_during_an_emergency_stop_does_not_rearm_the_robot():
    supervisor = Supervisor(LiveRobot(PLANAR2), Settings())
    supervisor.emergency_stop()
    supervisor.follow(None, 0.0)
    supervisor.release_emergency_stop()
    supervisor.add_odometry(0.0, np.zeros(3))
    supervisor.add_joints(0.0, np.zeros(2))
    supervisor.add_pose_stamp(0.0)
    supervisor.follow(steady(np.zeros(5), [0.5, 0, 0, 0, 0]), 0.0)
    assert not supervisor.command(0.0).any()
    assert supervisor.hold.kind == "restarted"
