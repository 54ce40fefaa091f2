"""Tracking the unmapped obstacles in one sensor's readings, to tell which of them move."""

import itertools
import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.sensors.free_space import FreeSpace
from steap_ros.tracking.clustering import cluster_points

NO_TRACK = -1  # in place of a track's id

_CLUSTER_TILE_SIZE = 0.25  # metres; points in adjacent tiles are one obstacle, such as two legs
_ASSOCIATION_GATE = 0.5  # metres from a track's predicted position
_MAX_TRACKS = 100
_HISTORY_DURATION = 0.65  # seconds over which a velocity is measured, and an unseen track is kept
_MIN_VELOCITY_INTERVAL = 0.15  # seconds
_RADIUS_PADDING = 0.1  # metres, for the side of an obstacle that is not seen

# An obstacle moves if it is this fast, and this fraction of its points is in space that was empty.
# Lower thresholds for one that already moves keep it from flickering.
_MIN_SPEED_TO_START = 0.3  # m/s
_MIN_SPEED_TO_CONTINUE = 0.15  # m/s
_MIN_FRACTION_TO_START = 0.3
_MIN_FRACTION_TO_CONTINUE = 0.15
_FREE_SPACE_MARGIN = 0.05  # metres

_track_ids = itertools.count()


class Detection(NamedTuple):
    """Where one reading showed an obstacle."""

    stamp: float
    centroid: FloatArray  # (2,) of its points, in the map frame


class _Reading(NamedTuple):
    stamp: float
    free_space: FreeSpace


@dataclass(eq=False)
class Track:
    """One obstacle, as a disc in the map frame. Its `id` is unique among all sensors."""

    id: int = field(default_factory=lambda: next(_track_ids))
    detections: deque[Detection] = field(default_factory=deque)  # the recent ones, oldest first
    velocity: FloatArray = field(default_factory=lambda: np.zeros(2))  # (2,) m/s
    radius: float = 0.0  # metres
    is_moving: bool = False

    @property
    def last_seen(self) -> float:
        """The stamp of the latest detection."""
        return self.detections[-1].stamp

    def predicted_position(self, stamp: float) -> FloatArray:
        """Its (2,) position at `stamp`, at constant velocity if it is moving."""
        latest = self.detections[-1]
        if not self.is_moving:
            return latest.centroid
        return latest.centroid + self.velocity * (stamp - latest.stamp)

    def update(self, stamp: float, points_map: FloatArray, earlier: FreeSpace) -> None:
        """Add a detection of (N, 3) points, and decide whether the obstacle moves.

        Speed alone does not show that, since the visible part of a standing obstacle shifts as the
        robot passes it. One that moves also enters space that an `earlier` reading saw empty.
        """
        centroid = points_map[:, :2].mean(axis=0)
        self.detections.append(Detection(stamp, centroid))
        while len(self.detections) > 2 and self.detections[0].stamp < stamp - _HISTORY_DURATION:
            self.detections.popleft()
        visible_radius = np.linalg.norm(points_map[:, :2] - centroid, axis=1).max()
        self.radius = float(visible_radius) + _RADIUS_PADDING

        oldest = self.detections[0]
        interval = stamp - oldest.stamp
        if interval > _MIN_VELOCITY_INTERVAL:
            self.velocity = (centroid - oldest.centroid) / interval
            self.is_moving = self._is_fast() and self._enters_free_space(points_map, earlier)

    def _is_fast(self) -> bool:
        min_speed = _MIN_SPEED_TO_CONTINUE if self.is_moving else _MIN_SPEED_TO_START
        return math.hypot(*self.velocity) > min_speed

    def _enters_free_space(self, points_map: FloatArray, earlier: FreeSpace) -> bool:
        min_fraction = _MIN_FRACTION_TO_CONTINUE if self.is_moving else _MIN_FRACTION_TO_START
        return bool(earlier.sees_through(points_map, _FREE_SPACE_MARGIN).mean() > min_fraction)


class ObstacleTracker:
    """Clusters one sensor's points, and gives each cluster, largest first, the nearest track."""

    def __init__(self) -> None:
        self.tracks: list[Track] = []
        self._readings: deque[_Reading] = deque()

    def update(self, stamp: float, free_space: FreeSpace, points_map: FloatArray) -> IntArray:
        """Take a reading and its (N, 3) unmapped points, and return the id of each one's track.

        A lone point that is seen for the first time may be noise, and gets `NO_TRACK`.
        """
        self._readings.append(_Reading(stamp, free_space))
        while len(self._readings) > 2 and abs(stamp - self._readings[0].stamp) > _HISTORY_DURATION:
            self._readings.popleft()
        earlier = self._readings[0].free_space

        matched = []
        unmatched = [t for t in self.tracks if 0 < stamp - t.last_seen < _HISTORY_DURATION]
        track_ids = np.full(len(points_map), NO_TRACK)
        clusters = cluster_points(points_map[:, :2], _CLUSTER_TILE_SIZE)
        for indices in sorted(clusters, key=len, reverse=True):
            points = points_map[indices]
            track = _pop_nearest(unmatched, stamp, points[:, :2].mean(axis=0)) or Track()
            track.update(stamp, points, earlier)
            matched.append(track)
            if len(points) > 1 or len(track.detections) > 1:
                track_ids[indices] = track.id
        self.tracks = (matched + unmatched)[:_MAX_TRACKS]
        return track_ids


def _pop_nearest(tracks: list[Track], stamp: float, position: FloatArray) -> Track | None:
    """Remove and return the track that is predicted nearest to a position, if it is in the gate."""
    distances = [math.dist(track.predicted_position(stamp), position) for track in tracks]
    if min(distances, default=math.inf) < _ASSOCIATION_GATE:
        return tracks.pop(int(np.argmin(distances)))
    return None
