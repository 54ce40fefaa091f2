"""The simulator's noise, and the referee."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.support import scenario
from steap_ros.errors import Reason
from steap_ros.messages.outcome import Outcome
from steap_ros.simulation.simulator import TICK, Simulator

ARRIVED = Outcome(Reason.ARRIVED, "")


def run_for(simulator, seconds):
    """The true rows of t, x, y, yaw and the joints over that time."""
    simulator.referee.start_recording(simulator.time)
    for _ in range(round(seconds / TICK)):
        simulator.tick()
    return simulator.referee.truth


def test_drive_noise_is_uniform_held_and_only_on_a_moving_base(tmp_path):
    simulator = Simulator(scenario(tmp_path, world={}, noise={"n_dyn": 0.2, "hold": 0.2}), 0)
    assert np.ptp(run_for(simulator, 1.0)[:, 1:], axis=0).max() == 0
    simulator.command[0] = 1e-9
    truth = run_for(simulator, 60.0)
    yaw_rates = (np.diff(truth[:, 3]) / TICK).reshape(-1, 10)  # one row for each draw
    assert np.ptp(yaw_rates[:, 4:], axis=1).max() < 1e-3
    assert np.abs(yaw_rates).max() <= 0.05
    assert yaw_rates[:, -1].std() == pytest.approx(0.05 / np.sqrt(3), rel=0.1)
    speeds = np.linalg.norm(np.diff(truth[:, 1:3], axis=0), axis=1)[9::10] / TICK
    assert np.sqrt(np.mean(speeds**2)) == pytest.approx(0.2 * np.sqrt(2 / 3), rel=0.1)


def test_range_noise_is_gaussian_in_inverse_range(tmp_path):
    exact = scenario(tmp_path, noise={"n_cam": 0.0})
    noisy = scenario(tmp_path, noise={"n_cam": 0.01})
    laser = exact.sensors[0]
    truth = Simulator(exact, 0).read(laser).values
    assert_allclose(truth[[0, 90, 180, 270]], [1.5, 2.0, 2.5, 4.0], atol=1e-5)
    simulator = Simulator(noisy, 0)
    ranges = np.array([simulator.read(laser).values for _ in range(30)])
    errors = (1 / ranges - 1 / truth)[:, truth < 6]
    assert abs(errors.mean()) < 3e-4
    assert errors.std() == pytest.approx(0.01, rel=0.03)


def test_odometry_is_two_percent_off(tmp_path):
    simulator = Simulator(scenario(tmp_path, world={}, noise={}), 0)
    simulator.command[0] = 2.0
    travelled = np.ptp(run_for(simulator, 10.0)[:, 1])
    measured = np.linalg.norm(simulator.odometry.T_odom_base[:2])
    assert abs(measured / travelled - 1) == pytest.approx(0.02, abs=0.005)


def test_the_referee_sees_a_fast_arm_graze_a_pin(tmp_path):
    pin = {"center": [1.5, 3.195, 1], "radius": 0.005, "height": 2}
    simulator = Simulator(scenario(tmp_path, world={"cylinders": [pin]}, noise={}), 0)
    simulator.command[2:4] = 2.0
    run_for(simulator, 1.0)
    outcome = simulator.referee.evaluate(ARRIVED).outcome
    assert outcome.reason is Reason.CONTACT
    assert "link2 touched an obstacle" in outcome.message


def test_a_ros_map_is_solid_where_it_is_occupied(tmp_path, real_data):
    world = {"map": str(real_data / "maps/ipa_apartment/map.yaml")}
    apartment = scenario(tmp_path, world=world, start={"base": [0, 0, 0.3]}, noise={})
    rays = Simulator(apartment, 0).read(apartment.sensors[0]).rays()
    hits = rays.select(np.isfinite(rays.ranges))
    T_map_laser = apartment.robot.T_map_link("laser", apartment.start)
    points = (hits.directions * hits.ranges[:, None]) @ T_map_laser[:3, :3].T + T_map_laser[:3, 3]
    assert len(points) > 200
    assert np.abs(apartment.known_map().distance(points)).mean() < 0.01


def test_the_referee_checks_a_claimed_arrival(tmp_path):
    far_from_goal = Simulator(scenario(tmp_path), 0)
    assert far_from_goal.referee.evaluate(ARRIVED).outcome.reason is Reason.MISSED_GOAL
    at_goal = Simulator(scenario(tmp_path, goal={"base": [1.55, 2, 0]}), 0)
    assert at_goal.referee.evaluate(ARRIVED).success
    at_goal.command[0] = 0.3
    run_for(at_goal, 0.1)
    assert "moving" in at_goal.referee.evaluate(ARRIVED).outcome.message
