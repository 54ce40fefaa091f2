"""Compile or load every kernel that building a map uses."""

import numpy as np

from steap_ros.arrays import Float32Array
from steap_ros.mapping.backend import CPU, MappingBackend
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fusion.centroids import add_returns, empty_return_sums
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays


def warm_up(backend: MappingBackend = CPU) -> tuple[Float32Array, Float32Array]:
    """Map a small scene from a depth image and a cloud. Returns its obstacle and surface values."""
    occupancy = OccupancyGrid(Grid.from_bounds([-1.03, -1.14, -1.27], [1, 1, 1], 0.2))
    occupancy.move_to(backend)
    incremental = IncrementalMap(occupancy)
    image = Rays.from_depth(np.full((4, 4), 0.7), (4.0, 4.0, 1.5, 1.5))
    cloud = Rays.from_points(0.7 * np.eye(3))
    robot_spheres = np.full((2, 4), 0.1)
    for rays in (image, cloud):
        incremental.mark_dirty(occupancy.fuse_without_robot(rays, np.eye(4), robot_spheres))
    incremental.update()
    add_returns(empty_return_sums(occupancy.grid), np.zeros((2, 3)))
    return incremental.world.obstacle_values, incremental.world.surface_values
