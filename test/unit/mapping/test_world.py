"""The exact map of a scenario's world."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.support import box, world
from steap_ros import InputError


def test_shapes_have_exact_distances():
    drum = {"center": [5, 2, 1], "radius": 0.3, "height": 1, "quat": [1, 0, 0, 1]}
    room = world(room=[0, 0, 7, 4], boxes=[box(2, 2, 1, 1, 0.8, np.pi / 4)], cylinders=[drum])
    points = [[2.1, 2.1, 1.0], [2.7, 2.7, 0.3], [5, 2.7, 1], [5.5, 2, 1], [6.9, 2, 1], [7.1, 2, 1]]
    expected = [0.2, 0.7 * np.sqrt(2) - 0.5, 0.2, 0.2, 0.1, -0.1]
    assert_allclose(room.to_map(2.5).distance(points), expected, atol=3e-3)


def test_a_world_of_pillars_stays_planar():
    pillars = world(room=[0, 0, 7, 4], boxes=[box(2, 2, 1, 1, height=1.0)])
    assert pillars.to_map(0.8).grid.planar
    assert not pillars.to_map(1.5).grid.planar


def test_a_map_past_the_limit_is_refused():
    with pytest.raises(InputError, match="the limit is 50,000,000"):
        world(room=[0, 0, 5000, 5000]).to_map(1.0)
