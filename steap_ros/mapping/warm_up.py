"""Compile or load every kernel that building a map uses."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.mapping.backend import CPU, Backend
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fusion.centroids import add_returns, no_returns
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays


def warm_up(backend: Backend = CPU) -> tuple[FloatArray, FloatArray]:
    """Map a wall from an image and from a cloud, and return the values of both fields."""
    occupancy = OccupancyGrid(Grid.around([-1.03, -1.14, -1.27], [1, 1, 1], 0.2))
    occupancy.move_to(backend)
    fields = IncrementalMap(occupancy)
    for rays in (
        Rays.from_depth(np.full((4, 4), 0.7), (4.0, 4.0, 1.5, 1.5)),
        Rays.from_points(0.7 * np.eye(3)),
    ):
        fields.touch(occupancy.fuse_around(rays, np.eye(4), np.full((2, 4), 0.1)))
    fields.update()
    add_returns(no_returns(occupancy.grid), np.zeros((2, 3)))
    return fields.world.obstacle_values, fields.world.surface_values
