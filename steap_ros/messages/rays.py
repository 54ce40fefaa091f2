"""Rays: the form in which mapping, localization and the stop zone use any range sensor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import BoolArray, Float32Array, FloatArray, IntArray
from steap_ros.geometry import se3
from steap_ros.messages import ray_kernels
from steap_ros.messages.intrinsics import Intrinsics

# Noise is the standard deviation of inverse range.
# Of a laser's range_max, which some drivers give for no return, in single precision.
MAX_RETURN_SHARE = 1 - 1e-6

_MIN_NOISE = 0.001  # 1/m
_MIN_FAR_NOISE = 0.0003  # 1/m
_DEFAULT_NOISE = 0.005  # 1/m, where it cannot be measured
_NOISE_ROWS = 10  # Noise is measured on about this many rows of an image.
_MIN_NOISE_SAMPLES = 10
# Quantiles of the absolute value of a standard normal variable.
_HALF_NORMAL_MEDIAN = 0.6745
_HALF_NORMAL_20_PERCENT = 0.2533
_LOG_MEDIAN_SIGMA = 1.5  # of the log of the median of N overlapping curvatures, times sqrt(N)
_SIGNIFICANT_SIGMAS = 3.0

_BODY_PADDING = 0.04  # metres added to the radius of the robot's spheres


@dataclass(frozen=True, eq=False)
class Rays:
    """The valid rays of one reading, from the origin of the sensor's frame."""

    directions: FloatArray  # (N, 3) unit vectors
    ranges: FloatArray  # (N,) metres; inf where nothing came back from within `max_range`
    max_range: float  # the sensor's maximum range, in metres
    noise: float  # the standard deviation of inverse range, in 1/m
    # The same for the far returns, where it is less: a laser's error hardly grows with range.
    far_noise: float | None = None
    # The standard deviation of a range in metres, for a scan that shows it not to grow with range.
    range_noise: float = math.inf

    @classmethod
    def from_scan(
        cls, ranges: NDArray[np.floating], angles: FloatArray, range_min: float, range_max: float
    ) -> "Rays":
        """The rays of a planar scan: (N,) metres at (N,) radians about z.

        As in REP 117, NaN and -inf are invalid, and inf means that nothing is within range.
        """
        is_open = ranges > MAX_RETURN_SHARE * range_max
        limited: FloatArray = np.where(is_open, math.inf, ranges.astype(float))
        valid = (limited >= range_min) & (limited > 0)
        noise = _estimate_noise(limited, valid)
        far_noise = _estimate_noise(limited, valid, far=True)
        range_noise = _estimate_range_noise(limited, valid)
        directions = beam_directions(angles)[valid]
        return cls(directions, limited[valid], range_max, noise, far_noise, range_noise)

    @classmethod
    def from_depth(cls, depth: NDArray[np.floating], intrinsics: Sequence[float]) -> "Rays":
        """The rays of (height, width) depths in metres, seen by a camera with (fx, fy, cx, cy).

        Zero, NaN and -inf are invalid. An image does not say how far its camera sees, so
        `max_range` is the range of its farthest return.
        """
        return DepthRays(depth, Intrinsics(*intrinsics))

    @classmethod
    def from_points(cls, points_sensor: NDArray[np.floating]) -> "Rays":
        """The rays to (N, 3) points. Their order is unknown, so the noise cannot be measured."""
        with np.errstate(invalid="ignore"):  # A cloud may hold signalling NaNs.
            points_sensor = points_sensor.astype(float)
        ranges = np.sqrt(np.einsum("ij,ij->i", points_sensor, points_sensor))
        valid = np.isfinite(ranges) & (ranges > 0)
        directions = np.ascontiguousarray(points_sensor[valid] / ranges[valid, None])
        max_range = float(ranges[valid].max(initial=0.0))
        return cls(directions, ranges[valid], max_range, _DEFAULT_NOISE, _MIN_NOISE)

    def select(self, which: BoolArray | IntArray | slice) -> "Rays":
        """The rays that a mask, a list of indices or a slice picks."""
        noises = self.noise, self.far_noise, self.range_noise
        return Rays(self.directions[which], self.ranges[which], self.max_range, *noises)

    def subsampled(self, max_count: int) -> "Rays":
        """A random sample of at most `max_count` rays, which is the same for the same input."""
        count = len(self.ranges)
        if count <= max_count:
            return self
        chosen = np.random.default_rng(0).choice(count, max_count, replace=False)
        return self.select(np.sort(chosen))

    def without_self_hits(self, spheres_map: FloatArray, T_map_sensor: FloatArray) -> "Rays":
        """The rays that do not end on the robot itself, given its (S, 4) spheres."""
        spheres_sensor = _padded_spheres(spheres_map, T_map_sensor)
        keep = np.empty(len(self.ranges), dtype=bool)
        ray_kernels.mark_outside_spheres(self.directions, self.ranges, spheres_sensor, keep)
        return self.select(keep)


class DepthRays(Rays):
    """Rays that keep their depth image.

    Mapping needs only the image, so `directions` and `ranges` are computed on first use.
    """

    depth: Float32Array  # (height, width) metres; valid where above zero
    intrinsics: Intrinsics
    max_depth: float  # the greatest depth of a return, as `max_range` is the greatest range

    def __init__(self, depth: NDArray[np.floating], intrinsics: Intrinsics) -> None:
        image = np.ascontiguousarray(depth, dtype=np.float32)
        secants = pixel_secants(image.shape, intrinsics)

        column_maxima = np.zeros((2, image.shape[1]), np.float32)
        ray_kernels.find_column_maxima(image, secants, column_maxima[0], column_maxima[1])
        max_depth, max_range = column_maxima.max(axis=1, initial=0).tolist()

        rows = slice(None, None, 1 + len(image) // _NOISE_ROWS)
        sampled_ranges = (image[rows] * secants[rows]).ravel()
        noise = _estimate_noise(sampled_ranges, sampled_ranges > 0)

        # The dataclass is frozen, so its fields cannot be assigned.
        vars(self).update(
            depth=image,
            intrinsics=intrinsics,
            max_depth=max_depth,
            max_range=max_range,
            noise=noise,
        )

    @cached_property
    def directions(self) -> FloatArray:
        all_directions = pixel_directions(self.depth.shape, self.intrinsics)
        return all_directions.compress(self.depth.ravel() > 0, axis=0)

    @cached_property
    def ranges(self) -> FloatArray:
        all_ranges = self.depth * pixel_secants(self.depth.shape, self.intrinsics)
        return all_ranges[self.depth > 0].astype(float)

    def without_self_hits(self, spheres_map: FloatArray, T_map_sensor: FloatArray) -> "Rays":
        # The copy keeps the max_range and the noise of the whole image, so it skips __init__.
        rays = object.__new__(DepthRays)
        vars(rays).update(
            depth=self.depth.copy(),
            intrinsics=self.intrinsics,
            max_depth=self.max_depth,
            max_range=self.max_range,
            noise=self.noise,
        )
        fx, fy, cx, cy = self.intrinsics
        height, width = self.depth.shape
        column_slopes = (np.arange(width) - cx) / fx
        row_slopes = (np.arange(height) - cy) / fy
        spheres_sensor = _padded_spheres(spheres_map, T_map_sensor)
        ray_kernels.clear_inside_spheres(rays.depth, column_slopes, row_slopes, spheres_sensor)
        return rays


def beam_directions(angles: FloatArray) -> FloatArray:
    """The (N, 3) unit vectors of a laser's beams at (N,) radians about z."""
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])


@lru_cache(maxsize=4)
def pixel_directions(shape: tuple[int, ...], intrinsics: Intrinsics) -> FloatArray:
    """The (height * width, 3) unit vectors of the pixels in the optical frame, row by row."""
    fx, fy, cx, cy = intrinsics
    row, column = np.indices(shape).reshape(2, -1)
    directions = np.column_stack([(column - cx) / fx, (row - cy) / fy, np.ones(len(row))])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


@lru_cache(maxsize=4)
def pixel_secants(shape: tuple[int, ...], intrinsics: Intrinsics) -> Float32Array:
    """The (height, width) ratios of each pixel's range to its depth."""
    return (1 / pixel_directions(shape, intrinsics)[:, 2]).astype(np.float32).reshape(shape)


def _padded_spheres(spheres_map: FloatArray, T_map_sensor: FloatArray) -> FloatArray:
    """The (S, 4) spheres in the sensor's frame, each a little larger."""
    T_sensor_map = np.linalg.inv(T_map_sensor).astype(float)
    centres = se3.apply(T_sensor_map, spheres_map[:, :3])
    return np.ascontiguousarray(np.column_stack([centres, spheres_map[:, 3] + _BODY_PADDING]))


def _estimate_noise(ranges: NDArray[np.floating], valid: BoolArray, far: bool = False) -> float:
    """The standard deviation of inverse range in 1/m, from the (N,) ranges of neighbouring rays.

    On a flat surface inverse range is almost linear from ray to ray, so its second difference is
    noise, with a variance of (1 + 4 + 1) sigma^2. With `far`, only the farther half counts.
    """
    inverse = 1 / np.where(valid & np.isfinite(ranges), ranges, math.nan)
    curvatures = np.abs(np.diff(inverse, n=2)) if len(inverse) > 2 else np.empty(0)
    usable = np.isfinite(curvatures)
    if far and usable.sum() >= 2 * _MIN_NOISE_SAMPLES:
        # The sum of three rays' noise is independent of their second difference, so choosing by
        # it adds no bias.
        nearness = inverse[:-2] + inverse[1:-1] + inverse[2:]
        usable &= nearness <= np.median(nearness[usable])
    curvatures = curvatures[usable]
    if len(curvatures) < _MIN_NOISE_SAMPLES:
        return _DEFAULT_NOISE
    if far:
        # Far away among chair legs even the median is due to edges, so take a lower quantile.
        sigma = np.quantile(curvatures, 0.2) / _HALF_NORMAL_20_PERCENT
    else:
        sigma = np.median(curvatures) / _HALF_NORMAL_MEDIAN
    return max(float(sigma) / math.sqrt(6), _MIN_FAR_NOISE if far else _MIN_NOISE)


def _estimate_range_noise(ranges: FloatArray, valid: BoolArray) -> float:
    """The standard deviation of a range in metres, or inf if it may grow as the square of range.

    It does for a sensor that triangulates. For one that times its pulses it stays the same, so that
    the inverse ranges of the farther half of the (N,) `ranges` are clearly the smoother ones.
    """
    inverse = 1 / np.where(valid & np.isfinite(ranges), ranges, math.nan)
    nearness = (inverse[:-2] + inverse[1:-1] + inverse[2:]) / 3
    half = int(np.isfinite(nearness).sum()) // 2
    if half < _MIN_NOISE_SAMPLES:
        return math.inf
    order = np.argsort(nearness)[: 2 * half].reshape(2, half)  # NaN is sorted last.
    curvatures = np.abs(np.diff(inverse, n=2))[order]
    far, near = np.sort(curvatures)[:, half // 2]
    if not far < near * math.exp(-_SIGNIFICANT_SIGMAS * _LOG_MEDIAN_SIGMA * math.sqrt(2 / half)):
        return math.inf
    in_metres = np.sort(curvatures[0] / nearness[order[0]] ** 2)[half // 2]
    return float(in_metres) / _HALF_NORMAL_MEDIAN / math.sqrt(6)
