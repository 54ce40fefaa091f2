"""Tracking, braking and the watchdogs, on a minimal model of a robot."""

from collections import deque

import numpy as np
import pytest

from helpers.support import robot
from steap_ros.control.supervisor import Supervisor
from steap_ros.geometry import se2
from steap_ros.sensors.live_robot import LiveRobot
from steap_ros.settings import Settings
from steap_ros.trajectory.trajectory import Trajectory

PLANAR2 = robot("planar2")
DT = 0.02  # s between commands


def swerve():
    """The base swerves at up to 1.9 m/s, and a joint turns back and forth."""
    times = np.arange(0, 8, 0.1)
    s = times - 1 + np.exp(-times)  # the path's parameter, which eases in from rest
    ds_dt = 1 - np.exp(-times)
    zero = np.zeros(len(times))
    positions = np.column_stack([1.9 * s, 0.6 * np.sin(2 * s), zero, np.sin(1.5 * s), zero])
    tangents = np.column_stack([1.9 + zero, 1.2 * np.cos(2 * s), zero, 1.5 * np.cos(1.5 * s), zero])
    return Trajectory(times, np.hstack([positions, tangents * ds_dt[:, None]]))


GENTLE = Trajectory(np.array([0.0, 6.0]), np.array([np.zeros(10), [4, 1, 1, 2, -1, *np.zeros(5)]]))
SWERVE = swerve()


def drive(
    seconds=8.0,
    lag=0.0,
    delay=0,
    push=(0, 0, 0),
    silent_input=None,
    corrupt=None,
    reference=GENTLE,
    on_tick=None,
):
    """Follow the reference, check the limits, and return the commands and the positions.

    The robot gets each command `delay` ticks late, and responds with the time constant `lag`. The
    twist `push` acts on it for 6 s. `silent_input` names an input that ends after 3 s, and
    `corrupt` alters each trajectory that is sent. `on_tick` is called with the supervisor and the
    time before each command, and may return an offset for the clock.
    """
    supervisor = Supervisor(LiveRobot(PLANAR2), Settings())
    supervisor.follow(None, 0.0)
    position = np.zeros(5)
    velocity = np.zeros(5)
    clock_offset = 0
    in_flight = deque([velocity] * delay)
    commands = []
    positions = []
    for tick, time in enumerate(np.arange(0, seconds, DT)):
        if on_tick:
            clock_offset = on_tick(supervisor, round(time, 6)) or clock_offset
        now = time + clock_offset
        silent = silent_input if time > 3.01 else None
        if silent != "odometry":
            supervisor.add_odometry(now, position[:3].copy())
        if silent != "joints" and tick % 5 == 0:
            supervisor.add_joints(now, position[3:].copy())
        if silent != "pose" and tick % 5 == 0:
            supervisor.add_pose_stamp(now)
        if silent != "trajectory" and tick % 5 == 0:
            segment = reference.resampled(time + np.arange(11) * 0.2).retimed(now)
            supervisor.follow(corrupt(segment) if corrupt else segment, now)
        commands.append(supervisor.command(now))

        in_flight.append(commands[-1])
        velocity = velocity + (in_flight.popleft() - velocity) * DT / max(lag, DT)
        twist = velocity[:3] + (push if time < 6 else 0.0)
        position = np.append(
            se2.compose(position[:3], twist * DT), position[3:] + velocity[3:] * DT
        )
        positions.append(position)
    commands = np.array(commands)
    assert (np.abs(commands) <= PLANAR2.max_speed).all()
    assert (np.abs(np.diff(commands, axis=0)) <= PLANAR2.max_acceleration * DT * (1 + 1e-9)).all()
    return commands, np.array(positions)


def max_distance_from_swerve(positions):
    path = SWERVE.at(np.arange(0, 6, 0.001))[:, :5]
    return max(np.abs(path - position).max(axis=1).min() for position in positions)


@pytest.mark.parametrize(("lag", "delay"), [(0, 0), (0.1, 2), (0.3, 5), (0.2, 15)])
def test_it_follows_with_a_sluggish_base_that_is_pushed(lag, delay):
    _, positions = drive(20.0, lag, delay, push=(0.15, -0.1, 0.05))
    errors = np.abs(positions - GENTLE.at(DT * np.arange(1, len(positions) + 1))[:, :5])
    assert errors.max() < 0.03 + 0.7 * (lag + delay * DT)
    assert errors[-50:].max() < 0.02


@pytest.mark.parametrize(
    ("silent_input", "within"),
    [("odometry", 0.4), ("joints", 0.4), ("trajectory", 0.3), ("pose", 1)],
)
def test_it_brakes_along_the_path_when_an_input_goes_stale(silent_input, within):
    commands, positions = drive(5.0, silent_input=silent_input, reference=SWERVE)
    clearly_slower = commands[int(3 / DT), 0] - 0.03
    assert clearly_slower > 1.5
    assert commands[int((3 + within) / DT), 0] < clearly_slower
    assert not commands[int((3.7 + within) / DT) :].any()
    # Slowing all axes in proportion would leave the path by 0.1 to 0.25.
    assert max_distance_from_swerve(positions[int(3 / DT) :]) < 0.025


def test_it_brakes_along_the_path_without_a_clock():
    seen = []
    _, driven = drive(3.3, reference=SWERVE, on_tick=lambda supervisor, _: seen.append(supervisor))
    supervisor = seen[0]
    positions = [driven[-1]]
    for _ in range(40):
        positions.append(positions[-1] + DT * supervisor.brake(DT))
    assert not supervisor.tracker.velocity.any()
    assert max_distance_from_swerve(positions) < 0.025
    # When the clock goes on, it waits for a new message from the planner.
    assert not supervisor.command(3.3).any()


def test_no_garbage_gets_past_the_limits(rng):
    def garble(segment):
        states = segment.states + rng.normal(0, [0.1] * 5 + [30] * 5, segment.states.shape)
        return Trajectory(segment.times, states * rng.choice([1, 1, 1, np.nan, np.inf, 1e300]))

    def send_bad_measurements(supervisor, time):
        supervisor.add_odometry(time, np.full(3, np.nan))
        supervisor.add_joints(time, np.full(2, np.inf))
        if round(time / DT) % 5 == 0:
            supervisor.follow(None, time)

    with np.errstate(all="ignore"):
        commands, _ = drive(corrupt=garble, on_tick=send_bad_measurements)
    assert np.isfinite(commands).all()
    assert commands.any()


def test_it_does_not_chase_a_distant_trajectory():
    commands, _ = drive(corrupt=lambda segment: segment.transformed(np.array([0, 9.0, 0])))
    assert not commands.any()


@pytest.mark.parametrize("fault", ["emergency stop", "clock", "driver"])
def test_it_does_not_resume_an_old_motion(fault):
    def inject_fault(supervisor, time):
        if fault == "driver":
            supervisor.driver_problem = "too hot" if 1 <= time < 2 else None
        elif fault == "clock":
            return -100 if time >= 1 else 0
        elif time == 1:
            supervisor.emergency_stop()
        elif time == 1.02:
            supervisor.release_emergency_stop()

    commands, positions = drive(4.0, reference=SWERVE, on_tick=inject_fault)
    assert commands[45, 0] > 1
    assert not commands[75:].any()
    assert max_distance_from_swerve(positions) < 0.025


def test_it_holds_at_its_start_and_on_frozen_odometry_until_told_to_stop():
    supervisor = Supervisor(LiveRobot(PLANAR2), Settings())
    ahead = np.array([[0, 0, 0, 0, 0, 0.5, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0.5, 0, 0, 0, 0]])

    def command(now):
        supervisor.add_odometry(now, np.zeros(3))
        supervisor.add_joints(now, np.zeros(2))
        supervisor.add_pose_stamp(now)
        supervisor.follow(Trajectory(now + np.array([0, 2]), ahead), now)
        return supervisor.command(now)

    assert not command(-DT).any()
    assert supervisor.hold.kind == "restarted"
    supervisor.follow(None, 0.0)
    commands = [command(now) for now in np.arange(0, 4, DT)]
    assert np.any(commands[10])
    assert not np.any(commands[50:])
    assert "odometry does not change" in supervisor.hold.message
    supervisor.follow(None, 4.0)
    assert command(4.0).any()


def test_a_lower_speed_scale_does_not_cut_a_motion_that_is_still_planned_fast():
    def lower_the_scale(supervisor, time):
        if time == 3:
            supervisor.apply_settings(Settings(planner={"speed_scale": 0.2}))

    _, positions = drive(3.6, reference=SWERVE, on_tick=lower_the_scale)
    assert np.abs(positions[-1] - SWERVE.at(3.6)[0, :5]).max() < 0.1
