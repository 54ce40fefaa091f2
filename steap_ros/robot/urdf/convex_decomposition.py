"""A few convex solids that hold a mesh."""

import itertools

import numpy as np
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray
from steap_ros.robot.urdf.convex_hulls import coarse_corners, thick_hull

_MAX_CUTS = 4  # in a row, so up to 16 pieces
_WORTH_A_CUT = (
    0.0003,
    0.08,
)  # the empty space that it has to save: in cubic metres, and as a share of the hull
_SKETCH = 500  # triangles
_BESIDE = 0.001  # metres
_SHARES = (0.15, 0.3, 0.5, 0.7, 0.85)


def convex_pieces(triangles: FloatArray) -> list[FloatArray]:
    """The (M, 3) corners of convex solids that hold (N, 3, 3) triangles and all that they enclose.

    That is the convex hull, unless much of it is empty. Then planes cut the mesh into boxes, with a hull in each.
    """
    low, high = triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))
    whole = thick_hull(triangles.reshape(-1, 3))
    return _divide(triangles, triangles, np.array([low - 1.0, high + 1.0]), whole, _MAX_CUTS)


def _divide(
    mesh: FloatArray, triangles: FloatArray, box: FloatArray, hull: ConvexHull, cuts: int
) -> list[FloatArray]:
    if cuts == 0 or hull.volume < 2 * _WORTH_A_CUT[0]:
        return [coarse_corners(hull)]
    sketch = _largest(triangles)
    planes = [(axis, level) for axis in range(3) for level in _levels(sketch, axis)]
    plane = min(
        planes,
        key=lambda plane: sum(
            thick_hull(part).volume for part in _halves(sketch, *plane) if len(part)
        ),
    )
    best = [*filter(None, (_part(mesh, triangles, box, *plane, side) for side in (0, 1)))]
    if hull.volume - sum(part[2].volume for part in best) < max(
        _WORTH_A_CUT[0], _WORTH_A_CUT[1] * hull.volume
    ):
        return [coarse_corners(hull)]
    return [piece for part in best for piece in _divide(mesh, *part, cuts - 1)]


def _largest(triangles: FloatArray) -> FloatArray:
    """Enough of them to choose a plane by."""
    if len(triangles) <= 2 * _SKETCH:
        return triangles
    order = np.argsort(-np.ptp(triangles, axis=1).sum(axis=1), kind="stable")
    return triangles[np.append(order[:_SKETCH], order[_SKETCH :: len(order) // _SKETCH])]


def _levels(triangles: FloatArray, axis: int) -> list[float]:
    """Where a cut may pay: at even steps, and on both sides of the largest faces that are square to the axis."""
    heights = triangles[:, :, axis]
    flat = triangles[np.ptp(heights, axis=1) < _BESIDE]
    levels, face = np.unique((flat[:, 0, axis] / _BESIDE).round(), return_inverse=True)
    areas = np.bincount(
        face, np.abs(np.cross(flat[:, 1] - flat[:, 0], flat[:, 2] - flat[:, 0])[:, axis])
    )
    beside = [
        (level + side) * _BESIDE for level in levels[np.argsort(-areas)[:4]] for side in (-2, 2)
    ]
    return [*beside, *(heights.min() + share * np.ptp(heights) for share in _SHARES)]


def _halves(triangles: FloatArray, axis: int, level: float) -> list[FloatArray]:
    return [
        _clip(triangles, sign * (triangles[:, :, axis] - level)).reshape(-1, 3) for sign in (1, -1)
    ]


def _part(
    mesh: FloatArray, triangles: FloatArray, box: FloatArray, axis: int, level: float, side: int
) -> tuple[FloatArray, FloatArray, ConvexHull] | None:
    """What is above (side 0) or below a plane. Its hull spans the surface there, and the box's corners within."""
    box = box.copy()
    box[side, axis] = level
    kept = _clip(triangles, (triangles[:, :, axis] - level) * (1 - 2 * side))
    low, high = mesh[:, 0].min(axis=0) - 0.5, mesh[:, 0].max(axis=0) + 0.5
    corners = [
        point
        for point in np.array([*itertools.product(*box.T)])
        if ((low < point) & (point < high)).all()
    ]
    points = np.vstack(
        [kept.reshape(-1, 3), *(point for point in corners if _is_enclosed(mesh, point))]
    )
    return (kept, box, thick_hull(points)) if len(points) else None


def _clip(triangles: FloatArray, heights: FloatArray) -> FloatArray:
    """The parts of the triangles where the (N, 3) heights of their corners are not negative."""
    above = (heights >= 0).sum(axis=1)
    parts = [triangles[above == 3]]
    for count in (1, 2):
        order = np.argsort(-heights[above == count], axis=1)
        h = np.take_along_axis(heights[above == count], order, axis=1).T[:, :, None]
        p = np.take_along_axis(triangles[above == count], order[:, :, None], axis=1).swapaxes(0, 1)
        first, second = (
            p[i] + (p[j] - p[i]) * h[i] / (h[i] - h[j]) for i, j in ((0, 2), (count - 1, count))
        )
        parts.append(np.stack([p[0], first, second], axis=1))
        if count == 2:
            parts.append(np.stack([p[0], p[1], second], axis=1))
    return np.concatenate(parts)


def _is_enclosed(mesh: FloatArray, point: FloatArray) -> bool:
    """Whether there is surface on at least five of a point's six sides. Holes and flipped faces do not fool it."""
    sides = 0
    for axis in range(3):
        x, y, z = np.moveaxis(np.roll(mesh - point, axis, axis=2), 2, 0)
        weights = np.roll(x, 1, axis=1) * np.roll(y, 2, axis=1) - np.roll(x, 2, axis=1) * np.roll(
            y, 1, axis=1
        )
        hit = ((weights >= -1e-15).all(axis=1) | (weights <= 1e-15).all(axis=1)) & weights.any(
            axis=1
        )
        heights = (np.abs(weights[hit]) * z[hit]).sum(axis=1)
        sides += int((heights >= 0).any()) + int((heights <= 0).any())
    return sides >= 5
