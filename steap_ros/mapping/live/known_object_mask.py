"""Finding the cells of a map that only repeat, coarsely, an object whose exact shape is known."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import label

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid, Region
from steap_ros.mapping.world import is_pillar
from steap_ros.messages.scene import Scene
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT

# An object's cells may stick out of it by the lesser of these.
_MARGIN_SIGMAS = 10.0  # of the map's accuracy
_MAX_MARGIN = 1.5  # cells
_SEARCH_PADDING = _MAX_MARGIN + 2  # cells around an object's bounding box


class KnownObjectMask(NamedTuple):
    """Two masks of the grid's shape."""

    covered: BoolArray  # the cells at a known object
    vacated: BoolArray  # the cells where one has been


class _Surroundings(NamedTuple):
    """The cells around one shape. The arrays have the region's shape, and are in metres."""

    region: Region
    distances: FloatArray  # from each centre to the shape, negative inside it
    heights: FloatArray  # of each centre


def known_object_mask(loaded: Map, scene: Scene, robot_height: float) -> KnownObjectMask:
    """Mask the cells of a map at the scene's objects, and at the places that they have left.

    A planar map's cells hold at every height, so there only an object as tall as the robot has any.
    """
    grid = loaded.grid
    margin = min(_MARGIN_SIGMAS * loaded.accuracy, _MAX_MARGIN * grid.resolution)

    covered = np.zeros(grid.shape, dtype=bool)
    for shape in _with_cells(scene.objects.values(), grid, robot_height):
        around = _surroundings(shape, grid)
        covered[around.region.slices] |= around.distances < margin

    vacated = np.zeros(grid.shape, dtype=bool)
    for shape in _with_cells(scene.vacated, grid, robot_height):
        around = _surroundings(shape, grid)
        if around.region.size:
            vacated[around.region.slices] |= _vacated_cells(loaded, shape, around, margin)
    return KnownObjectMask(covered, vacated)


def _with_cells(shapes: Iterable[Shape], grid: Grid, robot_height: float) -> list[Shape]:
    return [shape for shape in shapes if not grid.planar or is_pillar(shape, robot_height)]


def _surroundings(shape: Shape, grid: Grid) -> _Surroundings:
    corners = grid.to_grid_coordinates(shape.hull_points())
    low = corners.min(axis=0) - _SEARCH_PADDING
    high = corners.max(axis=0) + _SEARCH_PADDING
    region = Region.from_bounds(low, high, grid.shape)
    centres = grid.cell_centres(np.indices(region.shape).reshape(3, -1).T + region.low)
    if grid.planar:
        centres[:, 2] = shape.T_parent_shape[2, 3]
    distances = Solids.from_shapes([shape]).nearest(centres)
    heights = centres[:, 2]
    return _Surroundings(region, distances.reshape(region.shape), heights.reshape(region.shape))


def _vacated_cells(loaded: Map, shape: Shape, around: _Surroundings, margin: float) -> BoolArray:
    """Mask the cells of an object that has gone.

    No exact shape takes their place, so whatever it stood on or against has to stay. Outside the
    shape, only those connected obstacles go that are above its support and wholly within `margin`.
    """
    bottom = shape.hull_points()[:, 2].min()
    support_top = bottom + loaded.grid.resolution if bottom > MIN_OBSTACLE_HEIGHT else -np.inf
    above_support = around.heights > support_top
    inside = around.distances <= 0
    within_margin = around.distances < margin

    blocked = loaded.obstacle_values[around.region.slices] < 0
    components, _ = label(blocked & above_support & ~inside, np.ones((3, 3, 3)))
    reaches_beyond_margin = np.isin(components, components[~within_margin])
    return within_margin & (inside | (above_support & ~reaches_beyond_margin))
