"""What the hardware node does with range readings, against a planner that pays them no heed."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from helpers.support import box, robot, scenario
from steap_ros.benchmarks.harsh.tasks import with_laser_fov
from steap_ros.control.supervisor import Hold, Supervisor
from steap_ros.geometry import se2, se3
from steap_ros.messages.readings import Cloud, RangeReading
from steap_ros.robot.view import MAX_UNSEEN_TRAVEL, UNSEEN_SPEED
from steap_ros.sensors.live_robot import LiveRobot
from steap_ros.settings import Settings
from steap_ros.simulation.sensors import make_reading
from steap_ros.simulation.simulator import Simulator
from steap_ros.trajectory.trajectory import Trajectory

WALL = box(2.6, 0, 0.2, 6)


class Drive(NamedTuple):
    commands: np.ndarray  # (N, 3) of the base
    pose: np.ndarray  # the last true one
    contact: str | None
    holds: list[Hold]
    supervisor: Supervisor


def steady(model, tracker, twist, now):
    """Three seconds of trajectory from the present pose, at a constant twist."""
    times = np.linspace(0, 3, 16)
    states = np.tile(np.append(model.home, np.zeros(model.dof)), (len(times), 1))
    states[:, :3] = se2.compose(tracker.measured_configuration()[:3], np.outer(times, twist))
    states[:, model.dof : model.dof + 3] = twist
    return Trajectory(now + times, states)


def drive(folder, name, twist, seconds, fov=None, boxes=(), alter=None, sensors=None, **noise):
    """Drive from the origin. `alter` turns each reading into a list of others."""
    origin = {"base": [0, 0, 0]}
    world = {"room": [-5, -3, 9, 3], "boxes": list(boxes)}
    ends = {"start": origin, "goal": origin, "sensors": sensors or ["laser"]}
    setup = scenario(folder, robot=name, world=world, noise={"n_cam": 0.005, **noise}, **ends)
    if fov:
        setup = replace(setup, robot=with_laser_fov(setup.robot, math.radians(fov)))
    simulator = Simulator(setup, 0)
    supervisor = Supervisor(LiveRobot(setup.robot), Settings())
    supervisor.follow(None, 0.0)
    commands, holds = [], []
    while (now := simulator.time) < seconds:
        supervisor.add_odometry(now, simulator.referee.T_map_base)
        supervisor.add_joints(now, simulator.joints)
        supervisor.add_pose_stamp(now)
        for reading in simulator.receive(setup.sensors[0]):
            for altered in alter(reading) if alter else [reading]:
                supervisor.add_reading(altered)
        if simulator.is_due(10) and now > 0.65:
            supervisor.follow(steady(setup.robot, supervisor.tracker, twist, now), now)
        simulator.command = supervisor.command(now)
        commands.append(simulator.command[:3])
        holds += filter(None, [supervisor.hold])
        simulator.tick()
    referee = simulator.referee
    return Drive(np.array(commands), referee.T_map_base, referee.contact, holds, supervisor)


def as_cloud(name, frame):
    """Turns a reading into the same points in another frame, as a filter does."""
    model = robot(name)

    def convert(reading):
        rays = reading.rays()
        hit = np.isfinite(rays.ranges)
        T_base_frame, T_base_sensor = (
            model.T_map_link(link, model.home) for link in (frame, reading.frame)
        )
        points = rays.directions[hit] * rays.ranges[hit, None]
        cloud = Cloud(se3.apply(np.linalg.inv(T_base_frame) @ T_base_sensor, points))
        return [RangeReading.of(reading.stamp, frame, cloud)]

    return convert


@pytest.mark.parametrize(
    ("name", "fov", "twist"),
    [("rover", 180, (-1, 0, 0)), ("planar2", 120, (0, 1, 0)), ("planar2", 270, (-1, 0, 0))],
)
def test_a_drive_where_no_sensor_looks_is_slow_and_short(tmp_path, name, fov, twist):
    result = drive(tmp_path, name, twist, 6, fov)
    assert 0.1 < np.abs(result.commands[:, :2]).max() < UNSEEN_SPEED * 1.05
    assert MAX_UNSEEN_TRAVEL <= math.hypot(*result.pose[:2]) < MAX_UNSEEN_TRAVEL + 0.1
    assert "where no sensor looks" in result.holds[-1].message


@pytest.mark.parametrize(("fov", "twist"), [(120, (1, 0, 0)), (360, (-1, 0, 0))])
def test_a_drive_in_view_gets_its_full_speed(tmp_path, fov, twist):
    result = drive(tmp_path, "rover", twist, 3.5, fov)
    assert not result.holds
    assert result.commands[-1] == pytest.approx(twist, abs=0.05)


def test_a_turn_swings_no_corner_quickly_into_unseen_space(tmp_path):
    partial, all_round = (drive(tmp_path, "rover", (0, 0, 1.8), 1.6, fov) for fov in (120, 360))
    assert all_round.commands[-1, 2] == pytest.approx(1.8, abs=0.05)
    assert 0.3 < partial.commands[:, 2].max() < UNSEEN_SPEED / 0.2
    assert not partial.holds


@pytest.mark.parametrize(
    ("sensor", "fov", "low", "high"),
    [("laser", 360, 180, 180), ("laser", 180, 20, 30), ("depth", None, 10, 35)],
)
def test_the_view_comes_from_the_readings(tmp_path, sensor, fov, low, high):
    result = drive(tmp_path, "vector", (0, 0, 0), 0.3, fov, sensors=[sensor])
    degrees = np.arange(-180, 181, 5)
    directions = np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    is_seen = result.supervisor.guard.governor.view.covers(directions)
    assert is_seen[abs(degrees) <= low].all()
    assert not is_seen[abs(degrees) > high].any()


def test_a_sector_that_the_driver_masks_is_not_in_view(tmp_path):
    def mask_the_rear(reading):
        ranges = np.where(abs(reading.decode().angles) < 2, reading.values, np.nan)
        return [make_reading(robot("rover").description.sensors[0], reading.stamp, ranges)]

    result = drive(tmp_path, "rover", (-1, 0, 0), 2, alter=mask_the_rear)
    assert np.abs(result.commands).max() < UNSEEN_SPEED * 1.05


def test_late_scans_slow_the_robot_and_still_stop_it(tmp_path):
    far_wall = [box(7, 0, 0.2, 6)]
    prompt = drive(tmp_path, "rover", (1.9, 0, 0), 3, boxes=far_wall)
    late = drive(tmp_path, "rover", (1.9, 0, 0), 8, boxes=far_wall, reading_delay=0.5)
    assert prompt.commands.max() > 1.85
    assert 1 < late.commands.max() < 0.9 * prompt.commands.max()
    assert late.holds[-1].kind == "stop_zone"
    assert not late.contact


def test_a_cloud_in_the_frame_of_the_base_stops_the_robot(tmp_path):
    to_base = as_cloud("vector", robot("vector").description.base.link)
    result = drive(
        tmp_path, "vector", (0.45, 0, 0), 7, boxes=[WALL], alter=to_base, sensors=["depth"]
    )
    assert result.pose[0] > 1
    assert "in the stop zone" in result.holds[-1].message
    assert not result.contact


def test_a_cloud_does_not_erase_a_scan_of_the_same_frame(tmp_path):
    def add_cloud(reading):
        cloud = Cloud(np.array([[-reading.stamp, 2.9, 0.5]]))
        return [reading, RangeReading.of(reading.stamp, reading.frame, cloud)]

    result = drive(tmp_path, "rover", (1, 0, 0), 4, boxes=[WALL], alter=add_cloud)
    assert result.holds[-1].kind == "stop_zone"
    assert not result.contact


def ranges_after_two_seconds(value):
    def alter(reading):
        if reading.stamp < 2:
            return [reading]
        laser = robot("rover").description.sensors[0]
        return [] if value is None else [make_reading(laser, reading.stamp, np.full(360, value))]

    return alter


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "the last scan of 'laser' is stamped"),
        (np.nan, "no valid return"),
    ],
)
def test_a_sensor_that_gives_nothing_usable_stops_the_robot(tmp_path, value, reason):
    result = drive(tmp_path, "rover", (1, 0, 0), 4, alter=ranges_after_two_seconds(value))
    assert result.commands[95, 0] > 0.9
    assert not result.commands[170:].any()
    assert result.holds[-1].kind == "sensor"
    assert reason in result.holds[-1].message


def test_a_laser_that_repeats_one_scan_stops_the_robot(tmp_path):
    seen = []

    def repeat(reading):
        seen.extend([reading] if reading.stamp < 2 else [])
        return [replace(seen[-1], stamp=reading.stamp)]

    result = drive(tmp_path, "rover", (1, 0, 0), 4, alter=repeat)
    assert not result.commands[170:].any()
    assert "stays exactly the same" in result.holds[-1].message


@pytest.mark.parametrize(("half_width", "is_slowed"), [(0.15, False), (0.6, True), (3.1, True)])
@pytest.mark.parametrize("invalid", [np.nan, 0.0])
def test_a_laser_that_goes_blind_ahead_slows_the_robot(tmp_path, invalid, half_width, is_slowed):
    """A narrow sector without returns is only the far end of a corridor, or a pane of glass."""

    def blind(reading):
        scan = reading.decode()
        is_lost = (np.abs(scan.angles) < half_width) & (reading.stamp > 2)
        masked = replace(scan, ranges=np.where(is_lost, invalid, scan.ranges))
        return [RangeReading.of(reading.stamp, reading.frame, masked)]

    speeds = drive(tmp_path, "rover", (1, 0, 0), 4, alter=blind).commands[:, 0]
    assert speeds[95] > 0.9
    assert (speeds[145:].max() < 1.05 * UNSEEN_SPEED) == is_slowed


def test_readings_that_are_all_discarded_are_a_reason_not_to_move():
    rover = robot("rover")
    supervisor = Supervisor(LiveRobot(rover), Settings())
    supervisor.add_odometry(0.0, np.zeros(3))
    own_body = Cloud(rover.spheres_in_map(rover.home)[:, :3] + [0, 0, 0.01])
    supervisor.add_reading(RangeReading.of(0.0, rover.description.base.link, own_body))
    supervisor.command(0.0)
    assert "on the robot itself" in supervisor.hold.message


@pytest.mark.parametrize("stop_zone", [True, False])
def test_a_reading_from_an_unknown_frame_is_a_reason_not_to_move(stop_zone):
    supervisor = Supervisor(LiveRobot(robot("rover")), Settings(hardware={"stop_zone": stop_zone}))
    supervisor.add_odometry(0.0, np.zeros(3))
    supervisor.add_reading(RangeReading.of(0.0, "lidar", Cloud(np.ones((5, 3)))))
    supervisor.command(0.0)
    assert "'lidar' is not a link" in supervisor.hold.message
