"""Approximate convex decomposition: a few convex hulls that together contain a mesh."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray
from steap_ros.robot.urdf.convex_hulls import simplified_vertices, solid_hull

_SUBSAMPLE_SIZE = 500  # triangles
_FLATNESS = 0.001  # metres; a face that varies less than this along an axis is perpendicular to it
_CANDIDATE_FACES = 4  # how many of the largest flat faces get a candidate cut on each side
_CANDIDATE_FRACTIONS = (0.15, 0.3, 0.5, 0.7, 0.85)  # of the extent along an axis
_ABOVE, _BELOW = 0, 1  # the sides of a plane, as the row of a box that the plane replaces


class Fineness(NamedTuple):
    """When a piece is cut in two."""

    max_cuts: int  # in a row
    min_saved_volume: float  # cubic metres of empty space that a cut has to remove
    min_saved_share: float  # of the hull's volume, likewise


COARSE = Fineness(4, 3e-4, 0.08)  # Bulky pieces take few spheres to cover.
FINE = Fineness(6, 5e-5, 0.01)  # It makes the same cuts first, so its pieces are within those.


class _Plane(NamedTuple):
    """The plane on which the coordinate `axis` equals `level`."""

    axis: int
    level: float


class _Piece(NamedTuple):
    """The part of a mesh that is within a box."""

    triangles: FloatArray  # (N, 3, 3)
    box: FloatArray  # (2, 3) the lowest and the highest corner
    hull: ConvexHull


def convex_pieces(triangles: FloatArray, fineness: Fineness) -> list[FloatArray]:
    """The (M, 3) vertices of convex hulls that contain (N, 3, 3) triangles and what they enclose.

    That is a single hull, unless much of it is empty. Then axis-aligned planes cut the mesh into
    boxes, with a hull in each.
    """
    low, high = triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))
    box = np.array([low - 1.0, high + 1.0])
    whole = _Piece(triangles, box, solid_hull(triangles.reshape(-1, 3)))
    return _decompose(triangles, whole, fineness)


def _decompose(mesh: FloatArray, piece: _Piece, fineness: Fineness) -> list[FloatArray]:
    """Cut a piece of `mesh` in two, recursively, as long as that removes enough empty space."""
    volume = piece.hull.volume
    if fineness.max_cuts == 0 or volume < 2 * fineness.min_saved_volume:
        return [simplified_vertices(piece.hull)]
    plane = _best_plane(_subsample(piece.triangles))
    sides = (_cut(mesh, piece, plane, side) for side in (_ABOVE, _BELOW))
    halves = [half for half in sides if half is not None]
    saved_volume = volume - sum(half.hull.volume for half in halves)
    if saved_volume < max(fineness.min_saved_volume, fineness.min_saved_share * volume):
        return [simplified_vertices(piece.hull)]
    remaining = fineness._replace(max_cuts=fineness.max_cuts - 1)
    return [vertices for half in halves for vertices in _decompose(mesh, half, remaining)]


def _subsample(triangles: FloatArray) -> FloatArray:
    """The largest triangles and a sample of the rest, which are enough to choose a plane by."""
    if len(triangles) <= 2 * _SUBSAMPLE_SIZE:
        return triangles
    order = np.argsort(-np.ptp(triangles, axis=1).sum(axis=1), kind="stable")
    stride = len(order) // _SUBSAMPLE_SIZE
    return triangles[np.append(order[:_SUBSAMPLE_SIZE], order[_SUBSAMPLE_SIZE::stride])]


def _best_plane(triangles: FloatArray) -> _Plane:
    """The candidate plane that leaves the least volume in the hulls of the two halves."""

    def volume_after_cut(plane: _Plane) -> float:
        heights = triangles[:, :, plane.axis] - plane.level
        halves = [_clip(triangles, sign * heights).reshape(-1, 3) for sign in (1, -1)]
        return sum(solid_hull(points).volume for points in halves if len(points))

    planes = [
        _Plane(axis, level) for axis in range(3) for level in _candidate_levels(triangles, axis)
    ]
    return min(planes, key=volume_after_cut)


def _candidate_levels(triangles: FloatArray, axis: int) -> list[float]:
    """Where a cut may pay: at even steps, and beside the largest faces normal to the axis."""
    heights = triangles[:, :, axis]
    flat = triangles[np.ptp(heights, axis=1) < _FLATNESS]
    levels, level_indices = np.unique((flat[:, 0, axis] / _FLATNESS).round(), return_inverse=True)
    normals = np.cross(flat[:, 1] - flat[:, 0], flat[:, 2] - flat[:, 0])
    areas = np.bincount(level_indices, np.abs(normals[:, axis]))
    largest = levels[np.argsort(-areas)[:_CANDIDATE_FACES]]
    beside_faces = [(level + side) * _FLATNESS for level in largest for side in (-2, 2)]
    even_steps = [heights.min() + fraction * np.ptp(heights) for fraction in _CANDIDATE_FRACTIONS]
    return [*beside_faces, *even_steps]


def _cut(mesh: FloatArray, piece: _Piece, plane: _Plane, side: int) -> _Piece | None:
    """The part of a piece on one side of a plane, or None if there is nothing.

    Its hull spans the surface there, and those corners of its box that are inside the mesh.
    """
    box = piece.box.copy()
    box[side, plane.axis] = plane.level
    sign = 1 if side == _ABOVE else -1
    triangles = _clip(piece.triangles, (piece.triangles[:, :, plane.axis] - plane.level) * sign)
    # The outermost box is a metre larger than the mesh, so its corners need no test.
    low, high = mesh[:, 0].min(axis=0) - 0.5, mesh[:, 0].max(axis=0) + 0.5
    inner_corners = [
        corner
        for corner in np.array([*itertools.product(*box.T)])
        if ((low < corner) & (corner < high)).all() and _is_enclosed(mesh, corner)
    ]
    points = np.vstack([triangles.reshape(-1, 3), *inner_corners])
    return _Piece(triangles, box, solid_hull(points)) if len(points) else None


def _clip(triangles: FloatArray, heights: FloatArray) -> FloatArray:
    """The parts of the triangles where the (N, 3) heights of their vertices are not negative."""
    counts_above = (heights >= 0).sum(axis=1)
    parts = [triangles[counts_above == 3]]
    for count in (1, 2):
        # p[i] and h[i] are the positions and heights of each triangle's i-th highest vertex.
        chosen = counts_above == count
        order = np.argsort(-heights[chosen], axis=1)
        h = np.take_along_axis(heights[chosen], order, axis=1).T[:, :, None]
        p = np.take_along_axis(triangles[chosen], order[:, :, None], axis=1).swapaxes(0, 1)
        crossing_edges = ((0, 2), (count - 1, count))
        first, second = (p[i] + (p[j] - p[i]) * h[i] / (h[i] - h[j]) for i, j in crossing_edges)
        parts.append(np.stack([p[0], first, second], axis=1))
        if count == 2:
            parts.append(np.stack([p[0], p[1], second], axis=1))
    return np.concatenate(parts)


def _is_enclosed(mesh: FloatArray, point: FloatArray) -> bool:
    """Whether at least five of the six axis-aligned rays from a point hit the mesh.

    Unlike counting crossings, this is not fooled by holes and flipped faces.
    """
    rays_that_hit = 0
    for axis in range(3):
        x, y, z = np.moveaxis(np.roll(mesh - point, axis, axis=2), 2, 0)
        # The unnormalized barycentric coordinates at which the z axis meets each triangle.
        x1, x2 = np.roll(x, 1, axis=1), np.roll(x, 2, axis=1)
        y1, y2 = np.roll(y, 1, axis=1), np.roll(y, 2, axis=1)
        weights = x1 * y2 - x2 * y1
        have_one_sign = (weights >= -1e-15).all(axis=1) | (weights <= 1e-15).all(axis=1)
        hit = have_one_sign & weights.any(axis=1)
        heights = (np.abs(weights[hit]) * z[hit]).sum(axis=1)
        rays_that_hit += int((heights >= 0).any()) + int((heights <= 0).any())
    return rays_that_hit >= 5
