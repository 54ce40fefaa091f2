"""The space that one reading of a range sensor shows to be empty."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from steap_ros.arrays import BoolArray, Float32Array, FloatArray
from steap_ros.compiled import inline, leaf
from steap_ros.messages.rays import Rays

# Directions are binned by elevation and azimuth.
_BIN_ANGLE = math.radians(0.75)
_AZIMUTH_BINS = round(2 * math.pi / _BIN_ANGLE)
_ELEVATION_BINS = _AZIMUTH_BINS // 2 + 1
# The rays within such an angle of a point decide whether it is seen through.
_MIN_WINDOW = 1.5 * _BIN_ANGLE  # radians
_MAX_WINDOW = 0.5  # radians

_MAX_LEVEL_SLOPE = 0.02  # the most that the rays of a level scan rise or fall, per metre
_SCAN_HALF_THICKNESS = 0.05  # metres above and below a level scan that it sees
_RANGE_SIGMAS = 3  # A ray shows free space up to this many standard deviations short of its end.
_MIN_RANGE = 1e-6  # metres; it stands in for zero, which has no inverse

# The bits for the sides of a point on which a ray passes.
_BELOW = 1
_ABOVE = 2
_RIGHT = 4
_LEFT = 8
_ALL_SIDES = _BELOW | _ABOVE | _RIGHT | _LEFT


class FreeSpace:
    """A reading placed in the map frame by its sensor's (4, 4) pose, and what it sees through."""

    def __init__(self, rays: Rays, T_map_sensor: FloatArray) -> None:
        self.rays = rays  # in the sensor's frame
        self._T_map_sensor = T_map_sensor
        # The (3,) origin and the (N, 3) directions are in the map frame.
        self.origin = T_map_sensor[:3, 3].copy()
        self.directions = np.ascontiguousarray(rays.directions @ T_map_sensor[:3, :3].T)
        # Whether it is a scan that is parallel to the floor.
        self.is_level = bool(np.abs(self.directions[:, 2]).max(initial=0.0) < _MAX_LEVEL_SLOPE)

    def returns_only(self) -> "FreeSpace":
        """The same reading, but a ray without a return shows no free space.

        Such a ray may have met something dark or shiny.
        """
        ranges = np.where(np.isfinite(self.rays.ranges), self.rays.ranges, _MIN_RANGE)
        return FreeSpace(replace(self.rays, ranges=ranges), self._T_map_sensor)

    def sees_through(self, points_map: FloatArray, margin: float) -> BoolArray:
        """Whether the reading shows that each of (N, 3) points is in empty space.

        Rays must pass on every side of the point, and all that pass within `margin` metres of it
        must go on for at least that far behind it.
        """
        result = np.zeros(len(points_map), dtype=bool)
        if len(result) and len(self.directions):
            ray_spacing = 2 * math.pi / len(self.directions) if self.is_level else 0.0
            min_window = max(ray_spacing, _MIN_WINDOW)
            _sees_through(self._range_image, points_map - self.origin, margin, min_window, result)
        return result

    @cached_property
    def _range_image(self) -> Float32Array:
        """The range that is surely free in each bin of direction, or inf where there is no ray.

        Its shape is (elevations, azimuths), with a single row for a level scan.
        """
        rays = self.rays
        ranges = np.minimum(rays.ranges, max(rays.max_range, _MIN_RANGE))
        free_ranges = 1 / (1 / ranges + _RANGE_SIGMAS * rays.noise)
        rows = 1 if self.is_level else _ELEVATION_BINS
        range_image = np.full((rows, _AZIMUTH_BINS), np.inf, dtype=np.float32)
        _fill_range_image(self.directions, free_ranges, range_image)
        return range_image


@inline
def _bin_of(x: float, y: float, z: float, rows: int) -> tuple[int, int]:
    """The row and the column of a direction in a range image that has this many rows."""
    row = 0
    if rows > 1:
        elevation = math.atan2(z, math.sqrt(x * x + y * y))
        row = int((elevation + math.pi / 2) / _BIN_ANGLE)
    return row, int((math.atan2(y, x) + math.pi) / _BIN_ANGLE) % _AZIMUTH_BINS


@leaf
def _fill_range_image(
    directions: FloatArray, ranges: FloatArray, range_image: Float32Array
) -> None:
    rows = len(range_image)
    for n in range(len(ranges)):
        row, column = _bin_of(directions[n, 0], directions[n, 1], directions[n, 2], rows)
        range_image[row, column] = min(range_image[row, column], ranges[n])


@leaf
def _sees_through(
    range_image: Float32Array,
    offsets: FloatArray,
    margin: float,
    min_window: float,
    result: BoolArray,
) -> None:
    """The test of `FreeSpace.sees_through`, for (N, 3) offsets from the sensor."""
    rows = len(range_image)
    for n in range(len(offsets)):
        x, y, z = offsets[n, 0], offsets[n, 1], offsets[n, 2]
        if rows == 1 and abs(z) > _SCAN_HALF_THICKNESS:
            continue
        distance = math.sqrt(x * x + y * y + z * z)
        window = min(max(margin / distance, min_window), _MAX_WINDOW)
        radius = math.ceil(window / _BIN_ANGLE)
        row, column = _bin_of(x, y, z, rows)
        shortest = math.inf
        sides = _BELOW | _ABOVE if rows == 1 else 0
        for u in range(max(row - radius, 0), min(row + radius + 1, rows)):
            for v in range(column - radius, column + radius + 1):
                free_range = range_image[u, (v + _AZIMUTH_BINS) % _AZIMUTH_BINS]
                if free_range < math.inf:
                    shortest = min(shortest, free_range)
                    sides |= _BELOW if u <= row else 0
                    sides |= _ABOVE if u >= row else 0
                    sides |= _RIGHT if v <= column else 0
                    sides |= _LEFT if v >= column else 0
        result[n] = sides == _ALL_SIDES and shortest > distance + margin
