"""Triangle meshes of maps and shapes, for the viewer's page."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from steap_ros.arrays import BoolArray, FloatArray, Int32Array, IntArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.fields.distance_field import Map

_MAX_HEIGHT = 1.3  # m at which walls are cut off, so that they do not hide the robot
_PLANAR_HEIGHT = 0.5  # m to which the obstacles of a planar map are drawn
_MAX_CELLS = 1_000_000
_QUAD_TRIANGLES = [[0, 1, 2], [0, 2, 3]]


class Mesh(NamedTuple):
    """A surface of triangles."""

    vertices: FloatArray  # (N, 3), m
    triangles: IntArray | Int32Array  # (M, 3) indices into the vertices


def shape_mesh(shape: Shape) -> Mesh:
    """The convex hull of a shape, in the shape's own frame."""
    T_shape_parent = np.linalg.inv(shape.T_parent_shape).astype(np.float64)
    vertices = shape.transformed(T_shape_parent).hull_points()
    return Mesh(vertices, ConvexHull(vertices, qhull_options="QJ").simplices)


def obstacle_mesh(world: Map) -> Mesh:
    """The surface of all that the planner avoids, in the map frame.

    The cells of a large map are merged into blocks, which only makes obstacles grow.
    """
    grid = world.grid
    if grid.planar:
        dimensions = 2
        layers = 1
    else:
        dimensions = 3
        layers = max(1, math.ceil((_MAX_HEIGHT - grid.origin[2]) / grid.resolution))
    solid = world.obstacle_values[:, :, :layers] <= 0
    stride = math.ceil((solid.size / _MAX_CELLS) ** (1 / dimensions))
    for axis in range(3):
        solid = np.logical_or.reduceat(solid, np.arange(0, solid.shape[axis], stride), axis=axis)

    block_size = np.full(3, stride * grid.resolution)
    T_map_grid = grid.T_map_grid
    if grid.planar:
        block_size[2] = _PLANAR_HEIGHT
        T_map_grid[2, 3] = 0.0
    quads = np.concatenate([_boundary_quads(solid, axis) for axis in range(3)])
    vertices = se3.apply(T_map_grid, quads.reshape(-1, 3) * block_size)
    triangles = 4 * np.arange(len(quads))[:, None, None] + _QUAD_TRIANGLES
    return Mesh(vertices, triangles.reshape(-1, 3))


def _boundary_quads(solid: BoolArray, axis: int) -> IntArray:
    """The (F, 4, 3) corners, in cells, of the faces between solid and free cells along `axis`.

    Each run of neighbouring faces is merged into one quad.
    """
    axes = np.roll([0, 1, 2], -axis)  # `axis` first, and the direction of the runs last
    is_boundary = np.diff(solid.transpose(axes), axis=0, prepend=False, append=False)
    run_limits = np.argwhere(np.diff(is_boundary, axis=2, prepend=False, append=False))
    starts = run_limits[::2]
    ends = run_limits[1::2]
    width = np.array([0, 1, 0])
    corners = np.stack([starts, ends, ends + width, starts + width], axis=1)
    return corners[:, :, np.argsort(axes)]
