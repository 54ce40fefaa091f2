"""A field that is updated locally equals one that is computed whole."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from helpers.depth_scenes import BOX, WALLS, render
from steap_ros.benchmarks.speed.mapping_speed import camera_pose
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fields.local_update import update_field
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid, Region


def test_an_update_equals_the_whole_transform(rng):
    for _ in range(150):
        shape = rng.integers(1, [50, 50, rng.choice([2, 30])])
        limit = rng.uniform(0.06, 3)
        solid = rng.random(shape) < rng.choice([0, 0.002, 0.3, 1])
        values = signed_distance(solid, 0.1, limit)

        low = rng.integers(0, shape)
        region = Region.from_bounds(low, low + rng.integers(1, 8, 3), shape)
        solid[region.slices] = rng.random(region.shape) < rng.choice([0, 0.5, 1])
        update_field(values, region, solid[region.slices], 0.1, limit)
        assert_array_equal(values, signed_distance(solid, 0.1, limit))


@pytest.mark.parametrize("height", [0.06, 1.5])
def test_fields_follow_the_evidence(height, rng):
    grid = Grid((-4, -7, 0.06), 0.2, 0.1, (150, 120, int(height / 0.1) + 1))
    occupancy = OccupancyGrid(grid)
    incremental = IncrementalMap(occupancy)
    for step in range(8):
        old_obstacles = incremental.world.obstacle_values.copy()
        old_surfaces = incremental.world.surface_values.copy()
        boxes = [*WALLS, BOX] if step < 4 else WALLS
        for kind in ("depth", "cloud"):
            T_room_camera = camera_pose([0.3, 0, 0.7], 0.1, rng.uniform(-0.5, 0.5))
            T_map_room = np.eye(4)
            T_map_room[:2, 3] = rng.choice([-4.0, 0.0, 4.0], 2)
            rays = render(boxes, T_room_camera, kind, rng)
            incremental.mark_dirty(occupancy.fuse(rays, T_map_room @ T_room_camera))
        unchanged = np.ones(grid.shape, bool)
        for region in incremental.update():
            unchanged[region.slices] = False

        expected = occupancy.to_map(incremental.limit)
        assert_array_equal(incremental.world.obstacle_values, expected.obstacle_values)
        assert_array_equal(incremental.world.surface_values, expected.surface_values)
        assert_array_equal(old_obstacles[unchanged], expected.obstacle_values[unchanged])
        assert_array_equal(old_surfaces[unchanged], expected.surface_values[unchanged])
