"""The distance transform, and sampling its field."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import distance_transform_edt

from helpers.support import numeric_jacobian, world
from steap_ros import InputError
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_field import Map, sample, sample_distances
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.grid import Grid


def test_distance_transform_equals_scipy(rng):
    for _ in range(40):
        solid = rng.random(rng.integers(1, 20, 3)) < rng.choice([0.01, 0.3, 0.9])
        if solid.any() and not solid.all():
            inside = 0.5 - distance_transform_edt(solid)
            outside = distance_transform_edt(~solid) - 0.5
            expected = 0.03 * np.where(solid, inside, outside)
            assert_allclose(signed_distance(solid, 0.03), expected, atol=1e-6)


def test_an_empty_map_is_finite_and_its_outside_is_solid():
    grid = Grid((0, 0, 0), 0.0, 0.1, (40, 40, 20))
    empty = Map.from_cells(grid, np.zeros(grid.shape, bool), np.zeros(grid.shape, bool))
    points = [[2, 2, 0.5], [2, 2, -0.1], [0.3, 2, 0.5], [-1, 2, 0.5], [2, 2, 2.5], [1e30, 0, 0]]
    assert_allclose(empty.distance(points), [1.5, 2.0, 0.3, -1, -0.5, -1e30], rtol=1e-6)
    assert np.isfinite(sample_distances(empty.surfaces, np.array(points))).all()


@pytest.mark.parametrize("layers", [1, 8])
def test_the_gradient_matches_finite_differences(layers, rng):
    grid = Grid((1, -1, 0), 0.7, 0.2, (12, 10, layers))
    field = Map.from_cells(grid, rng.random(grid.shape) < 0.1, np.zeros(grid.shape, bool)).obstacles
    for point in se3.apply(grid.T_map_grid, rng.uniform(-0.3, 2.5, (200, 3))):
        expected = numeric_jacobian(lambda p: np.array(sample(field, *p)[0]), point)
        _, *gradient = sample(field, *point)
        assert_allclose(gradient, expected, atol=1e-5)


@pytest.mark.parametrize("points", [[1, 2, 3], [[1, 2]], [[1, 2, np.nan]], "here"])
def test_bad_points_are_refused(points):
    with pytest.raises(InputError, match="points"):
        world(room=[0, 0, 2, 2]).to_map(1.0).distance(points)
