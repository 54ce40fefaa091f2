"""How deep points are in a union of convex solids."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from steap_ros.arrays import FloatArray
from steap_ros.robot.importer.convex_cells import Polytope, crossings

_SEAM = 0.001  # metres; solids this near each other are one


class Depth:
    """Where solids meet, their faces are no surface. So the surface is sampled, on a grid of `pitch` metres."""

    def __init__(self, solids: Sequence[Polytope], pitch: float) -> None:
        self._solids, self._pitch, self._surface = solids, pitch, None
        if len(solids) > 1:
            self._surface = KDTree(np.vstack([self._exposed(solid) for solid in solids]))

    def __call__(self, points: FloatArray) -> FloatArray:
        """(N,) at least how far (N, 3) points are inside, in metres. Negative outside."""
        depths = self._in_one(points)
        if self._surface is not None and (inside := depths > 0).any():
            # The nearest point of the surface may lie between the samples.
            sampled = np.sqrt(
                np.maximum(self._surface.query(points[inside])[0] ** 2 - self._pitch**2, 0)
            )
            depths[inside] = np.maximum(depths[inside], sampled)
        return depths

    def _in_one(self, points: FloatArray) -> FloatArray:
        return np.max([solid.depth(points) for solid in self._solids], axis=0)

    def _exposed(self, solid: Polytope) -> FloatArray:
        points = crossings(solid, solid.corners.min(axis=0) - 0.37 * self._pitch, self._pitch)
        points = points[solid.depth(points) < 1e-6]
        beside = [points + _SEAM * step for step in np.vstack([np.eye(3), -np.eye(3)])]
        return points[np.any([self._in_one(moved) < 0 for moved in beside], axis=0)]
