"""Cut convex solids into small convex cells along a grid.

A sphere that contains a cell's vertices contains the whole cell. So whether spheres cover a solid
can be decided exactly from a finite set of points.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.urdf.convex_hulls import QHULL_OPTIONS

# How many cells before a solid its grid begins. An odd number keeps flat faces off its planes.
GRID_OFFSET = 0.37
_ON_GRID_PLANE = 1e-7  # cells; a point that is this near to a plane of the grid is on it
_ON_SURFACE = 1e-9  # metres; a point that is this far outside a solid still belongs to it
MAX_CHUNK_SIZE = 2_000_000  # distances between points and planes that are computed at once


class Polytope(NamedTuple):
    """A convex solid with flat faces."""

    vertices: FloatArray  # (V, 3)
    edges: FloatArray  # (E, 2, 3) the two ends of each
    planes: FloatArray  # (F, 4) outward normal and offset: inside, normal . point + offset <= 0

    def depth(self, points: FloatArray) -> FloatArray:
        """(N,) how far (N, 3) points are inside, in metres. It is negative outside."""
        normals, offsets = self.planes[:, :3], self.planes[:, 3]
        chunks = np.array_split(points, 1 + len(points) * len(self.planes) // MAX_CHUNK_SIZE)
        return np.concatenate([-(chunk @ normals.T + offsets).max(axis=1) for chunk in chunks])


class Cells(NamedTuple):
    """C convex cells that share P vertices.

    The vertices of cell c are `points[point_indices[starts[c] : starts[c + 1]]]`.
    """

    points: FloatArray  # (P, 3)
    point_indices: IntArray
    starts: IntArray  # (C,)


def enclosing_polytope(shape: Shape) -> Polytope:
    """A polytope that contains a box, a cylinder or a hull, in the shape's parent frame."""
    points = shape.enclosing_points()
    hull = ConvexHull(points, qhull_options=QHULL_OPTIONS)
    triangle_edges = hull.simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    edges = np.unique(np.sort(triangle_edges), axis=0)
    return Polytope(points[hull.vertices], points[edges], np.unique(hull.equations, axis=0))


def cut_into_cells(solids: Sequence[Polytope], cell_size: float) -> Cells:
    """One cell for each cube of a grid that the solids reach into. `cell_size` is in metres."""
    lowest = np.min([solid.vertices.min(axis=0) for solid in solids], axis=0)
    origin = lowest - GRID_OFFSET * cell_size
    points = np.vstack([cell_vertices(solid, origin, cell_size) for solid in solids])
    count = len(points)
    points_grid = (points - origin) / cell_size
    grid_shape = tuple(points_grid.max(axis=0).astype(int) + 2)
    # A point on a plane of the grid is a vertex of the cells on both sides.
    nudges = itertools.product((-_ON_GRID_PLANE, _ON_GRID_PLANE), repeat=3)
    nudged = ((points_grid + nudge).astype(int) for nudge in nudges)
    cubes = np.array([np.ravel_multi_index(tuple(index.T), grid_shape) for index in nudged])
    # Each pair of a cube and a point once, sorted by cube.
    sorted_cubes, point_indices = np.divmod(np.unique(cubes * count + np.arange(count)), count)
    _, starts = np.unique(sorted_cubes, return_index=True)
    return Cells(points, point_indices, starts)


def cell_vertices(solid: Polytope, origin: FloatArray, cell_size: float) -> FloatArray:
    """The (N, 3) vertices of the cells that a grid cuts a solid into.

    They are the solid's own vertices, the grid's nodes inside it, the points where its edges cross
    the grid's planes, and those where its faces cross the grid's lines.
    """
    low = (solid.vertices.min(axis=0) - origin) / cell_size
    high = (solid.vertices.max(axis=0) - origin) / cell_size
    levels = [
        origin[axis] + cell_size * np.arange(np.ceil(low[axis]), np.floor(high[axis]) + 1)
        for axis in range(3)
    ]
    points = [solid.vertices, _points_inside(solid, _grid_points(levels))]
    for axis in range(3):
        points.append(_edge_crossings(solid, axis, levels[axis]))
        lines = _grid_points([np.zeros(1) if i == axis else levels[i] for i in range(3)])
        points += [_face_crossings(solid, axis, sign, lines) for sign in (-1, 1)]
    return np.vstack(points)


def _edge_crossings(solid: Polytope, axis: int, levels: FloatArray) -> FloatArray:
    """The (N, 3) points at which the solid's edges reach one of the `levels` along an axis."""
    start, end = solid.edges.swapaxes(0, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        fractions = (levels - start[:, axis, None]) / (end - start)[:, axis, None]
    edge, level = np.nonzero((fractions >= 0) & (fractions <= 1))
    return start[edge] + fractions[edge, level, None] * (end - start)[edge]


def _face_crossings(solid: Polytope, axis: int, sign: int, lines: FloatArray) -> FloatArray:
    """The (N, 3) points at which lines along an axis leave the solid, in the direction of `sign`.

    Each line is given by its point whose coordinate on that axis is zero.
    """
    facing = solid.planes[sign * solid.planes[:, axis] > 1e-9]
    distances = -(lines @ facing[:, :3].T + facing[:, 3]) / np.abs(facing[:, axis])
    exits = lines.copy()
    exits[:, axis] = sign * distances.min(axis=1)
    return _points_inside(solid, exits)


def _points_inside(solid: Polytope, points: FloatArray) -> FloatArray:
    return points[solid.depth(points) >= -_ON_SURFACE]


def _grid_points(levels: list[FloatArray]) -> FloatArray:
    """The (N, 3) combinations of the levels along x, y and z."""
    return np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, 3)
