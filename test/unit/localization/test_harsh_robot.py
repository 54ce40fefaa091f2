"""The localizer alone, on a simulated robot with the worst of every flaw."""

from dataclasses import asdict

import numpy as np
import pytest

from helpers.support import box, scenario
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.localization.localizer import Localizer
from steap_ros.settings import LocalizerSettings
from steap_ros.simulation.flaws.noise import HARSHEST
from steap_ros.simulation.simulator import Simulator

CHI_SQUARED_95 = 7.81  # for three degrees of freedom


@pytest.mark.parametrize(("robot", "kind"), [("planar2", "laser"), ("vector", "depth")])
def test_every_reading_gives_a_pose_with_an_honest_covariance(robot, kind, tmp_path):
    """No reading can show how a sensor is turned about the vertical, so that is left out."""
    harsh = scenario(
        tmp_path,
        robot=robot,
        world={"room": [0, 0, 7, 6], "boxes": [box(5.5, 1.5, 1, 1, 1.2, 0.4), box(5, 5, 1, 0.6)]},
        start={"base": [2.5, 2.5, 0]},
        goal={"base": [3, 3, 0]},
        noise={"n_cam": 0.005, **asdict(HARSHEST), "mount_offset": 0},
    )
    simulator = Simulator(harsh, seed=1)
    sensor = next(sensor for sensor in harsh.robot.description.sensors if sensor.kind == kind)
    T_base_sensor = harsh.robot.T_map_link(sensor.frame, harsh.robot.home)
    T_nominal_sensor = simulator._sensors[sensor].T_nominal_sensor  # noqa: SLF001
    turn = T_base_sensor @ T_nominal_sensor @ np.linalg.inv(T_base_sensor)
    lever = np.append(T_base_sensor[:2, 3], 0)
    T_base_apparent = se2.compose(lever + np.array([0, 0, turn[1, 0]]), -lever)

    localizer = Localizer(harsh.robot, LocalizerSettings(), harsh.known_map())
    localizer.set_initial_pose(harsh.start[:3])
    truth = History(np.array([False, False, True]))
    distances = []
    while simulator.time < 6:
        simulator.command[:3] = np.array([0.45, 0.2, 0.6]) * (-1) ** (simulator.time // 1.5)
        simulator.tick()
        truth.add(simulator.time, se2.compose(simulator.referee.T_map_base, T_base_apparent))
        localizer.odometry.add(simulator.time, simulator.odometry.T_odom_base)
        localizer.joints.add(simulator.time, simulator.joints)
        for reading in simulator.receive(sensor):
            pose = localizer.localize_reading(reading, 320)
            error = pose.T_map_base - truth.at(pose.stamp)
            distances.append(error @ np.linalg.solve(pose.covariance, error))
    assert len(distances) > 35
    assert np.mean(np.array(distances) < CHI_SQUARED_95) > 0.85
    assert np.median(distances) > 0.3
