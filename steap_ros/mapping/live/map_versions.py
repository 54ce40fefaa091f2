"""Carry the cells that scans have cleared from one version of a 2D map over to the next.

The next version may have another size, origin and resolution.
"""

import numpy as np

from steap_ros.arrays import IntArray
from steap_ros.mapping.fields.distance_field import Map, sample_distances
from steap_ros.mapping.live.overlay import Overlay

_MIN_AGREEMENT = 0.9  # the share of the old map's occupied cells that the new one has too
_MAX_COMPARED_CELLS = 5000
_NEIGHBOURS = np.array([[i, j] for i in (-1, 0, 1) for j in (-1, 0, 1)])


def cells_to_erase_again(old: Overlay, new: Map) -> IntArray:
    """The (N, 2) indices of the cells of `new` that show what has been erased from `old`.

    There are none if the walls have moved, as after a loop closure or on another floor. An erased
    door might then lie on a wall.
    """
    erased = np.pad(old.erased_cells(), ((0, 0), (0, 1)))
    if not (len(erased) and _shows_the_same_walls(old.loaded, new)):
        return np.empty((0, 2), dtype=int)
    coordinates = new.grid.to_grid_coordinates(old.loaded.grid.cell_centres(erased))
    nearest = np.floor(coordinates[:, :2]).astype(int)
    cells = np.unique((nearest[:, None] + _NEIGHBOURS).reshape(-1, 2), axis=0)
    cells = cells[((cells >= 0) & (cells < new.grid.shape[:2])).all(axis=1)]
    cells = cells[new.obstacle_values[cells[:, 0], cells[:, 1], 0] < 0]
    centres_map = new.grid.cell_centres(np.pad(cells, ((0, 0), (0, 1))))
    return cells[sample_distances(old.static.obstacles, centres_map) > new.grid.resolution / 2]


def _shows_the_same_walls(old: Map, new: Map) -> bool:
    occupied = np.argwhere(old.surface_values < 0)
    compared = occupied[:: 1 + len(occupied) // _MAX_COMPARED_CELLS]
    distances = sample_distances(new.surfaces, old.grid.cell_centres(compared))
    return bool((distances < new.grid.resolution).sum() >= _MIN_AGREEMENT * len(compared))
