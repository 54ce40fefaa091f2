"""Tracking, braking and the watchdogs, on a robot of a few lines."""

from collections import deque

import numpy as np
import pytest

from helpers.support import robot
from steap_ros.control.supervisor import Supervisor
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.settings import Settings
from steap_ros.trajectory.trajectory import Trajectory

PLANAR2, DT = robot("planar2"), 0.02
REFERENCE = Trajectory(
    np.array([0.0, 6.0]), np.array([np.zeros(10), [4, 1, 1, 2, -1, *np.zeros(5)]])
)
# The base swerves at up to 1.9 m/s, and a joint turns round.
_T = np.arange(0, 8, 0.1)
_EASE, _RATE = _T - 1 + np.exp(-_T), 1 - np.exp(-_T)
_SHAPE = np.column_stack(
    [1.9 * _EASE, 0.6 * np.sin(2 * _EASE), 0 * _T, np.sin(1.5 * _EASE), 0 * _T]
)
_SLOPE = np.column_stack(
    [1.9 + 0 * _T, 1.2 * np.cos(2 * _EASE), 0 * _T, 1.5 * np.cos(1.5 * _EASE), 0 * _T]
)
SWERVE = Trajectory(_T, np.hstack([_SHAPE, _SLOPE * _RATE[:, None]]))


def drive(
    seconds=8.0,
    lag=0.0,
    delay=0,
    push=(0, 0, 0),
    silent=None,
    garbage=None,
    path=REFERENCE,
    act=None,
):
    """Returns the commands and the positions. `silent` names the input that ends after 3 s.

    `act` is called with the supervisor and the time before each command, and may return an offset for the clock.
    """
    supervisor, q, v, offset = Supervisor(PLANAR2, Settings()), np.zeros(5), np.zeros(5), 0
    supervisor.follow(None, 0.0)
    in_flight, commands, positions = deque([v] * delay), [], []
    for tick, time in enumerate(np.arange(0, seconds, DT)):
        offset = (act and act(supervisor, round(time, 6))) or offset
        live, now = (
            {"odometry", "joints", "trajectory", "pose"} - {silent if time > 3.01 else None},
            time + offset,
        )
        if "odometry" in live:
            supervisor.add_odometry(now, q[:3].copy())
        if "joints" in live and tick % 5 == 0:
            supervisor.add_joints(now, q[3:].copy())
        if "pose" in live and tick % 5 == 0:
            supervisor.add_pose(now)
        if "trajectory" in live and tick % 5 == 0:
            checked_segment = path.resampled(time + np.arange(11) * 0.2).retimed(now)
            supervisor.follow(garbage(checked_segment) if garbage else checked_segment, now)
        commands.append(supervisor.command(now))
        in_flight.append(commands[-1])
        v = v + (in_flight.popleft() - v) * DT / max(lag, DT)
        q = np.append(
            se2.compose(q[:3], (v[:3] + np.multiply(push, time < 6)) * DT), q[3:] + v[3:] * DT
        )
        positions.append(q)
    commands = np.array(commands)
    assert (np.abs(commands) <= PLANAR2.speed).all()
    assert (np.abs(np.diff(commands, axis=0)) <= PLANAR2.acceleration * DT * (1 + 1e-9)).all()
    return commands, np.array(positions)


def off_the_path(positions):
    curve = SWERVE.at(np.arange(0, 6, 0.001))[:, :5]
    return max(np.abs(curve - position).max(axis=1).min() for position in positions)


@pytest.mark.parametrize(("lag", "delay"), [(0, 0), (0.1, 2), (0.3, 5), (0.2, 15)])
def test_it_follows_a_sluggish_base_that_is_pushed(lag, delay):
    _, positions = drive(20.0, lag, delay, push=(0.15, -0.1, 0.05))
    errors = np.abs(positions - REFERENCE.at(DT * np.arange(1, len(positions) + 1))[:, :5])
    assert errors.max() < 0.03 + 0.7 * (lag + delay * DT) and errors[-50:].max() < 0.02


@pytest.mark.parametrize(
    ("silent", "within"), [("odometry", 0.4), ("joints", 0.4), ("trajectory", 0.3), ("pose", 1)]
)
def test_it_brakes_along_the_path_when_an_input_goes_stale(silent, within):
    commands, positions = drive(5.0, silent=silent, path=SWERVE)
    assert commands[int((3 + within) / DT), 0] < commands[int(3 / DT), 0] - 0.03 > 1.5
    assert not commands[int((3.7 + within) / DT) :].any()
    assert (
        off_the_path(positions[int(3 / DT) :]) < 0.025
    )  # Slowing all axes in proportion leaves it by 0.1 to 0.25.


def test_it_brakes_along_the_path_without_a_clock():
    supervisors = []
    positions = list(
        drive(3.3, path=SWERVE, act=lambda supervisor, _: supervisors.append(supervisor))[1][-1:]
    )
    for _ in range(40):
        positions.append(positions[-1] + DT * supervisors[0].brake(DT))
    assert not supervisors[0].tracker.velocity.any() and off_the_path(positions) < 0.025
    assert (
        not supervisors[0].command(3.3).any()
    )  # When the clock goes on, it waits for new word from the planner.


def test_no_garbage_gets_past_the_limits(rng):
    def garble(checked_segment):
        states = checked_segment.states + rng.normal(
            0, [0.1] * 5 + [30] * 5, checked_segment.states.shape
        )
        return Trajectory(
            checked_segment.times, states * rng.choice([1, 1, 1, np.nan, np.inf, 1e300])
        )

    def poison(supervisor, time):
        supervisor.add_odometry(time, np.full(3, np.nan))
        supervisor.add_joints(time, np.full(2, np.inf))
        if round(time / DT) % 5 == 0:
            supervisor.follow(None, time)

    with np.errstate(all="ignore"):
        commands = drive(garbage=garble, act=poison)[0]
    assert np.isfinite(commands).all() and commands.any()


def test_it_does_not_chase_a_distant_trajectory():
    assert not drive(garbage=lambda checked_segment: checked_segment.moved(np.array([0, 9.0, 0])))[
        0
    ].any()


@pytest.mark.parametrize("fault", ["emergency stop", "clock", "driver"])
def test_it_does_not_take_up_an_old_motion_again(fault):
    def act(supervisor, time):
        if fault == "driver":
            supervisor.driver_problem = "too hot" if 1 <= time < 2 else None
        elif fault == "clock":
            return -100 * (time >= 1)
        elif time in (1, 1.02):
            supervisor.emergency_stop() if time == 1 else supervisor.release()

    commands, positions = drive(4.0, path=SWERVE, act=act)
    assert commands[45, 0] > 1 and not commands[75:].any() and off_the_path(positions) < 0.025


def test_it_refuses_at_its_start_and_on_frozen_odometry_until_told_to_stop():
    supervisor = Supervisor(PLANAR2, Settings())
    ahead = np.array([[0, 0, 0, 0, 0, 0.5, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0.5, 0, 0, 0, 0]])

    def command(now):
        supervisor.add_odometry(now, np.zeros(3))
        supervisor.add_joints(now, np.zeros(2))
        supervisor.add_pose(now)
        supervisor.follow(Trajectory(now + np.array([0, 2]), ahead), now)
        return supervisor.command(now)

    assert not command(-DT).any() and supervisor.hold.kind == "restarted"
    supervisor.follow(None, 0.0)
    commands = [command(now) for now in np.arange(0, 4, DT)]
    assert (
        np.any(commands[10])
        and not np.any(commands[50:])
        and "odometry does not change" in supervisor.hold.message
    )
    supervisor.follow(None, 4.0)
    assert command(4.0).any()


def test_a_history_tells_late_values_from_a_clock_that_jumped_back():
    history = History(np.array([False]))
    taken = [
        history.add(stamp, np.array([stamp]))
        for stamp in (10, 9.9, 9.8, 9.7, 3, 4, 10.1, 1, 1.1, 1.2, 1.3)
    ]
    assert np.flatnonzero(taken).tolist() == [0, 6, 9, 10] and history.at(1.25) == pytest.approx(
        [1.25]
    )
