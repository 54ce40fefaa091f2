"""Convex hulls that are neither flat nor finer than they need to be."""

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection

from steap_ros.arrays import FloatArray

QHULL_OPTIONS = "Q12"  # Allow wide facets, which nearly coplanar points would make an error.
_MIN_THICKNESS = 2e-4  # metres
_MAX_EXACT_FACES = 300  # A hull with more is simplified.
_MAX_CANDIDATE_FACES = 10_000
_SIMPLIFICATION_TOLERANCE = 0.001  # metres
_MAX_ROUNDS = 40
_CUTS_PER_ROUND = 20


def solid_hull(points: FloatArray) -> ConvexHull:
    """The convex hull of (N, 3) points. If they are flat, it gets a little thickness."""
    centred = points - points.mean(axis=0)
    principal_axes = np.linalg.eigh(centred.T @ centred)[1].T
    extents = np.ptp(centred @ principal_axes.T, axis=0)
    for axis in principal_axes[extents < _MIN_THICKNESS]:
        points = np.vstack([points - _MIN_THICKNESS * axis, points + _MIN_THICKNESS * axis])
    return ConvexHull(points, qhull_options=QHULL_OPTIONS)


def simplified_vertices(hull: ConvexHull) -> FloatArray:
    """The (M, 3) vertices of a convex polytope with few faces that contains the hull.

    For a fine hull, that is its bounding box, cut down by the faces that remove the most.
    """
    vertices = hull.points[hull.vertices]
    if len(hull.equations) <= _MAX_EXACT_FACES:
        return vertices
    interior_point = vertices.mean(axis=0)
    box_normals = np.vstack([np.eye(3), -np.eye(3)])
    planes = np.column_stack([box_normals, -(vertices @ box_normals.T).max(axis=0)])
    faces = hull.equations[:: 1 + len(hull.equations) // _MAX_CANDIDATE_FACES]
    for _ in range(_MAX_ROUNDS):
        polytope = HalfspaceIntersection(planes, interior_point, qhull_options=QHULL_OPTIONS)
        outer = polytope.intersections
        heights = outer @ faces[:, :3].T + faces[:, 3]  # of each outer vertex above each face
        worst = np.argsort(-heights.max(axis=1))[:_CUTS_PER_ROUND]
        if heights[worst[0]].max() < _SIMPLIFICATION_TOLERANCE:
            break
        planes = np.unique(np.vstack([planes, faces[heights[worst].argmax(axis=1)]]), axis=0)
    return outer[ConvexHull(outer, qhull_options=QHULL_OPTIONS).vertices]
