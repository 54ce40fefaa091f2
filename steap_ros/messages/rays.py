"""What every range sensor comes down to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.geometry import se3
from steap_ros.messages.intrinsics import Intrinsics

_MIN_NOISE, _MIN_FAR_NOISE = 0.001, 0.0003  # 1/m
_CLOUD_NOISE = 0.005  # A cloud's order is unknown, so its noise cannot be measured.
_BODY_PADDING = 0.04  # metres
_NOISE_ROWS = 10  # Noise is measured on about this many rows of an image.


@dataclass(frozen=True, eq=False)
class Rays:
    """One reading, in the sensor's frame. Invalid rays have been dropped."""

    directions: FloatArray  # (N, 3) unit vectors
    ranges: FloatArray  # (N,) metres; inf where nothing came back from within `reach`
    reach: float  # metres
    noise: float  # the standard deviation of inverse range, 1/m
    far_noise: float | None = (
        None  # that of the far returns, where it is less: a laser's error hardly grows with range
    )

    @classmethod
    def from_scan(
        cls, ranges: FloatArray, angles: FloatArray, range_min: float, range_max: float
    ) -> "Rays":
        """From a planar scan about z. As in REP 117, NaN and -inf are invalid."""
        ranges = np.where(ranges > range_max, math.inf, ranges.astype(float))
        valid = (ranges >= range_min) & (ranges > 0)
        directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
        return cls(
            directions[valid],
            ranges[valid],
            range_max,
            _noise(ranges, valid),
            _noise(ranges, valid, far=True),
        )

    @classmethod
    def from_depth(cls, depth: FloatArray, intrinsics: Sequence[float]) -> "Rays":
        """From (height, width) metres along the optical z, and (fx, fy, cx, cy). Zero is invalid too.

        An image does not say how far its camera sees, so that is taken to be its farthest return.
        """
        return DepthRays(depth, Intrinsics(*intrinsics))

    @classmethod
    def from_points(cls, points_sensor: FloatArray) -> "Rays":
        """From an (N, 3) cloud."""
        ranges = np.linalg.norm(points_sensor.astype(float), axis=1)
        valid = np.isfinite(ranges) & (ranges > 0)
        directions = np.ascontiguousarray(points_sensor[valid] / ranges[valid, None])
        return cls(
            directions,
            ranges[valid],
            float(ranges[valid].max(initial=0.0)),
            _CLOUD_NOISE,
            _MIN_NOISE,
        )

    def select(self, which: FloatArray) -> "Rays":
        """The rays that a mask or a list of indices picks."""
        return Rays(
            self.directions[which], self.ranges[which], self.reach, self.noise, self.far_noise
        )

    def thinned(self, most: int) -> "Rays":
        """At most `most` rays, the same ones for the same input."""
        if len(self.ranges) <= most:
            return self
        return self.select(
            np.sort(np.random.default_rng(0).choice(len(self.ranges), most, replace=False))
        )

    def outside(self, balls_map: FloatArray, T_map_sensor: FloatArray) -> "Rays":
        """Without the rays that end on the robot itself, given its (S, 4) spheres."""
        keep = np.empty(len(self.ranges), dtype=bool)
        _mark_outside(self.directions, self.ranges, _padded(balls_map, T_map_sensor), keep)
        return self.select(keep)


class DepthRays(Rays):
    """Rays that keep their image. Mapping needs no more, so the rest is worked out only when it is asked for."""

    depth: FloatArray  # (height, width) float32 metres; valid where above zero
    intrinsics: Intrinsics
    deepest: float  # the greatest depth of a return, as `reach` is the greatest range

    def __init__(self, depth: FloatArray, intrinsics: Intrinsics) -> None:
        depth = np.ascontiguousarray(depth, dtype=np.float32)
        secants, rows = (
            pixel_secants(depth.shape, intrinsics),
            slice(None, None, 1 + len(depth) // _NOISE_ROWS),
        )
        sample, farthest = (
            (depth[rows] * secants[rows]).ravel(),
            np.zeros((2, depth.shape[1]), np.float32),
        )
        _find_farthest(depth, secants, farthest[0], farthest[1])
        deepest, reach = farthest.max(axis=1, initial=0).tolist()
        noise = _noise(sample, sample > 0)
        vars(self).update(
            depth=depth, intrinsics=intrinsics, deepest=deepest, reach=reach, noise=noise
        )

    @cached_property
    def directions(self) -> FloatArray:
        return pixel_directions(self.depth.shape, self.intrinsics).compress(
            self.depth.ravel() > 0, axis=0
        )

    @cached_property
    def ranges(self) -> FloatArray:
        return (self.depth * pixel_secants(self.depth.shape, self.intrinsics))[
            self.depth > 0
        ].astype(float)

    def outside(self, balls_map: FloatArray, T_map_sensor: FloatArray) -> "Rays":
        rays = object.__new__(DepthRays)
        kept = {name: vars(self)[name] for name in ("intrinsics", "deepest", "reach", "noise")}
        vars(rays).update(kept, depth=self.depth.copy())
        fx, fy, cx, cy = self.intrinsics
        across, down = (
            (np.arange(self.depth.shape[1]) - cx) / fx,
            (np.arange(self.depth.shape[0]) - cy) / fy,
        )
        _blank_inside(rays.depth, across, down, _padded(balls_map, T_map_sensor))
        return rays


def _padded(balls_map: FloatArray, T_map_sensor: FloatArray) -> FloatArray:
    """(S, 4) spheres in the sensor's frame, a little larger."""
    centres = se3.apply(np.linalg.inv(T_map_sensor), balls_map[:, :3])
    return np.ascontiguousarray(np.column_stack([centres, balls_map[:, 3] + _BODY_PADDING]))


@lru_cache(maxsize=4)
def pixel_secants(shape: tuple[int, ...], intrinsics: Intrinsics) -> FloatArray:
    """(height, width) float32: each pixel's range over its depth."""
    return (1 / pixel_directions(shape, intrinsics)[:, 2]).astype(np.float32).reshape(shape)


@lru_cache(maxsize=4)
def pixel_directions(shape: tuple[int, ...], intrinsics: Intrinsics) -> FloatArray:
    """(height * width, 3) unit vectors in the optical frame, row by row."""
    fx, fy, cx, cy = intrinsics
    row, column = np.indices(shape).reshape(2, -1)
    directions = np.column_stack([(column - cx) / fx, (row - cy) / fy, np.ones(len(row))])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _noise(ranges: FloatArray, valid: FloatArray, far: bool = False) -> float:
    """On a flat surface inverse range is almost linear from ray to ray, so what bends it is noise."""
    inverse = 1 / np.where(valid & np.isfinite(ranges), ranges, math.nan)
    bends = np.abs(np.diff(inverse, n=2)) if len(inverse) > 2 else np.empty(0)
    usable = np.isfinite(bends)
    if far and usable.sum() >= 20:  # The sum of three rays' noise is independent of their bend.
        nearness = inverse[:-2] + inverse[1:-1] + inverse[2:]
        usable &= nearness <= np.median(nearness[usable])
    bends = bends[usable]
    if len(bends) < 10:
        return _CLOUD_NOISE
    # Quantiles of a half-normal distribution. Far away among chair legs, the median bend is no noise.
    sigma = np.quantile(bends, 0.2) / 0.2533 if far else np.median(bends) / 0.6745
    return max(float(sigma) / math.sqrt(6), _MIN_FAR_NOISE if far else _MIN_NOISE)


@leaf
def _mark_outside(
    directions: FloatArray, ranges: FloatArray, balls: FloatArray, keep: FloatArray
) -> None:
    farthest = 0.0
    for ball in balls:
        farthest = max(farthest, math.sqrt(ball[0] ** 2 + ball[1] ** 2 + ball[2] ** 2) + ball[3])
    for i in range(len(ranges)):
        keep[i] = True
        if ranges[i] < farthest:
            x, y, z = (
                directions[i, 0] * ranges[i],
                directions[i, 1] * ranges[i],
                directions[i, 2] * ranges[i],
            )
            for ball in balls:
                if (x - ball[0]) ** 2 + (y - ball[1]) ** 2 + (z - ball[2]) ** 2 < ball[3] ** 2:
                    keep[i] = False
                    break


@leaf
def _find_farthest(
    depth: FloatArray, secants: FloatArray, deepest: FloatArray, farthest: FloatArray
) -> None:
    """The greatest finite depth and range in each column."""
    for v in range(len(depth)):
        for u in range(depth.shape[1]):
            d = depth[v, u] if depth[v, u] < math.inf else np.float32(0)
            deepest[u] = d if d > deepest[u] else deepest[u]
            farthest[u] = d * secants[v, u] if d * secants[v, u] > farthest[u] else farthest[u]


@leaf
def _cut_by(slopes: FloatArray, aside: float, ahead: float, radius: float) -> tuple[int, int]:
    """The span of those rows or columns whose planes cut a ball."""
    first, end = len(slopes), 0
    for n in range(len(slopes)):
        if (aside - slopes[n] * ahead) ** 2 < radius**2 * (1 + slopes[n] ** 2):
            first, end = min(first, n), n + 1
    return first, end


@leaf
def _blank_inside(
    depth: FloatArray, across: FloatArray, down: FloatArray, balls: FloatArray
) -> None:
    for n in range(len(balls)):
        x, y, z, radius = balls[n, 0], balls[n, 1], balls[n, 2], balls[n, 3]
        if z > -radius:
            (left, right), (top, bottom) = (
                _cut_by(across, x, z, radius),
                _cut_by(down, y, z, radius),
            )
            for v in range(top, bottom):
                row, slopes = depth[v, left:right], across[left:right]
                for u in range(len(row)):
                    inside = (row[u] * slopes[u] - x) ** 2 + (row[u] * down[v] - y) ** 2 + (
                        row[u] - z
                    ) ** 2 < radius**2
                    row[u] = 0 if inside else row[u]
