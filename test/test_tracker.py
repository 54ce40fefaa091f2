from collections import deque

import numpy as np
import pytest

from steap_ros.control.tracker import Tracker
from steap_ros.geometry import se2
from steap_ros.settings import Settings
from steap_ros.trajectory.trajectory import Trajectory
from support import robot

PLANAR2, DT = robot("planar2"), 0.02
REFERENCE = Trajectory(np.array([0.0, 6.0]), np.array([np.zeros(10), [4, 1, 1, 2, -1, *np.zeros(5)]]))


def drive(seconds=8.0, lag=0.0, delay=0, push=(0, 0, 0), silent=None, garbage=None):
    """Returns the commands and the positions. `silent` names the input that ends after 3 s."""
    tracker, q, v = Tracker(PLANAR2, Settings()), np.zeros(5), np.zeros(5)
    in_flight, commands, positions = deque([v] * delay), [], []
    for tick, now in enumerate(np.arange(0, seconds, DT)):
        live = {"odometry", "joints", "trajectory"} - {silent if now > 3 else None}
        if "odometry" in live:
            tracker.add_odometry(now, q[:3].copy())
        if "joints" in live and tick % 5 == 0:
            tracker.add_joints(now, q[3:].copy())
        if "trajectory" in live and tick % 5 == 0:
            stretch = REFERENCE.resampled(now + np.arange(5) * 0.4)
            tracker.follow(garbage(stretch) if garbage else stretch)
        commands.append(tracker.command(now))
        in_flight.append(commands[-1])
        v = v + (in_flight.popleft() - v) * DT / max(lag, DT)
        q = np.append(se2.compose(q[:3], (v[:3] + np.multiply(push, now < 6)) * DT), q[3:] + v[3:] * DT)
        positions.append(q)
    commands = np.array(commands)
    assert (np.abs(commands) <= PLANAR2.speed).all()
    assert (np.abs(np.diff(commands, axis=0)) <= PLANAR2.acceleration * DT * (1 + 1e-9)).all()
    return commands, np.array(positions)


@pytest.mark.parametrize(("lag", "delay"), [(0, 0), (0.1, 2), (0.3, 5), (0.2, 15)])
def test_it_follows_a_sluggish_base_that_is_pushed(lag, delay):
    _, positions = drive(20.0, lag, delay, push=(0.15, -0.1, 0.05))
    errors = np.abs(positions - REFERENCE.at(DT * np.arange(1, len(positions) + 1))[:, :5])
    assert errors.max() < 0.03 + 0.7 * (lag + delay * DT) and errors[-50:].max() < 0.02


@pytest.mark.parametrize("silent", ["odometry", "joints", "trajectory"])
def test_it_brakes_to_zero_when_an_input_goes_stale(silent):
    commands, _ = drive(silent=silent)
    assert np.abs(commands[int(3 / DT)]).max() > 0.5
    assert not commands[int(3.7 / DT) :].any()


def test_no_garbage_gets_past_the_limits(rng):
    def garble(stretch):
        states = stretch.states + rng.normal(0, [0.1] * 5 + [30] * 5, stretch.states.shape)
        return Trajectory(stretch.times, states * (np.nan if rng.random() < 0.2 else 1))

    assert np.isfinite(drive(garbage=garble)[0]).all()


def test_it_does_not_chase_a_distant_trajectory():
    assert not drive(garbage=lambda stretch: stretch.moved(np.array([0, 9.0, 0])))[0].any()


def test_it_refuses_to_drive_on_frozen_odometry_until_told_to_stop():
    tracker, commands = Tracker(PLANAR2, Settings()), []
    ahead = np.array([[0, 0, 0, 0, 0, 0.5, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0.5, 0, 0, 0, 0]])
    for now in np.arange(0, 4, DT):
        tracker.add_odometry(now, np.zeros(3))
        tracker.add_joints(now, np.zeros(2))
        tracker.follow(Trajectory(now + np.array([0, 2]), ahead))
        commands.append(tracker.command(now))
    assert np.any(commands[10]) and not np.any(commands[50:]) and "odometry does not change" in tracker.problem
    tracker.follow(None)
    tracker.follow(Trajectory(np.array([4.0, 6]), ahead))
    assert tracker.command(4.0).any()
