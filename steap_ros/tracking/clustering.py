"""Clustering 2D points by the connected components of a coarse grid."""

import numpy as np
from scipy.ndimage import label

from steap_ros.arrays import FloatArray, IntArray


def cluster_points(points: FloatArray | IntArray, tile_size: float) -> list[IntArray]:
    """Group (N, 2) points whose square tiles touch, even at a corner. Returns their indices."""
    if not len(points):
        return []
    tiles = np.floor(points / tile_size).astype(int)
    tiles -= tiles.min(axis=0)
    occupied = np.zeros(tiles.max(axis=0) + 1, dtype=bool)
    occupied[tuple(tiles.T)] = True
    tile_labels, count = label(occupied, np.ones((3, 3)))
    point_labels = tile_labels[tuple(tiles.T)]
    return [np.flatnonzero(point_labels == number) for number in range(1, count + 1)]
