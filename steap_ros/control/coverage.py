"""Which part of the floor the range sensors have lately looked at, by their readings alone.

It is planar, and takes no account of what hides behind an obstacle.
"""

import math
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.control.footprint import Footprint
from steap_ros.geometry import se2
from steap_ros.robot.view import DIRECTIONS, View

_BINS = 180  # of azimuth
_MAX_GAP_BINS = 5  # A narrower gap between two rays counts as seen.
_MAX_ELEVATION_SINE = 0.8  # A steeper ray says little about the way ahead.
_MAX_RAYS = 2000
# Seconds. A sensor that is fixed to the base still looks where it had a usable ray so long ago:
# the arm passes through its view, and glass or dark surfaces give many drivers no valid return.
_RAY_MEMORY = 30.0
# But it is blind where a sector of so many bins has had no valid ray at all for so many seconds.
_BLIND_BINS = 15
_BLIND_AFTER = 0.3
_MEMORY = 5.0  # seconds for which space counts as seen
_MEMORY_SPACING = 0.2  # seconds between the sectors that are remembered, for each sensor
_LANE_LENGTH = 1.0  # metres ahead of the body, at which a lane has to be in view in its full width
# A base that sets off at an angle to its sensor sweeps a wedge that the sensor has not seen.
# The wedge may reach this many metres farther from the body than in the best direction.
_MAX_BLIND_WEDGE = 0.2
_MIN_DIRECTIONS = 10  # of the view's. A plan needs about 20 degrees to each side to steer in.
_WEDGE_STEPS = np.arange(0.1, 1.55, 0.1)  # metres of the drive


class Sector(NamedTuple):
    """What one reading covers."""

    stamp: float
    T_odom_sensor: FloatArray  # (3,) the sensor's position, with the heading of the base
    origin_base: FloatArray  # (2,) the same position
    is_seen: BoolArray  # (_BINS,) by azimuth from the base's x axis
    reach: float  # metres


class Coverage:
    """Collects the sectors of all sensors."""

    def __init__(self) -> None:
        self._last_usable: dict[Hashable, FloatArray] = {}  # (_BINS,) stamps, for each sensor
        self._last_valid: dict[Hashable, FloatArray] = {}  # the same, with rays that hit the robot
        self._newest: dict[Hashable, Sector] = {}
        self._remembered: dict[Hashable, deque[Sector]] = {}
        self._stacked: list[np.ndarray] | None = None  # each field of all sectors

    @property
    def is_empty(self) -> bool:
        return not self._newest

    @property
    def is_all_round(self) -> bool:
        """Whether one sensor alone sees in every direction."""
        return any(sector.is_seen.all() for sector in self._newest.values())

    def add(
        self,
        sensor: Hashable,
        stamp: float,
        T_odom_base: FloatArray,
        T_base_sensor: FloatArray,
        valid_sensor: FloatArray,
        usable_sensor: FloatArray,
        reach: float,
        is_on_base: bool,
    ) -> None:
        """Take the (N, 3) directions of a reading's valid rays, which see up to `reach` metres.

        The usable ones among them are those that get past the robot's body.
        """
        last_usable = self._last_usable.setdefault(sensor, np.full(_BINS, -math.inf))
        last_usable[_bins_of_rays(T_base_sensor, usable_sensor)] = stamp
        has_ray = np.abs(stamp - last_usable) <= (_RAY_MEMORY if is_on_base else 0.0)
        is_seen = _without_gaps(has_ray, _MAX_GAP_BINS)
        remembered = self._remembered.setdefault(sensor, deque())

        last_valid = self._last_valid.setdefault(sensor, np.full(_BINS, -math.inf))
        last_valid[_bins_of_rays(T_base_sensor, valid_sensor)] = stamp
        works = _without_gaps(np.abs(stamp - last_valid) <= _BLIND_AFTER, _BLIND_BINS)
        if (is_seen & ~works).any():  # What it saw there before must not keep the base at speed.
            is_seen &= works
            remembered = deque(old._replace(is_seen=old.is_seen & works) for old in remembered)
            self._remembered[sensor] = remembered

        origin_base = T_base_sensor[:2, 3]
        T_odom_sensor = se2.compose(T_odom_base, np.append(origin_base, 0.0))
        self._newest[sensor] = sector = Sector(stamp, T_odom_sensor, origin_base, is_seen, reach)
        while remembered and not 0 <= stamp - remembered[0].stamp <= _MEMORY:
            remembered.popleft()
        if not remembered or stamp - remembered[-1].stamp > 0.99 * _MEMORY_SPACING:
            remembered.append(sector)
        self._stacked = None

    def has_seen(self, points_odom: FloatArray) -> BoolArray:
        """(N,) whether each of the (N, 2) points lies in a sector of the last few seconds."""
        if self._stacked is None:
            older = (sector for sectors in self._remembered.values() for sector in sectors)
            self._stacked = list(map(np.array, zip(*self._newest.values(), *older, strict=True)))
        _, poses, _, is_seen, reaches = self._stacked
        return _in_any_sector(points_odom, poses, is_seen, reaches)

    def view(self, footprint: Footprint) -> View | None:
        """The directions in which the base can drive and see its lane. None if there are none."""
        if self.is_empty:
            return None
        _, _, origins, is_seen, _ = map(np.array, zip(*self._newest.values(), strict=True))
        poses = np.pad(origins, ((0, 0), (0, 1)))
        forwards = np.column_stack([np.cos(DIRECTIONS), np.sin(DIRECTIONS)])
        leftwards = forwards[:, ::-1] * [-1, 1]
        middles = forwards * (footprint.extent(forwards) + _LANE_LENGTH)[:, None]

        def covers(points_base: FloatArray) -> BoolArray:
            reaches = np.full(len(poses), math.inf)
            seen = _in_any_sector(points_base.reshape(-1, 2), poses, is_seen, reaches)
            return seen.reshape(points_base.shape[:-1])

        middle = covers(middles)
        left = covers(middles + leftwards * footprint.extent(leftwards)[:, None])
        right = covers(middles - leftwards * footprint.extent(-leftwards)[:, None])
        whole_lane = middle & left & right
        in_view = whole_lane if whole_lane.any() else middle
        if in_view.all() or not in_view.any():
            return View(in_view) if in_view.any() else None

        # The wedges lie along the lane's edges, which the outermost point on each side draws.
        edges = np.array([footprint.outermost(leftwards), footprint.outermost(-leftwards)])
        swept = edges + _WEDGE_STEPS[:, None, None, None] * forwards
        wedges = np.where(covers(swept), 0.0, footprint.distances(swept)).max(axis=(0, 1))
        is_small = in_view & (wedges <= wedges[in_view].min() + _MAX_BLIND_WEDGE)
        widening = max(_MIN_DIRECTIONS - int(is_small.sum()), 0) // 2
        return View(in_view & maximum_filter1d(is_small, 2 * widening + 1, mode="wrap"))


def _bins_of_rays(T_base_sensor: FloatArray, directions_sensor: FloatArray) -> IntArray:
    """The bins into which (N, 3) rays point, apart from the steep ones."""
    stride = 1 + len(directions_sensor) // _MAX_RAYS
    x, y, z = T_base_sensor[:3, :3] @ directions_sensor[::stride].T
    return _bin_of(np.arctan2(y, x)[np.abs(z) < _MAX_ELEVATION_SINE])


def _without_gaps(is_set: BoolArray, width: int) -> BoolArray:
    """The (_BINS,) mask, with its gaps of fewer than `width` bins filled."""
    widened = maximum_filter1d(is_set, width, mode="wrap")
    return np.asarray(minimum_filter1d(widened, width, mode="wrap"))


def _bin_of(azimuths: FloatArray) -> IntArray:
    return np.floor(azimuths * (_BINS / math.tau)).astype(int) % _BINS


def _in_any_sector(
    points: FloatArray, poses: FloatArray, is_seen: BoolArray, reaches: FloatArray
) -> BoolArray:
    """(N,) for (N, 2) points, and M sectors with (M, 3) poses, (M, _BINS) bins and (M,) reaches."""
    x, y = points[:, 0] - poses[:, :1], points[:, 1] - poses[:, 1:2]
    bins = _bin_of(np.arctan2(y, x) - poses[:, 2:])
    is_inside = np.take_along_axis(is_seen, bins, axis=1) & (x**2 + y**2 <= reaches[:, None] ** 2)
    return np.asarray(is_inside.any(axis=0))
