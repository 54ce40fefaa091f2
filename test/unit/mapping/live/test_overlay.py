"""Live obstacles on a loaded map's field."""

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt

from helpers.support import box, world
from steap_ros.mapping.live.overlay import Overlay


@pytest.mark.parametrize("height", [2.5, 0.5])
def test_an_overlay_equals_a_whole_transform_within_its_influence_radius(rng, height):
    loaded = world(room=[0, 0, 5, 4], boxes=[box(1, 1, 0.5, 0.5, height)]).to_map(1.0)
    grid = loaded.grid
    overlay = Overlay(loaded, 0.6)
    tops = np.empty((0, 3))
    for influence_radius in (0.6, 0.6, 0.9, 0.4):
        # This copy gets only the regions that are said to have changed.
        followed = overlay.world.obstacle_values.copy()
        tops = np.vstack([tops[::2], rng.uniform([0, 0, 0.1], [5, 4, 0.9], (3, 3))])
        for changed in overlay.set_obstacles(tops) + overlay.extend_influence(influence_radius):
            followed[changed.slices] = overlay.world.obstacle_values[changed.slices]

        free = np.ones(grid.shape, dtype=bool)
        for i, j, k in np.floor(grid.to_grid_coordinates(tops)).astype(int):
            free[i, j, : k + 1] = False
        to_obstacles = (distance_transform_edt(free) - 0.5) * grid.resolution
        expected = np.minimum(to_obstacles, loaded.obstacle_values)
        limit = influence_radius - 0.01
        assert np.abs(np.minimum(followed, limit) - np.minimum(expected, limit)).max() < 1e-5
