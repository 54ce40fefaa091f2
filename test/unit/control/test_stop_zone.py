"""The stop zone on simulated readings, with nothing else to keep the robot from harm."""

from typing import NamedTuple

import numpy as np
import pytest

from helpers.support import box, robot, scenario
from steap_ros.control.supervisor import Hold, Supervisor
from steap_ros.sensors.live_robot import LiveRobot
from steap_ros.settings import Settings
from steap_ros.simulation.simulator import Simulator
from steap_ros.trajectory.trajectory import Trajectory


class Drive(NamedTuple):
    final_x: float
    made_contact: bool
    first_hold: Hold | None
    x_at_first_hold: float | None


def straight_ahead(model, tracker, speed, now):
    """Two seconds of trajectory along x, from the robot's present position and speed to `speed`."""
    times = np.linspace(0, 2, 21)
    x = tracker.measured_configuration()[0]
    max_change = 0.6 * model.max_acceleration[0] * times
    speeds = tracker.velocity[0] + np.clip(speed - tracker.velocity[0], -max_change, max_change)
    states = np.tile(np.append(model.home, np.zeros(model.dof)), (21, 1))
    states[:, 0] = x + 0.1 * (speeds.cumsum() - (speeds + speeds[0]) / 2)
    states[:, model.dof] = speeds
    return Trajectory(now + times, states)


def drive(folder, robot_name, boxes, speed, seconds, n_cam=0.005):
    """Drive straight along x from (0, 0), with the true poses for odometry."""
    world = {"room": [-5, -3, 12, 3], "boxes": boxes}
    noise = {"n_dyn": 0, "n_cam": n_cam}
    origin = {"base": [0, 0, 0]}
    setup = scenario(folder, robot=robot_name, world=world, start=origin, goal=origin, noise=noise)
    simulator = Simulator(setup, 0)
    supervisor = Supervisor(LiveRobot(setup.robot), Settings())
    tracker = supervisor.tracker
    supervisor.follow(None, 0.0)
    first_hold = x_at_first_hold = None
    while (now := simulator.time) < seconds:
        supervisor.add_odometry(now, simulator.referee.T_map_base)
        supervisor.add_joints(now, simulator.joints)
        if simulator.is_due(10):
            supervisor.add_pose_stamp(now)
            for sensor in setup.sensors:
                supervisor.add_reading(simulator.read(sensor))
            supervisor.follow(straight_ahead(setup.robot, tracker, speed, now), now)
        simulator.command = supervisor.command(now)
        if supervisor.hold and not first_hold:
            first_hold = supervisor.hold
            x_at_first_hold = tracker.measured_configuration()[0]
        simulator.tick()
    final_x = tracker.measured_configuration()[0]
    return Drive(final_x, bool(simulator.referee.contact), first_hold, x_at_first_hold)


def front_of(robot_name):
    """How far the robot's spheres reach ahead of its base, in metres."""
    model = robot(robot_name)
    x, _, _, radius = model.spheres_in_map(model.home).T
    return (x + radius).max()


def test_it_stops_a_robot_that_is_driven_at_an_obstacle_and_sooner_the_faster_it_is(tmp_path):
    x_at_contact = 4 - front_of("planar2")
    gaps_at_hold = []
    for speed, seconds in ((0.5, 8), (1.9, 4)):
        result = drive(tmp_path, "planar2", [box(4.1, 0, 0.2, 0.2)], speed, seconds)
        assert result.first_hold.kind == "stop_zone"
        assert not result.made_contact
        assert 0.02 < x_at_contact - result.final_x < 0.4
        gaps_at_hold.append(x_at_contact - result.x_at_first_hold)
    slow_gap, fast_gap = gaps_at_hold
    assert slow_gap < 0.35
    assert 0.6 < fast_gap < 1.2


def test_the_camera_guards_what_the_laser_passes_under_and_ignores_the_arm_and_floor(tmp_path):
    beam = {"center": [2.6, 0, 1.25], "size": [0.2, 3, 0.7]}
    result = drive(tmp_path, "vector", [beam], 0.45, 6)
    assert "camera" in result.first_hold.message
    assert not result.made_contact
    assert 2.5 - front_of("vector") - result.final_x < 0.3


@pytest.mark.parametrize(
    ("robot_name", "n_cam"), [("planar2", 0.005), ("planar2", 0.1), ("pr2", 0.5), ("vector", 0.02)]
)
def test_it_lets_a_robot_pass_a_centimetre_from_its_spheres(tmp_path, robot_name, n_cam):
    model = robot(robot_name)
    speed = 0.8 * model.max_speed[0]
    _, y, _, radius = model.spheres_in_map(model.home).T
    half_width = float((np.abs(y) + radius).max()) + 0.01
    walls = [box(1, side * (half_width + 0.1), 6, 0.2) for side in (-1, 1)]
    result = drive(tmp_path, robot_name, walls, speed, 3, n_cam)
    assert result.first_hold is None
    assert result.final_x > 2 * speed


def test_it_lets_a_robot_back_away_from_what_it_almost_touches_but_not_go_on(tmp_path):
    wall = [box(1.21 + 0.1, 0, 0.2, 3)]
    assert drive(tmp_path, "planar2", wall, -0.5, 1).first_hold is None
    assert drive(tmp_path, "planar2", wall, 0.5, 1).final_x == 0
