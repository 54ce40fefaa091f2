"""Which of a map's cells only repeat, coarsely, an object that is known exactly."""

import numpy as np

from steap_ros.compiled import Array
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import FLOOR, Region
from steap_ros.mapping.scene import Scene
from steap_ros.mapping.world import is_pillar

_SIGMAS = 5.0  # of the map's accuracy


def ceded_cells(world: Map, scene: Scene, height: float) -> Array:
    """A bool array of the grid's shape: the cells at the scene's objects, and where one has been.

    A planar map's cells hold at every height, so only an object that is as tall as the robot, `height`, has any.
    """
    grid, slack = world.grid, _SIGMAS * world.accuracy
    ceded = np.zeros(grid.shape, dtype=bool)

    def mark(shape: Shape, above: float) -> None:
        if grid.planar and not is_pillar(shape, height):
            return
        corners = grid.to_cells(shape.hull())
        pad = slack / grid.resolution + 1
        region = Region.between(corners.min(axis=0) - pad, corners.max(axis=0) + pad, grid.shape)
        cells = np.indices(region.shape).reshape(3, -1).T + region.low
        centres = se3.apply(grid.T_map_grid, (cells + 0.5) * grid.resolution)
        centres[:, 2] = shape.T_parent_shape[2, 3] if grid.planar else centres[:, 2]
        near = (Solids.of([shape]).nearest(centres) < slack) & (centres[:, 2] > above)
        ceded[region.slices] |= near.reshape(region.shape)

    for shape in scene.objects.values():
        mark(shape, -np.inf)
    for shape in scene.vacated:  # What it stood on is still there.
        bottom = shape.hull()[:, 2].min()
        mark(shape, bottom + grid.resolution / 2 if bottom > FLOOR else -np.inf)
    return ceded
