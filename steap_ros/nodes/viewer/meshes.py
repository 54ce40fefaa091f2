"""Maps and shapes as triangles, for the viewer's page."""

import math

import numpy as np
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.fields.distance_field import Map

Mesh = tuple[
    FloatArray, FloatArray
]  # (N, 3) vertices, and (M, 3) indices of the triangles' corners

_CUT, _PLANAR_HEIGHT = 1.3, 0.5  # Metres. Walls are cut off, so that they do not hide the robot.
_MAX_CELLS = 1_000_000


def shape_mesh(shape: Shape) -> Mesh:
    """In the shape's own frame."""
    points = shape.moved(np.linalg.inv(shape.T_parent_shape)).hull()
    return points, ConvexHull(points, qhull_options="QJ").simplices


def obstacle_mesh(world: Map) -> Mesh:
    """The outside of all that the planner avoids, in the map frame. A large map's cells are merged, and only grow."""
    grid = world.grid
    layers = 1 if grid.planar else max(1, math.ceil((_CUT - grid.origin[2]) / grid.resolution))
    solid = world.obstacle_values[:, :, :layers] <= 0
    step = math.ceil((solid.size / _MAX_CELLS) ** (1 / (2 if grid.planar else 3)))
    for axis in range(3):
        solid = np.logical_or.reduceat(solid, np.arange(0, solid.shape[axis], step), axis=axis)
    cell, T_map_grid = np.full(3, step * grid.resolution), grid.T_map_grid
    if grid.planar:
        cell[2], T_map_grid[2, 3] = _PLANAR_HEIGHT, 0.0
    corners = np.concatenate([_faces(solid, axis) for axis in range(3)])
    triangles = 4 * np.arange(len(corners))[:, None, None] + [[0, 1, 2], [0, 2, 3]]
    return se3.apply(T_map_grid, corners.reshape(-1, 3) * cell), triangles.reshape(-1, 3)


def _faces(solid: FloatArray, axis: int) -> FloatArray:
    """(F, 4, 3) corners, in cells, of the faces across `axis`. Each row of neighbours is one face."""
    order = np.roll([0, 1, 2], -axis)
    exposed = np.diff(solid.transpose(order), axis=0, prepend=False, append=False)
    ends = np.argwhere(np.diff(exposed, axis=2, prepend=False, append=False))
    first, last, across = ends[::2], ends[1::2], np.array([0, 1, 0])
    return np.stack([first, last, last + across, first + across], axis=1)[:, :, np.argsort(order)]
