"""What every range sensor comes down to."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from steap_ros.compiled import Array, leaf
from steap_ros.geometry import se3

_LEAST_NOISE = 0.001  # 1/m
_CLOUD_NOISE = 0.005  # A cloud's order is unknown, so its noise cannot be measured.
_BODY_PADDING = 0.04  # metres


@dataclass(frozen=True, eq=False)
class Rays:
    """One reading, in the sensor's frame. Invalid rays have been dropped."""

    directions: Array  # (N, 3) unit vectors
    ranges: Array  # (N,) metres; inf where nothing came back from within `reach`
    reach: float  # metres
    noise: float  # the standard deviation of inverse range, 1/m

    @classmethod
    def from_scan(cls, ranges: Array, angles: Array, range_min: float, range_max: float) -> "Rays":
        """From a planar scan about z. As in REP 117, NaN and -inf are invalid."""
        ranges = np.where(ranges > range_max, math.inf, ranges.astype(float))
        valid = (ranges >= range_min) & (ranges > 0)
        directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
        return cls(directions[valid], ranges[valid], range_max, _noise(ranges, valid))

    @classmethod
    def from_depth(cls, depth: Array, intrinsics: tuple[float, float, float, float]) -> "Rays":
        """From (height, width) metres along the optical z, and (fx, fy, cx, cy). Zero is invalid too.

        An image does not say how far its camera sees, so that is taken to be its farthest return.
        """
        directions = pixel_directions(depth.shape, intrinsics)
        ranges = depth.ravel() / directions[:, 2]
        valid = ranges > 0
        reach = float(ranges[np.isfinite(ranges)].max(initial=0.0))
        return cls(directions[valid], ranges[valid], reach, _noise(ranges, valid))

    @classmethod
    def from_points(cls, points_sensor: Array) -> "Rays":
        """From an (N, 3) cloud."""
        ranges = np.linalg.norm(points_sensor.astype(float), axis=1)
        valid = np.isfinite(ranges) & (ranges > 0)
        directions = np.ascontiguousarray(points_sensor[valid] / ranges[valid, None])
        return cls(directions, ranges[valid], float(ranges[valid].max(initial=0.0)), _CLOUD_NOISE)

    def select(self, which: Array) -> "Rays":
        """The rays that a mask or a list of indices picks."""
        return replace(self, directions=self.directions[which], ranges=self.ranges[which])

    def thinned(self, most: int) -> "Rays":
        """At most `most` rays, the same ones for the same input."""
        if len(self.ranges) <= most:
            return self
        return self.select(np.sort(np.random.default_rng(0).choice(len(self.ranges), most, replace=False)))

    def outside(self, balls_map: Array, T_map_sensor: Array) -> "Rays":
        """Without the rays that end on the robot itself, given its (S, 4) spheres."""
        balls_sensor = np.column_stack([se3.apply(np.linalg.inv(T_map_sensor), balls_map[:, :3]), balls_map[:, 3]])
        keep = np.empty(len(self.ranges), dtype=bool)
        _mark_outside(self.directions, self.ranges, np.ascontiguousarray(balls_sensor), keep)
        return self.select(keep)


@lru_cache(maxsize=4)
def pixel_directions(shape: tuple[int, ...], intrinsics: tuple[float, float, float, float]) -> Array:
    """(height * width, 3) unit vectors in the optical frame, row by row."""
    fx, fy, cx, cy = intrinsics
    row, column = np.indices(shape).reshape(2, -1)
    directions = np.column_stack([(column - cx) / fx, (row - cy) / fy, np.ones(len(row))])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _noise(ranges: Array, valid: Array) -> float:
    """On a flat surface inverse range is almost linear from ray to ray, so what bends it is noise."""
    inverse = 1 / np.where(valid & np.isfinite(ranges), ranges, math.nan)
    bends = np.abs(np.diff(inverse, n=2)) if len(inverse) > 2 else np.empty(0)
    bends = bends[np.isfinite(bends)]
    if len(bends) < 10:
        return _CLOUD_NOISE
    return max(1.4826 * float(np.median(bends)) / math.sqrt(6), _LEAST_NOISE)


@leaf
def _mark_outside(directions: Array, ranges: Array, balls: Array, keep: Array) -> None:
    farthest = 0.0
    for ball in balls:
        farthest = max(farthest, math.sqrt(ball[0] ** 2 + ball[1] ** 2 + ball[2] ** 2) + ball[3] + _BODY_PADDING)
    for i in range(len(ranges)):
        keep[i] = True
        if ranges[i] < farthest:
            x, y, z = directions[i, 0] * ranges[i], directions[i, 1] * ranges[i], directions[i, 2] * ranges[i]
            for ball in balls:
                if (x - ball[0]) ** 2 + (y - ball[1]) ** 2 + (z - ball[2]) ** 2 < (ball[3] + _BODY_PADDING) ** 2:
                    keep[i] = False
                    break
