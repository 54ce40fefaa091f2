"""Cut convex solids into small convex cells. A ball that holds a cell's corners holds the cell."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape

_SIDES = 32  # of the prism around a cylinder
_ON_A_PLANE = 1e-7  # in cells


class Polytope(NamedTuple):
    """A convex solid."""

    corners: FloatArray  # (V, 3)
    edges: FloatArray  # (E, 2, 3)
    planes: FloatArray  # (F, 4) outward normal and offset: inside, normal . point + offset <= 0

    def depth(self, points: FloatArray) -> FloatArray:
        """(N,) how far (N, 3) points are inside, in metres. Negative outside."""
        chunks = np.array_split(points, 1 + len(points) * len(self.planes) // 2_000_000)
        return np.concatenate(
            [-(chunk @ self.planes[:, :3].T + self.planes[:, 3]).max(axis=1) for chunk in chunks]
        )


def polytope(shape: Shape) -> Polytope:
    """One that holds a box, a cylinder or a hull, in the shape's parent frame."""
    points = shape.hull()
    if shape.kind == "cylinder":
        radius, angles = (
            shape.half[0] / np.cos(np.pi / _SIDES),
            np.arange(_SIDES) * 2 * np.pi / _SIDES,
        )
        rims = [
            (radius * np.cos(a), radius * np.sin(a), side * shape.half[2])
            for a in angles
            for side in (-1, 1)
        ]
        points = se3.apply(shape.T_parent_shape, np.array(rims))
    hull = ConvexHull(points, qhull_options="Q12")
    edges = np.unique(np.sort(hull.simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)), axis=0)
    return Polytope(points[hull.vertices], points[edges], np.unique(hull.equations, axis=0))


class Cells(NamedTuple):
    """C cells that share P corners."""

    points: FloatArray  # (P, 3)
    corners: FloatArray  # cell c has the points corners[first[c] : first[c + 1]]
    first: FloatArray  # (C,)


def cut(solids: Sequence[Polytope], pitch: float) -> Cells:
    """What the solids have in each cube of a grid, whose edge is `pitch` metres."""
    origin = np.min([solid.corners.min(axis=0) for solid in solids], axis=0) - 0.37 * pitch
    points = np.vstack([crossings(solid, origin, pitch) for solid in solids])
    scaled, count = (points - origin) / pitch, len(points)
    shape = tuple(scaled.max(axis=0).astype(int) + 2)
    # A point on a plane of the grid is a corner of the cells on both sides.
    nudges = itertools.product((-_ON_A_PLANE, _ON_A_PLANE), repeat=3)
    cubes = np.array(
        [np.ravel_multi_index(tuple((scaled + nudge).astype(int).T), shape) for nudge in nudges]
    )
    cube, corners = np.divmod(np.unique(cubes * count + np.arange(count)), count)
    return Cells(points, corners, np.unique(cube, return_index=True)[1])


def crossings(solid: Polytope, origin: FloatArray, pitch: float) -> FloatArray:
    """The solid's corners, its edges at the grid's planes, its faces at the grid's lines, and the grid's points."""
    low, high = (
        (solid.corners.min(axis=0) - origin) / pitch,
        (solid.corners.max(axis=0) - origin) / pitch,
    )
    levels = [
        origin[axis] + pitch * np.arange(np.ceil(low[axis]), np.floor(high[axis]) + 1)
        for axis in range(3)
    ]
    nodes, (start, end) = _product(levels), solid.edges.swapaxes(0, 1)
    found = [solid.corners, nodes[solid.depth(nodes) >= -1e-9]]
    for axis in range(3):
        with np.errstate(divide="ignore", invalid="ignore"):
            along = (levels[axis] - start[:, axis, None]) / (end - start)[:, axis, None]
        edge, level = np.nonzero((along >= 0) & (along <= 1))
        found.append(start[edge] + along[edge, level, None] * (end - start)[edge])
        lines = _product([np.zeros(1) if other == axis else levels[other] for other in range(3)])
        for sign in (-1, 1):
            facing = solid.planes[sign * solid.planes[:, axis] > 1e-9]
            ends = lines.copy()
            ends[:, axis] = sign * (
                -(lines @ facing[:, :3].T + facing[:, 3]) / np.abs(facing[:, axis])
            ).min(axis=1)
            found.append(ends[solid.depth(ends) >= -1e-9])
    return np.vstack(found)


def _product(levels: list[FloatArray]) -> FloatArray:
    return np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, 3)
