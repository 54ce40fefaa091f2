"""The stop zone, on simulated readings, with nothing else to keep the robot from harm."""

import numpy as np
import pytest

from helpers.support import box, robot, scenario
from steap_ros.control.supervisor import Supervisor
from steap_ros.settings import Settings
from steap_ros.simulation.simulator import Simulator
from steap_ros.trajectory.trajectory import Trajectory


def drive(folder, name, boxes, speed, seconds, n_cam=0.005):
    """Straight along x from (0, 0), on true poses. Returns the simulator, and the first hold with the x at it."""
    world, noise = {"room": [-5, -3, 12, 3], "boxes": boxes}, {"n_dyn": 0, "n_cam": n_cam}
    place = {"base": [0, 0, 0]}
    setting = scenario(folder, robot=name, world=world, start=place, goal=place, noise=noise)
    simulator, supervisor, model = (
        Simulator(setting, 0),
        Supervisor(setting.robot, Settings()),
        setting.robot,
    )
    supervisor.follow(None, 0.0)
    first = None
    while (now := simulator.time) < seconds:
        supervisor.add_odometry(now, simulator.referee.T_map_base)
        supervisor.add_joints(now, simulator.joints)
        if simulator.is_due(10):
            supervisor.add_pose(now)
            for sensor in setting.sensors:
                supervisor.add_reading(now, sensor.frame, simulator.read(sensor).rays())
            times, here = np.linspace(0, 2, 21), supervisor.tracker.measured()
            gain = 0.6 * model.acceleration[0] * times
            speeds = supervisor.tracker.velocity[0] + np.clip(
                speed - supervisor.tracker.velocity[0], -gain, gain
            )
            states = np.tile(np.append(model.home, np.zeros(model.dof)), (21, 1))
            states[:, 0], states[:, model.dof] = (
                here[0] + 0.1 * (speeds.cumsum() - (speeds + speeds[0]) / 2),
                speeds,
            )
            supervisor.follow(Trajectory(now + times, states), now)
        simulator.command = supervisor.command(now)
        first = first or (supervisor.hold and (supervisor.hold, supervisor.tracker.measured()[0]))
        simulator.tick()
    return simulator, supervisor.tracker.measured()[0], first


def front(name):
    balls = robot(name).balls(robot(name).home)
    return (balls[:, 0] + balls[:, 3]).max()


def test_it_stops_a_robot_that_is_driven_at_a_thing_and_sooner_the_faster_it_is(tmp_path):
    gaps = []
    for speed in (0.5, 1.9):
        simulator, x, (hold, at) = drive(
            tmp_path, "planar2", [box(4.1, 0, 0.2, 0.2)], speed, 8 if speed < 1 else 4
        )
        assert (
            hold.kind == "stop_zone"
            and not simulator.referee.contact
            and 0.02 < 4 - front("planar2") - x < 0.4
        )
        gaps.append(4 - front("planar2") - at)
    assert gaps[0] < 0.35 and 0.6 < gaps[1] < 1.2


def test_depth_guards_what_the_laser_passes_under_and_takes_neither_arm_nor_floor_for_a_thing(
    tmp_path,
):
    beam = {"center": [2.6, 0, 1.25], "size": [0.2, 3, 0.7]}
    simulator, x, (hold, _) = drive(tmp_path, "vector", [beam], 0.45, 6)
    assert (
        "camera" in hold.message
        and not simulator.referee.contact
        and 2.5 - front("vector") - x < 0.3
    )


@pytest.mark.parametrize(
    ("name", "n_cam"), [("planar2", 0.005), ("planar2", 0.1), ("pr2", 0.5), ("vector", 0.02)]
)
def test_it_lets_a_robot_pass_a_centimetre_from_its_spheres(tmp_path, name, n_cam):
    balls, speed = robot(name).balls(robot(name).home), 0.8 * robot(name).speed[0]
    side = float((np.abs(balls[:, 1]) + balls[:, 3]).max()) + 0.01
    walls = [box(1, sign * (side + 0.1), 6, 0.2) for sign in (-1, 1)]
    _, x, first = drive(tmp_path, name, walls, speed, 3, n_cam)
    assert first is None and x > 2 * speed


def test_it_lets_a_robot_back_away_from_what_it_all_but_touches_but_not_go_on(tmp_path):
    wall = [box(1.21 + 0.1, 0, 0.2, 3)]
    assert drive(tmp_path, "planar2", wall, -0.5, 1)[2] is None
    assert drive(tmp_path, "planar2", wall, 0.5, 1)[1] == 0
