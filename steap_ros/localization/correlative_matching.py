"""Correlative scan matching: score a scan at every free place and heading of a planar map."""

import math
from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from steap_ros.arrays import BoolArray, FloatArray, IntArray, UInt8Array, UInt16Array
from steap_ros.compiled import leaf
from steap_ros.geometry import se2
from steap_ros.localization.point_to_field import Returns
from steap_ros.mapping.fields.distance_field import Map

_PLACE_SPACING = 0.15  # m
_LIKELIHOOD_SIGMA = 0.2  # m from a surface, at which a point has 60% of its score
_SECTORS = 12  # of a full turn; each place keeps its best heading in each sector
_HEADINGS_PER_SECTOR = 10
_MAX_POINTS = 60  # of a scan
_MAX_RANGE = 12.0  # m
_ROWS_PER_BAND = 256  # rows of places that are scored in one go


def best_poses(world: Map, returns: Returns, count: int) -> Generator[int, None, FloatArray]:
    """Return up to (count, 3) poses at which the scan fits best, the best first.

    This is a generator so that the caller can spread the work over time. It yields the number of
    look-ups that it has made since it last yielded.
    """
    grid = world.grid
    stride = max(1, round(_PLACE_SPACING / grid.resolution))
    spacing = stride * grid.resolution
    lattice = np.s_[stride // 2 :: stride, stride // 2 :: stride, 0]
    free = world.obstacle_values[lattice] > 0
    margin = math.ceil(_MAX_RANGE / spacing) + 1
    likelihood = np.exp(-((world.surface_values[lattice] / _LIKELIHOOD_SIGMA) ** 2) / 2)
    likelihood_field = np.pad((255 * likelihood).astype(np.uint8), margin)
    points = _downsample(returns.points[np.hypot(*returns.points.T[:2]) < _MAX_RANGE, :2])
    if not len(points):
        return np.empty((0, 3))

    heading_step = 2 * math.pi / (_SECTORS * _HEADINGS_PER_SECTOR)
    peak_poses = [np.empty((0, 3))]  # row and column of the lattice, and heading
    peak_scores = [np.empty(0)]
    for sector in range(_SECTORS):
        headings = heading_step * (sector * _HEADINGS_PER_SECTOR + np.arange(_HEADINGS_PER_SECTOR))
        rotated = np.outer(np.exp(1j * headings), points @ [1, 1j]) / spacing
        shifts = margin + np.rint(np.stack([rotated.real, rotated.imag], axis=2)).astype(np.int64)
        for first_row in range(0, len(free), _ROWS_PER_BAND):
            band = free[first_row : first_row + _ROWS_PER_BAND]
            best = np.zeros(band.shape, np.uint32)
            scratch = np.empty(band.shape[1], np.uint16)
            _correlate(likelihood_field[first_row:], shifts, band, best, scratch)
            peaks = np.flatnonzero(band & (best == maximum_filter(best, 3)))
            peaks = peaks[np.argsort(best.flat[peaks])[-count:]]
            scores, heading_indices = np.divmod(best.flat[peaks], _HEADINGS_PER_SECTOR)
            i, j = np.divmod(peaks, band.shape[1])
            peak_poses.append(np.column_stack([first_row + i, j, headings[heading_indices]]))
            peak_scores.append(scores.astype(float))
            yield band.size * _HEADINGS_PER_SECTOR * len(points)

    ranking = np.argsort(-np.concatenate(peak_scores), kind="stable")
    T_grid_base = np.vstack(peak_poses)[ranking[:count]]
    T_grid_base[:, :2] = T_grid_base[:, :2] * spacing + (stride // 2 + 0.5) * grid.resolution
    T_map_grid = np.array([*grid.origin[:2], grid.yaw])
    return np.ascontiguousarray(se2.compose(T_map_grid, T_grid_base))


def _downsample(points: FloatArray) -> FloatArray:
    """A few of the (N, 2) points, no denser on a near wall than on a far one."""
    cells = np.rint(points / _LIKELIHOOD_SIGMA) @ [1, 1j]
    one_per_cell = np.sort(np.unique(cells, return_index=True)[1])
    count = min(len(one_per_cell), _MAX_POINTS)
    return points[one_per_cell[np.linspace(0, len(one_per_cell) - 1, count).astype(int)]]


@leaf
def _correlate(
    likelihood_field: UInt8Array,
    shifts: IntArray,
    free: BoolArray,
    best: NDArray[np.uint32],
    row_scores: UInt16Array,
) -> None:
    """Write each place's best score and its heading into `best`, as score * H + heading.

    `shifts` (H, N, 2) holds the cell offsets of the scan's N points at each of H headings.
    `row_scores` is scratch space for one row of places.
    """
    for i in range(len(best)):
        if not free[i].any():
            continue
        row = best[i]
        for heading in range(len(shifts)):
            row_scores[:] = 0
            for n in range(shifts.shape[1]):
                shifted = likelihood_field[i + shifts[heading, n, 0], shifts[heading, n, 1] :]
                for j in range(len(row_scores)):
                    row_scores[j] += shifted[j]
            for j in range(len(row_scores)):
                row[j] = max(row[j], row_scores[j] * len(shifts) + heading)
