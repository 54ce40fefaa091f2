"""Learning a camera's tilt from the floor."""

import numpy as np

from helpers.bags import OPTICAL, cast
from steap_ros.geometry import se3
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.rays import Rays, pixel_directions
from steap_ros.sensors.floor_levelling import FloorLevelling

INTRINSICS = Intrinsics(60.0, 60.0, 39.5, 29.5)
DIRECTIONS = pixel_directions((60, 80), INTRINSICS)
TRUE_MOUNT = se3.from_rpy([0, 0, 0.01], [0.012, -0.017, 0]) @ OPTICAL


def levelled_at(x, rng):
    """What is learnt in front of a wall at x = 3.02."""
    levelling = FloorLevelling()
    ranges = cast(se3.from_rpy([x, 0.5, 0], [0, 0, 0]) @ TRUE_MOUNT, DIRECTIONS)
    for _ in range(20):
        depth = DIRECTIONS[:, 2] / (1 / ranges + rng.normal(0, 0.005, len(ranges)))
        levelling.update(Rays.from_depth(depth.reshape(60, 80), INTRINSICS), OPTICAL)
    return levelling


def test_the_floor_shows_tilt_and_height(rng):
    levelling = levelled_at(0.0, rng)
    assert np.abs(levelling.corrected(OPTICAL)[2] - TRUE_MOUNT[2]).max() < 0.002
    assert levelling.pose_covariance(OPTICAL, 2.0)[0, 0] < 0.001**2


def test_a_wall_is_not_taken_for_the_floor(rng):
    levelling = levelled_at(2.3, rng)
    assert np.array_equal(levelling.corrected(OPTICAL), OPTICAL)
    assert levelling.pose_covariance(OPTICAL, 2.0)[0, 0] > 0.004**2
