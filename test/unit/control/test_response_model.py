"""A drive's dead time and lag are found from its noisy motion, and are made up for."""

import numpy as np
import pytest

from steap_ros.control.response_model import MAX_RESPONSE_TIME, ResponseModel
from steap_ros.simulation.flaws.drive import Drive
from steap_ros.simulation.flaws.noise import Flaws, Noise

DT = 0.02


def exercise(model, flaws, rng, start=0.0, seconds=6.0):
    """Drive to and fro. Returns the drive."""
    drive = Drive(Noise(n_dyn=0.05), flaws, 3, rng)
    position = np.zeros(3)
    for time in np.arange(0, seconds, DT):
        model.add_measurement(start + time, position + rng.normal(0, 0.001, 3))
        command = 0.5 * np.sin(np.array([2.0, 3.1, 1.3]) * time)
        model.add_command(start + time, command)
        position = position + DT * drive.step(command, DT)
    return drive


@pytest.mark.parametrize(("dead_time", "lag"), [(0, 0), (0.06, 0.15), (0.25, 0.35), (0.25, 0)])
def test_it_finds_the_response_and_how_far_the_drive_will_coast(rng, dead_time, lag):
    model = ResponseModel(3)
    assert model.max_response_time == MAX_RESPONSE_TIME
    drive = exercise(model, Flaws(dead_time=dead_time, lag=lag), rng)
    assert model.response_time == pytest.approx(dead_time + lag, abs=0.07)
    assert dead_time + lag - 0.05 < model.max_response_time < dead_time + lag + 0.15
    coasted = sum(DT * drive.step(np.zeros(3), DT) for _ in range(200))
    assert model.pending_motion(6.0, 6.0) == pytest.approx(coasted, abs=0.04)


def test_it_notices_a_drive_that_has_become_slower(rng):
    model = ResponseModel(3)
    exercise(model, Flaws(), rng, seconds=20)
    exercise(model, Flaws(dead_time=0.2, lag=0.3), rng, start=20)
    assert model.response_time == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("jump", [-100.0, -0.3, 100.0])
def test_nothing_is_pending_at_rest_after_the_clock_has_jumped_in_motion(rng, jump):
    """A motion that stayed pending would push the robot off every later plan."""
    model = ResponseModel(3)
    exercise(model, Flaws(dead_time=0.06, lag=0.3), rng)
    for time in np.arange(6, 7, DT):
        model.add_command(time, np.ones(3))
    for time in np.arange(7, 12, DT) + jump:
        model.add_command(time, np.zeros(3))
    assert model.pending_motion(time, time) == pytest.approx(np.zeros(3), abs=1e-3)
