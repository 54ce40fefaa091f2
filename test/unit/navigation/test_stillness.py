"""Stillness, velocity and joint positions from noisy samples, at any rate."""

import numpy as np
import pytest

from helpers.support import robot
from steap_ros.navigation.inputs import Inputs
from steap_ros.sensors.signal_fit import SignalFit
from steap_ros.settings import Settings

VECTOR = robot("vector")
NOISE = 0.002


def steps(position_at, rate, seconds, noise=NOISE, axis=4, driven_until=-np.inf):
    """Yield the time and the inputs ten times a second, while one axis follows `position_at`."""
    rng = np.random.default_rng(0)
    inputs = Inputs(VECTOR, Settings())
    inputs.driven_until = driven_until
    for n in range(round(seconds * rate)):
        values = rng.normal(0, noise, VECTOR.dof)
        values[axis] += position_at(n / rate)
        inputs.odometry.add(n / rate, values[:3])
        inputs.joints.add(n / rate, values[3:])
        if n % (rate // 10) == 0:
            yield n / rate, inputs


@pytest.mark.parametrize("rate", [10, 50, 1000])
def test_a_noisy_robot_at_rest_is_still(rate):
    late = [
        (inputs.is_still(), np.abs(inputs.velocity()).max())
        for time, inputs in steps(lambda time: 0.0, rate, 8)
        if time > 3
    ]
    still, speeds = np.transpose(late)
    assert still.mean() > 0.8
    assert np.mean(speeds < 0.015) > 0.9


@pytest.mark.parametrize("rate", [10, 50, 1000])
@pytest.mark.parametrize(("noise", "axis"), [(0.0, 0), (NOISE, 4)])
def test_a_robot_that_coasts_is_not_still(rate, noise, axis):
    """It is driven from 2.0 to 2.2 s, and answers after 0.25 s with a lag of 0.35 s."""

    def step_response(time):
        time = max(time, 0)
        return 0.2 * (time - 0.35 * (1 - np.exp(-time / 0.35)))

    def position(time):
        return step_response(time - 2.25) - step_response(time - 2.45)

    found = steps(position, rate, 6, noise, axis, driven_until=2.2)
    first = next(time for time, inputs in found if time > 2.2 and inputs.is_still())
    assert first > 2.45
    assert (position(first + 1e-3) - position(first)) / 1e-3 < 0.01


@pytest.mark.parametrize("rate", [10, 1000])
def test_a_slow_creep_is_not_hidden_by_noise(rate):
    found = steps(lambda time: 0.011 * time, rate, 6)
    assert not any(inputs.is_still() for time, inputs in found if time > 1)


def test_smoothing_averages_a_joint_at_rest_and_does_not_lag_one_that_speeds_up():
    errors = {False: [], True: []}
    for time, inputs in steps(lambda time: max(time - 6, 0) ** 2, 50, 8):
        fit = SignalFit(inputs.joints)
        errors[time > 6].append(fit.smoothed(time, 1e-3)[0][1] - max(time - 6, 0) ** 2)
    assert fit.noise == pytest.approx(NOISE, rel=0.4)
    assert np.std(errors[False][10:]) < 0.6 * NOISE
    assert np.abs(errors[True]).max() < 4 * NOISE
