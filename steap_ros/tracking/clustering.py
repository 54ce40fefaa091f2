"""Group points that lie together."""

import numpy as np
from scipy.ndimage import label

from steap_ros.arrays import FloatArray


def clusters(points: FloatArray, tile: float) -> list[FloatArray]:
    """The indices of each group of (N, 2) points whose tiles, of this size, touch."""
    if not len(points):
        return []
    tiles = np.floor(points / tile).astype(int)
    tiles -= tiles.min(axis=0)
    filled = np.zeros(tiles.max(axis=0) + 1, dtype=bool)
    filled[tuple(tiles.T)] = True
    labels, count = label(filled, np.ones((3, 3)))
    owners = labels[tuple(tiles.T)]
    return [np.flatnonzero(owners == n + 1) for n in range(count)]
