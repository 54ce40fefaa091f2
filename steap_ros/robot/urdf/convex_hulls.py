"""Convex hulls that are neither flat nor too fine."""

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection

from steap_ros.arrays import FloatArray

_THINNEST = 2e-4  # metres
_FINE = 300  # faces
_SLACK = 0.001  # metres
_MAX_ROUNDS, _AT_ONCE = 40, 20


def thick_hull(points: FloatArray) -> ConvexHull:
    """Of (N, 3) points. Flat things get a little thickness."""
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1].T
    for axis in axes[np.ptp(centred @ axes.T, axis=0) < _THINNEST]:
        points = np.vstack([points - _THINNEST * axis, points + _THINNEST * axis])
    return ConvexHull(points, qhull_options="Q12")


def coarse_corners(hull: ConvexHull) -> FloatArray:
    """(M, 3) corners of a solid that holds the hull. For a fine one, that is a box whittled down by its own faces."""
    corners = hull.points[hull.vertices]
    if len(hull.equations) <= _FINE:
        return corners
    normals, inside = np.vstack([np.eye(3), -np.eye(3)]), corners.mean(axis=0)
    planes = np.column_stack([normals, -(corners @ normals.T).max(axis=0)])
    faces = hull.equations[:: 1 + len(hull.equations) // 10_000]
    for _ in range(_MAX_ROUNDS):
        outer = HalfspaceIntersection(planes, inside, qhull_options="Q12").intersections
        heights = outer @ faces[:, :3].T + faces[:, 3]
        worst = np.argsort(-heights.max(axis=1))[:_AT_ONCE]
        if heights[worst[0]].max() < _SLACK:
            break
        planes = np.unique(np.vstack([planes, faces[heights[worst].argmax(axis=1)]]), axis=0)
    return outer[ConvexHull(outer, qhull_options="Q12").vertices]
