"""Which of a map's cells only repeat, coarsely, an object that is known exactly."""

import numpy as np
from scipy.ndimage import label

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import FLOOR, Region
from steap_ros.mapping.world import is_pillar
from steap_ros.messages.scene import Scene

_SIGMAS, _MAX_CELLS = (
    10.0,
    1.5,
)  # how far an object's cells may stand out of it: by the map's accuracy, and at most


def known_object_mask(loaded: Map, scene: Scene, height: float) -> tuple[FloatArray, FloatArray]:
    """Two bool arrays of the grid's shape: the cells at the scene's objects, and those where one has been.

    A planar map's cells hold at every height, so only an object that is as tall as the robot, `height`, has any.
    """
    grid, slack = loaded.grid, min(_SIGMAS * loaded.accuracy, _MAX_CELLS * loaded.grid.resolution)
    masked = np.zeros(grid.shape, dtype=bool), np.zeros(grid.shape, dtype=bool)
    for shapes, has_gone in ((scene.objects.values(), False), (scene.vacated, True)):
        for shape in (shape for shape in shapes if not grid.planar or is_pillar(shape, height)):
            corners, pad = grid.to_cells(shape.hull()), _MAX_CELLS + 2
            region = Region.between(
                corners.min(axis=0) - pad, corners.max(axis=0) + pad, grid.shape
            )
            centres = se3.apply(
                grid.T_map_grid,
                (np.indices(region.shape).reshape(3, -1).T + region.low + 0.5) * grid.resolution,
            )
            centres[:, 2] = shape.T_parent_shape[2, 3] if grid.planar else centres[:, 2]
            apart = Solids.of([shape]).nearest(centres).reshape(region.shape)
            near = apart < slack
            if (
                has_gone and region.size
            ):  # Nothing exact takes its place, so what it stood on or against has to stay.
                bottom = shape.hull()[:, 2].min()
                above = centres[:, 2].reshape(region.shape) > (
                    bottom + grid.resolution if bottom > FLOOR else -np.inf
                )
                parts = label(
                    (loaded.obstacle_values[region.slices] < 0) & above & (apart > 0),
                    np.ones((3, 3, 3)),
                )[0]
                near &= (apart <= 0) | (above & ~np.isin(parts, parts[~near]))
            masked[has_gone][region.slices] |= near
    return masked
