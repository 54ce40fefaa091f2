"""Simulated range sensors and wheel odometry."""

import math

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.rays import beam_directions, pixel_directions
from steap_ros.messages.readings import DepthImage, RangeReading, Scan
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.physics import Physics

_FULL_CIRCLE = 6.28  # radians, as a robot file may round it
# Noise can bring a surface from beyond the maximum range into it, so rays are cast this many
# standard deviations further, but never beyond the inverse of the second number.
_NOISE_SIGMAS = 4
_MIN_INVERSE_RANGE = 0.02  # 1/m

_ODOMETRY_SCALE_ERROR = 0.02
_ODOMETRY_YAW_DRIFT = 0.01  # radians a metre
_ODOMETRY_RANDOM_WALK = 0.005  # metres or radians, after one of either


def beam_angles(sensor: Sensor) -> FloatArray:
    """A laser's (width,) angles in radians. A full circle does not repeat its first beam."""
    half_fov = sensor.fov / 2
    return np.linspace(-half_fov, half_fov, sensor.width, endpoint=sensor.fov < _FULL_CIRCLE)


def intrinsics(sensor: Sensor) -> Intrinsics:
    """A depth camera's intrinsics, with square pixels and the principal point in the middle."""
    focal_length = sensor.width / 2 / math.tan(sensor.fov / 2)
    return Intrinsics(focal_length, focal_length, (sensor.width - 1) / 2, (sensor.height - 1) / 2)


def make_reading(
    sensor: Sensor, stamp: float, values: NDArray[np.number], time_increment: float = 0.0
) -> RangeReading:
    """The reading of a laser's (width,) ranges or a camera's (height, width) depths, in metres.

    A value is inf where the surface is too far, and -inf where it is too near.
    """
    measured = values.astype(np.float32, copy=False)
    if sensor.kind == "depth":
        return RangeReading.of(stamp, sensor.frame, DepthImage(measured, intrinsics(sensor)))
    scan = Scan(measured, beam_angles(sensor), *sensor.range, time_increment)
    return RangeReading.of(stamp, sensor.frame, scan)


def cast_range(sensor: Sensor, n_cam: float) -> float:
    """How many metres the sensor's rays have to be cast."""
    _, range_max = sensor.range
    return 1 / max(1 / range_max - _NOISE_SIGMAS * n_cam, _MIN_INVERSE_RANGE)


def noisy_ranges(
    sensor: Sensor, true_ranges: FloatArray, n_cam: float, rng: np.random.Generator
) -> FloatArray:
    """What the sensor measures of (N,) true ranges in metres."""
    return _measure_ranges(sensor, 1 / np.maximum(true_ranges, 1e-6), n_cam, rng)


def read(
    physics: Physics,
    sensor: Sensor,
    T_map_sensor: FloatArray,
    groups: tuple[int, ...],
    n_cam: float,
    rng: np.random.Generator,
    stamp: float = 0.0,
) -> RangeReading:
    """Cast the sensor's rays at the geom `groups`, with noise of `n_cam` 1/m on inverse range."""
    if sensor.kind == "laser":
        directions = beam_directions(beam_angles(sensor))
    else:
        directions = pixel_directions((sensor.height, sensor.width), intrinsics(sensor))
    true_ranges = physics.cast_rays(T_map_sensor, directions, cast_range(sensor, n_cam), groups)
    values = noisy_ranges(sensor, true_ranges, n_cam, rng)
    if sensor.kind == "depth":
        values = (values * directions[:, 2]).reshape(sensor.height, sensor.width)
    return make_reading(sensor, stamp, values)


def noisy_reading(
    sensor: Sensor,
    stamp: float,
    exact_values: NDArray[np.number],
    n_cam: float,
    rng: np.random.Generator,
) -> RangeReading:
    """Give Gazebo's exact ranges or depths the same noise and range limits as `read` applies."""
    cosines = np.ones(sensor.width)  # each ray's value over its range
    if sensor.kind == "depth":
        shape = (sensor.height, sensor.width)
        cosines = pixel_directions(shape, intrinsics(sensor))[:, 2].reshape(shape)
    if exact_values.shape != cosines.shape:
        raise InputError(
            f"Gazebo's sensor has the shape {exact_values.shape}, "
            f"but the robot file's has {cosines.shape}"
        )
    hit = np.isfinite(exact_values) & (exact_values > 0)
    ranges = _measure_ranges(sensor, cosines / np.where(hit, exact_values, 1.0), n_cam, rng)
    return make_reading(sensor, stamp, np.where(hit, ranges * cosines, exact_values))


def _measure_ranges(
    sensor: Sensor, inverse_ranges: FloatArray, n_cam: float, rng: np.random.Generator
) -> FloatArray:
    """The ranges after Gaussian noise on their inverses: inf if too far, and -inf if too near."""
    range_min, range_max = sensor.range
    noisy = inverse_ranges + rng.normal(0, n_cam, inverse_ranges.shape)
    ranges = np.where(noisy >= 1 / range_max, 1 / np.maximum(noisy, 1 / range_max), math.inf)
    ranges[ranges < range_min] = -math.inf
    return ranges


class WheelOdometry:
    """Odometry that starts at zero, with the errors of real wheels.

    Each axis is 2% too long or too short, the heading drifts, and a random walk is added.
    """

    def __init__(self, T_map_base: FloatArray, rng: np.random.Generator) -> None:
        self.T_odom_base = np.zeros(3)
        self.twist = np.zeros(3)  # in the base's frame
        self._T_map_base = T_map_base
        self._rng = rng
        self._scale = 1 + _ODOMETRY_SCALE_ERROR * rng.choice((-1, 1), 3)
        self._yaw_drift = _ODOMETRY_YAW_DRIFT * rng.choice((-1, 1))

    def update(self, T_map_base: FloatArray, seconds: float, slip: FloatArray) -> None:
        """Follow the base to its true (3,) pose. The wheels do not notice the (3,) `slip`."""
        rolled = se2.between(self._T_map_base, T_map_base) - slip
        distance = math.hypot(rolled[0], rolled[1])
        sigma = _ODOMETRY_RANDOM_WALK * math.sqrt(distance + abs(rolled[2]))
        measured = rolled * self._scale + self._rng.normal(0, sigma, 3)
        measured[2] += self._yaw_drift * distance
        self._T_map_base = T_map_base
        self.T_odom_base = se2.compose(self.T_odom_base, measured)
        self.twist = measured / seconds
