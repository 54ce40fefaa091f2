"""Where in each cell of a 2D map the returns of level scans fell.

A surface averages away what is smaller than a few cells: chair legs, door frames, a wall's bumps. Centroids keep it.
"""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.mapping.fusion.evidence import MIN_LOG_ODDS
from steap_ros.mapping.grid import Grid

STEPS = 256  # of a place, in a cell
_MAX_RETURNS = 255  # Past so many returns the sums are halved, so that they fit 16 bits and can follow a change.


def no_returns(grid: Grid) -> FloatArray:
    """(nx, ny, 3) the sums of the returns' places along x and y, and their number. A 3D grid has no such cells."""
    return np.zeros((*(grid.shape[:2] if grid.planar else (0, 0)), 3), dtype=np.uint16)


@leaf
def add_returns(sums: FloatArray, ends: FloatArray) -> None:
    """Add (N, 3) points, which are in cells."""
    for n in range(len(ends)):
        x, y = ends[n, 0], ends[n, 1]
        if 0 <= x < sums.shape[0] and 0 <= y < sums.shape[1]:
            i, j = int(x), int(y)
            if sums[i, j, 2] >= _MAX_RETURNS:
                kept = _MAX_RETURNS // 2
                for axis in range(2):
                    sums[i, j, axis] = round(sums[i, j, axis] / sums[i, j, 2] * kept)
                sums[i, j, 2] = kept
            sums[i, j, 0] += int((x - i) * STEPS)
            sums[i, j, 1] += int((y - j) * STEPS)
            sums[i, j, 2] += 1


def centroids(sums: FloatArray, log_odds: FloatArray) -> FloatArray | None:
    """(nx, ny, 3) uint8: the mean places and the numbers, but none in cells that are surely free by now."""
    i, j = np.nonzero(sums[:, :, 2])
    if not len(i):
        return None
    counts, result = sums[i, j, 2:], np.zeros(sums.shape, dtype=np.uint8)
    means = np.column_stack([np.rint(sums[i, j, :2] / counts), counts])
    result[i, j] = np.minimum(means, 255) * (log_odds[i, j] != MIN_LOG_ODDS)
    return result
