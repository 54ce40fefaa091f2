"""A stuck encoder, among noise and slow drives."""

from collections import deque

import numpy as np
import pytest

from steap_ros.sensors.freeze_detector import FreezeDetector

PERIOD = 0.02


def first_alarm(command_at, stuck_from=np.inf, noise=0.002, repeats=1):
    """The time of the first alarm for a joint with 0.24 s of dead time and 0.35 s of lag."""
    rng = np.random.default_rng(0)
    detector = FreezeDetector(["elbow"])
    under_way = deque([0.0] * 12)
    position = speed = 0.0
    for n in range(600):
        command = command_at(n * PERIOD)
        under_way.append(np.nan_to_num(command))
        speed += (under_way.popleft() - speed) * PERIOD / 0.35
        position += speed * PERIOD * (n * PERIOD < stuck_from)
        if n % repeats == 0:
            reading = np.array([0, 0, 0, position + rng.normal(0, noise)])
        if message := detector.update(reading, np.array([0, 0, 0, command]), PERIOD):
            assert "elbow" in message
            return n * PERIOD
    return np.inf


@pytest.mark.parametrize("repeats", [1, 5])
@pytest.mark.parametrize("speed", [0.03, 0.1, 0.5])
def test_a_slow_and_noisy_drive_is_not_frozen(speed, repeats):
    assert first_alarm(lambda time: speed * (time > 3), repeats=repeats) == np.inf
    assert first_alarm(lambda time: speed * np.sin(time), repeats=repeats) == np.inf


@pytest.mark.parametrize("noise", [0.0003, 0.001])
def test_a_quick_start_after_long_feedback_on_noise_is_not_frozen(noise):
    def command_at(time):
        return 1.0 if time > 10 else 20 * noise * (-1) ** round(time / PERIOD)

    assert first_alarm(command_at, noise=noise) == np.inf


@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_a_stuck_joint_is_found_in_noise(noise):
    assert 4 < first_alarm(lambda time: 0.3, stuck_from=4, noise=noise) < 5


def test_one_nan_does_not_disable_an_axis():
    assert first_alarm(lambda time: np.nan if time == PERIOD else 0.3, 0, noise=0) < 1
