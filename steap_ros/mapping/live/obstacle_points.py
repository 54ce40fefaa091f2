"""The points that are remembered of the obstacles that are not on the loaded map."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray, IntArray

POINT_SPACING = 0.04  # metres; at most one point is kept in a voxel of this size
MAX_POINTS = 50_000

# These combine the indices of a voxel, or of a column of voxels, into one integer.
_VOXEL_KEY_STRIDES = [2**42, 2**21, 1]
_COLUMN_KEY_STRIDES = [2**31, 1]


@dataclass(frozen=True, eq=False)
class ObstaclePoints:
    """N points in the map frame, with the newest first. By default there are none."""

    positions: FloatArray = field(default_factory=lambda: np.empty((0, 3)))  # (N, 3) metres
    tops: FloatArray = field(default_factory=lambda: np.empty(0))  # (N,) heights of the obstacles
    stamps: FloatArray = field(default_factory=lambda: np.empty(0))  # (N,) when each was seen
    track_ids: IntArray = field(default_factory=lambda: np.empty(0, np.int64))  # (N,)

    def __len__(self) -> int:
        return len(self.positions)

    @classmethod
    def concatenate(cls, parts: Sequence["ObstaclePoints"]) -> "ObstaclePoints":
        return cls(
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.tops for part in parts]),
            np.concatenate([part.stamps for part in parts]),
            np.concatenate([part.track_ids for part in parts]),
        )

    def select(self, which: BoolArray | IntArray) -> "ObstaclePoints":
        """The points that a mask or an array of indices picks."""
        return ObstaclePoints(
            self.positions[which], self.tops[which], self.stamps[which], self.track_ids[which]
        )

    def downsampled(self) -> "ObstaclePoints":
        """The newest point of each voxel, and of those the newest `MAX_POINTS`."""
        keys = np.floor(self.positions / POINT_SPACING).astype(np.int64) @ _VOXEL_KEY_STRIDES
        _, newest = np.unique(keys, return_index=True)
        return self.select(np.sort(newest)[:MAX_POINTS])

    def top_points(self) -> FloatArray:
        """The (N, 3) points at the tops of the obstacles, above or at the `positions`."""
        return np.array([self.positions[:, 0], self.positions[:, 1], self.tops]).T

    def footprint(self) -> FloatArray:
        """The (M, 2) points as seen from above, with one for each column of voxels."""
        xy = self.positions[:, :2]
        keys = np.floor(xy / POINT_SPACING).astype(np.int64) @ _COLUMN_KEY_STRIDES
        _, newest = np.unique(keys, return_index=True)
        return xy[newest]
