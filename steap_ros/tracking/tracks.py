"""Follow the unmapped things in one sensor's readings, to tell which of them move."""

import itertools
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.sensors.free_space import View
from steap_ros.tracking.clustering import clusters

_TILE = 0.25  # Points in neighbouring tiles of this size are one thing, such as two legs.
_GATE = 0.5  # metres from where a thing was expected
_SPAN, _MIN_SPAN = 0.65, 0.15  # seconds over which a velocity is measured
_STARTS, _STOPS = 0.3, 0.15  # m/s
_PADDING = 0.1  # for the side that is not seen, in metres
_MAX_TRACKS = 100
_serials = itertools.count()


@dataclass(eq=False)
class Track:
    """One thing. `places` holds the recent stamps, and the (2,) middle of its points at each."""

    serial: int = field(default_factory=lambda: next(_serials))
    places: deque[tuple[float, FloatArray]] = field(default_factory=deque)
    velocity: FloatArray = field(default_factory=lambda: np.zeros(2))
    radius: float = 0.0
    moves: bool = False

    def expected(self, stamp: float) -> FloatArray:
        return self.places[-1][1] + self.moves * self.velocity * (stamp - self.places[-1][0])

    def add(self, stamp: float, points: FloatArray, earlier: View) -> None:
        """A thing's visible part shifts as the robot passes it. One that moves also enters space seen to be empty."""
        middle = points[:, :2].mean(axis=0)
        self.places.append((stamp, middle))
        while len(self.places) > 2 and self.places[0][0] < stamp - _SPAN:
            self.places.popleft()
        self.radius = float(np.linalg.norm(points[:, :2] - middle, axis=1).max()) + _PADDING
        if (span := stamp - self.places[0][0]) > _MIN_SPAN:
            self.velocity = (middle - self.places[0][1]) / span
            fast = math.hypot(*self.velocity) > (_STOPS if self.moves else _STARTS)
            self.moves = fast and bool(
                earlier.sees_through(points, 0.05).mean() > (0.15 if self.moves else 0.3)
            )


class Tracks:
    def __init__(self) -> None:
        self.tracks: list[Track] = []
        self._views: deque[tuple[float, View]] = deque()

    def update(self, stamp: float, view: View, points_map: FloatArray) -> FloatArray:
        """Take a reading's (N, 3) unexplained points. Returns each one's track's serial, or -1 for a lone speck."""
        self._views.append((stamp, view))
        while len(self._views) > 2 and abs(stamp - self._views[0][0]) > _SPAN:
            self._views.popleft()
        unclaimed, self.tracks = [t for t in self.tracks if 0 < stamp - t.places[-1][0] < _SPAN], []
        serials = np.full(len(points_map), -1)
        for members in sorted(clusters(points_map[:, :2], _TILE), key=len, reverse=True):
            points = points_map[members]
            middle = points[:, :2].mean(axis=0)
            gaps = [math.dist(track.expected(stamp), middle) for track in unclaimed]
            track = (
                unclaimed.pop(int(np.argmin(gaps)))
                if min(gaps, default=math.inf) < _GATE
                else Track()
            )
            track.add(stamp, points, self._views[0][1])
            self.tracks.append(track)
            if len(points) > 1 or len(track.places) > 1:
                serials[members] = track.serial
        self.tracks = (self.tracks + unclaimed)[:_MAX_TRACKS]
        return serials
