"""Files of each stored format keep their meaning. test_occupancy.py and test_centroids.py read the maps."""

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
    assert robot.joint_names == ["shoulder"] and robot.home.tolist() == [0, 0, 0, 0.25]
    assert robot.speed.tolist() == [1, 0.5, 1.5, 0.8] and robot.acceleration.tolist() == [
        0.5,
        0.25,
        2,
        3,
    ]
    assert_allclose(
        robot.T_map_link("arm", robot.home)[:3, 3], [0, 0, 0.6]
    )  # with the mast as it is locked
    [laser] = robot.description.sensors
    assert (laser.kind, laser.rate, laser.range, laser.fov, laser.width) == (
        "laser",
        20,
        (0.1, 12),
        3,
        90,
    )


def test_scenario():
    scenario = load_scenario(FOLDER / "scenario_version_1.yaml")
    file, timeline = scenario.file, scenario.timeline
    assert scenario.start.tolist() == [1.5, 1, -0.25, 0.5] and scenario.goal.tolist() == [
        7,
        4,
        1.57,
        0.5,
    ]
    assert (file.noise.n_dyn, file.noise.n_cam, file.noise.hold, file.tolerance) == (
        0.1,
        0.001,
        2,
        0.05,
    )
    assert (file.graph.states, file.graph.interpolated, file.graph.duration) == (30, 5, 40)
    crate, _, visitor = timeline.things
    assert_allclose(
        np.ptp(crate.shape.hull(), axis=0), [0.6, 1, 0.8]
    )  # full sizes, and a quarter turn as xyzw
    assert (crate.until, visitor.since, visitor.position(4).tolist()) == (9, 2, [3, 3, 0.9])
    assert timeline.push(4.2).tolist() == [0, 0.8, 0.2] and timeline.is_silent("laser", 7.9)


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
    occupied, unknown, free = load_map(FOLDER / "ros_map.yaml").distance(
        [[-0.3, 6.3, 1], [8.8, -0.3, 1], [4, 3, 1]]
    )
    assert occupied < 0 and unknown < 0 and free > 3
