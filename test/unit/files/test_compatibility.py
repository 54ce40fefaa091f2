"""Files of each released format keep their meaning. The tests of mapping read the stored maps."""

import numpy as np
from numpy.testing import assert_allclose

from helpers.support import ROOT
from steap_ros import load_map
from steap_ros.robot.loading import load_robot
from steap_ros.settings import Settings, read_settings
from steap_ros.simulation.scenario import load_scenario

FOLDER = ROOT / "test/compatibility"


def test_robot():
    robot = load_robot(FOLDER / "robot_version_1.yaml")
    assert robot.joint_names == ["shoulder"]
    assert robot.home.tolist() == [0, 0, 0, 0.25]
    assert robot.max_speed.tolist() == [1, 0.5, 1.5, 0.8]
    assert robot.max_acceleration.tolist() == [0.5, 0.25, 2, 3]
    # The arm's height includes the position at which the mast is locked.
    assert_allclose(robot.T_map_link("arm", robot.home)[:3, 3], [0, 0, 0.6])
    [laser] = robot.description.sensors
    assert laser.kind == "laser"
    assert laser.rate == 20
    assert laser.range == (0.1, 12)
    assert laser.fov == 3
    assert laser.width == 90


def test_scenario():
    scenario = load_scenario(FOLDER / "scenario_version_1.yaml")
    assert scenario.start.tolist() == [1.5, 1, -0.25, 0.5]
    assert scenario.goal.tolist() == [7, 4, 1.57, 0.5]

    file = scenario.file
    assert (file.noise.n_dyn, file.noise.n_cam, file.noise.hold) == (0.1, 0.001, 2)
    assert file.tolerance == 0.05
    assert (file.graph.states, file.graph.interpolated, file.graph.duration) == (30, 5, 40)

    timeline = scenario.timeline
    crate, _, visitor = timeline.solids
    # The file gives full sizes, and a quarter turn as x, y, z, w.
    assert_allclose(np.ptp(crate.shape.hull_points(), axis=0), [0.6, 1, 0.8])
    assert crate.until == 9
    assert visitor.since == 2
    assert visitor.position(4).tolist() == [3, 3, 0.9]
    assert timeline.push(4.2).tolist() == [0, 0.8, 0.2]
    assert timeline.is_silent("laser", 7.9)


def test_settings():
    read = read_settings(FOLDER / "settings_version_1.yaml").to_parameters(*Settings.model_fields)
    assert read == Settings().to_parameters(*Settings.model_fields) | {
        "frames.map": "world",
        "mapper.resolution": 0.05,
        "mapper.bounds": [-1, -2, 3, 4.5],
        "mapper.live": False,
        "localizer.max_points": 1000,
        "planner.speed_scale": 0.25,
        "drivers.base": "mecanum",
    }


def test_ros_map():
    points = [[-0.3, 6.3, 1], [8.8, -0.3, 1], [4, 3, 1]]
    occupied, unknown, free = load_map(FOLDER / "ros_map.yaml").distance(points)
    assert occupied < 0
    assert unknown < 0
    assert free > 3
