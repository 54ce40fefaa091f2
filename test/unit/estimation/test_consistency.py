"""What a plan is taken to command, when it is compared with the encoders."""

import numpy as np
from numpy.testing import assert_allclose

from steap_ros.estimation.consistency import sustained_velocity
from steap_ros.trajectory.trajectory import Trajectory


def test_a_velocity_that_ends_before_a_slow_drive_responds_is_no_command():
    times = np.linspace(0, 2, 41)[:, None]
    start = np.array([0.3, -0.3, 0.02, -0.02])
    acceleration = np.array([0.5, -0.5, -0.1, 0.1])
    positions = start * times + acceleration * times**2 / 2
    segment = Trajectory(times[:, 0], np.hstack([positions, start + acceleration * times]))
    assert_allclose(sustained_velocity(segment, response_time=0.5), [0.3, -0.3, 0, 0], atol=1e-9)
    assert_allclose(sustained_velocity(segment, response_time=0.0), start, atol=1e-9)
