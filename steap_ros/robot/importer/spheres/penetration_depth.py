"""How deep points are inside a union of convex solids."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from steap_ros.arrays import FloatArray
from steap_ros.robot.importer.spheres.convex_cells import (
    GRID_OFFSET,
    MAX_CHUNK_SIZE,
    Polytope,
    cell_vertices,
)

_SEAM_WIDTH = 0.001  # metres; solids that are this near to each other count as one
_SURFACE_THICKNESS = 1e-6  # metres


class PenetrationDepth:
    """A lower bound on the distance from a point inside a union of solids to the union's surface.

    Where two solids meet, their faces are not part of that surface. So the surface is sampled, on a
    grid of `spacing` metres.
    """

    def __init__(self, solids: Sequence[Polytope], spacing: float) -> None:
        self._planes = np.vstack([solid.planes for solid in solids])
        self._plane_starts = np.cumsum([0, *(len(solid.planes) for solid in solids[:-1])])
        self._spacing = spacing
        self._surface = None
        if len(solids) > 1:
            self._surface = KDTree(np.vstack([self._outer_surface(solid) for solid in solids]))

    def __call__(self, points: FloatArray) -> FloatArray:
        """(N,) at least how far (N, 3) points are inside, in metres. It is negative outside."""
        depths = self._depth_in_any_solid(points)
        inside = depths > 0
        if self._surface is not None and inside.any():
            # The nearest point of the surface may lie between the samples.
            to_samples, _ = self._surface.query(points[inside])
            to_surface = np.sqrt(np.maximum(to_samples**2 - self._spacing**2, 0))
            depths[inside] = np.maximum(depths[inside], to_surface)
        return depths

    def _depth_in_any_solid(self, points: FloatArray) -> FloatArray:
        depths = []
        for chunk in np.array_split(points, 1 + len(points) * len(self._planes) // MAX_CHUNK_SIZE):
            heights = chunk @ self._planes[:, :3].T + self._planes[:, 3]
            depths.append(-np.maximum.reduceat(heights, self._plane_starts, axis=1).min(axis=1))
        return np.concatenate(depths)

    def _outer_surface(self, solid: Polytope) -> FloatArray:
        """(N, 3) points on a solid's surface that have free space beside them."""
        origin = solid.vertices.min(axis=0) - GRID_OFFSET * self._spacing
        points = cell_vertices(solid, origin, self._spacing)
        points = points[solid.depth(points) < _SURFACE_THICKNESS]
        directions = np.vstack([np.eye(3), -np.eye(3)])
        neighbours = [points + _SEAM_WIDTH * direction for direction in directions]
        is_free = [self._depth_in_any_solid(neighbour) < 0 for neighbour in neighbours]
        return points[np.any(is_free, axis=0)]
