"""Lay a scan on a planar map at every free place and every heading, and keep the poses where it lies best."""

import math
from collections.abc import Generator

import numpy as np
from scipy.ndimage import maximum_filter

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.geometry import se2
from steap_ros.localization.point_to_field import Returns
from steap_ros.mapping.fields.distance_field import Map

_PITCH, _WIDTH = (
    0.15,
    0.2,
)  # metres between places, and off a surface at which a point has 60% of its score
_SECTORS, _HEADINGS = 12, 10  # Each place keeps its best heading in each sector of the turn.
_POINTS, _REACH = 60, 12.0  # of a scan, and how far off in metres
_BAND = 256  # rows of places that are scored in one go


def best_poses(world: Map, returns: Returns, count: int) -> Generator[int, None, FloatArray]:
    """Returns up to (count, 3) poses, best first. On the way it yields the number of look-ups made since last."""
    grid, stride = world.grid, max(1, round(_PITCH / world.grid.resolution))
    pitch, lattice = (
        stride * grid.resolution,
        np.s_[stride // 2 :: stride, stride // 2 :: stride, 0],
    )
    free, margin = world.obstacle_values[lattice] > 0, math.ceil(_REACH / pitch) + 1
    scores = np.pad(
        (255 * np.exp(-((world.surface_values[lattice] / _WIDTH) ** 2) / 2)).astype(np.uint8),
        margin,
    )
    points = _spaced(returns.points[np.hypot(*returns.points.T[:2]) < _REACH, :2])
    if not len(points):
        return np.empty((0, 3))
    turn, found = 2 * math.pi / (_SECTORS * _HEADINGS), [np.empty((0, 4))]
    for sector in range(_SECTORS):
        angles = turn * (sector * _HEADINGS + np.arange(_HEADINGS))
        turned = np.outer(np.exp(1j * angles), points @ [1, 1j]) / pitch
        shifts = margin + np.rint(np.stack([turned.real, turned.imag], axis=2)).astype(np.int64)
        for first in range(0, len(free), _BAND):
            band = free[first : first + _BAND]
            best = np.zeros(band.shape, np.uint32)
            _correlate(scores[first:], shifts, band, best, np.empty(band.shape[1], np.uint16))
            peaks = np.flatnonzero(band & (best == maximum_filter(best, 3)))
            peaks = peaks[np.argsort(best.flat[peaks])[-count:]]
            (score, heading), (i, j) = (
                np.divmod(best.flat[peaks], _HEADINGS),
                np.divmod(peaks, band.shape[1]),
            )
            found.append(np.column_stack([first + i, j, angles[heading], score]))
            yield band.size * _HEADINGS * len(points)
    rows = np.vstack(found)
    poses = rows[np.argsort(-rows[:, 3], kind="stable")[:count], :3]
    poses[:, :2] = poses[:, :2] * pitch + (stride // 2 + 0.5) * grid.resolution
    return np.ascontiguousarray(se2.compose(np.array([*grid.origin[:2], grid.yaw]), poses))


def _spaced(points: FloatArray) -> FloatArray:
    """A few of (N, 2) points, with no more on a near wall than on as much of a far one."""
    first = np.sort(np.unique(np.rint(points / _WIDTH) @ [1, 1j], return_index=True)[1])
    return points[first[np.linspace(0, len(first) - 1, min(len(first), _POINTS)).astype(int)]]


@leaf
def _correlate(
    scores: FloatArray, shifts: FloatArray, free: FloatArray, best: FloatArray, total: FloatArray
) -> None:
    """At each place, the greatest of its score times the number of headings plus that heading's index."""
    for i in range(len(best)):
        if not free[i].any():
            continue
        row = best[i]
        for heading in range(len(shifts)):
            total[:] = 0
            for n in range(shifts.shape[1]):
                shifted = scores[i + shifts[heading, n, 0], shifts[heading, n, 1] :]
                for j in range(len(total)):
                    total[j] += shifted[j]
            for j in range(len(total)):
                row[j] = max(row[j], total[j] * len(shifts) + heading)
