"""The centroid of the laser returns in each cell of a 2D map.

A distance field averages away whatever is smaller than a few cells, such as chair legs, door
frames and the bumps of a wall. The centroids keep that detail for the localizer.
"""

import numpy as np

from steap_ros.arrays import FloatArray, Int8Array, UInt8Array, UInt16Array
from steap_ros.compiled import leaf
from steap_ros.mapping.fusion.evidence import MIN_LOG_ODDS
from steap_ros.mapping.grid import Grid

CENTROID_SCALE = 256  # a position within a cell is counted in this many steps
_COUNT = 2  # the index of the number of returns, after x and y
# At this count a cell's sums are halved, so that they fit 16 bits and can follow a change.
_MAX_COUNT = 255


def empty_return_sums(grid: Grid) -> UInt16Array:
    """Zeroed (nx, ny, 3) sums of the returns' x and y within each cell, and their count.

    A 3D grid keeps no centroids, and gets an array without cells.
    """
    nx, ny = grid.shape[:2] if grid.planar else (0, 0)
    return np.zeros((nx, ny, 3), dtype=np.uint16)


@leaf
def add_returns(sums: UInt16Array, points: FloatArray) -> None:
    """Add (N, 3) points in grid coordinates to the sums. Those outside the grid are ignored."""
    for n in range(len(points)):
        x, y = points[n, 0], points[n, 1]
        if 0 <= x < sums.shape[0] and 0 <= y < sums.shape[1]:
            i, j = int(x), int(y)
            if sums[i, j, _COUNT] >= _MAX_COUNT:
                new_count = _MAX_COUNT // 2
                for axis in range(2):
                    sums[i, j, axis] = round(sums[i, j, axis] / sums[i, j, _COUNT] * new_count)
                sums[i, j, _COUNT] = new_count
            sums[i, j, 0] += int((x - i) * CENTROID_SCALE)
            sums[i, j, 1] += int((y - j) * CENTROID_SCALE)
            sums[i, j, _COUNT] += 1


def compute_centroids(sums: UInt16Array, log_odds: Int8Array) -> UInt8Array | None:
    """The (nx, ny, 3) mean x and y of each cell's returns, in `CENTROID_SCALE`, and their count.

    Cells that have since been cleared entirely get zeros. Without any returns it is None.
    """
    i, j = np.nonzero(sums[:, :, _COUNT])
    if not len(i):
        return None
    counts = sums[i, j, _COUNT:]
    means = np.rint(sums[i, j, :_COUNT] / counts)
    rows = np.minimum(np.column_stack([means, counts]), 255)
    result = np.zeros(sums.shape, dtype=np.uint8)
    result[i, j] = np.where(log_odds[i, j] == MIN_LOG_ODDS, 0, rows)
    return result
