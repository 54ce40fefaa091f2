"""Simulated range sensors and wheel odometry."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.rays import pixel_directions
from steap_ros.messages.readings import DepthImage, RangeReading, Scan
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.physics import Physics

_SCALE_ERROR = 0.02
_YAW_DRIFT = 0.01  # radians a metre
_WALK = 0.005  # metres or radians, after one of either


def beam_angles(sensor: Sensor) -> FloatArray:
    """(width,) radians. A full circle does not repeat its first beam."""
    return np.linspace(-sensor.fov / 2, sensor.fov / 2, sensor.width, endpoint=sensor.fov < 6.28)


def intrinsics(sensor: Sensor) -> Intrinsics:
    """fx, fy, cx, cy in pixels."""
    focal = sensor.width / 2 / math.tan(sensor.fov / 2)
    return Intrinsics(focal, focal, (sensor.width - 1) / 2, (sensor.height - 1) / 2)


def make_reading(sensor: Sensor, stamp: float, values: FloatArray) -> RangeReading:
    """From (width,) ranges or (height, width) depths in metres: inf for too far, -inf for too near."""
    if sensor.kind == "laser":
        return RangeReading.of(
            stamp, sensor.frame, Scan(values, beam_angles(sensor), *sensor.range)
        )
    return RangeReading.of(stamp, sensor.frame, DepthImage(values, intrinsics(sensor)))


def read(
    physics: Physics,
    sensor: Sensor,
    T_map_sensor: FloatArray,
    groups: tuple[int, ...],
    n_cam: float,
    rng: np.random.Generator,
    stamp: float = 0.0,
) -> RangeReading:
    """Cast the sensor's rays, and add Gaussian noise of `n_cam` per metre to their inverse ranges."""
    if sensor.kind == "laser":
        angles = beam_angles(sensor)
        directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    else:
        directions = pixel_directions((sensor.height, sensor.width), intrinsics(sensor))
    near, far = sensor.range
    ranges = physics.cast(T_map_sensor, directions, 1 / max(1 / far - 4 * n_cam, 0.02), groups)
    inverse = 1 / np.maximum(ranges, 1e-6) + rng.normal(0, n_cam, len(ranges))
    values = np.where(inverse >= 1 / far, 1 / np.maximum(inverse, 1 / far), math.inf)
    values[values < near] = -math.inf
    if sensor.kind == "depth":
        values = (values * directions[:, 2]).reshape(sensor.height, sensor.width)
    return make_reading(sensor, stamp, values.astype(np.float32))


class WheelOdometry:
    """Starts at zero. Each axis is 2% too long or too short, the heading drifts, and all of it wanders."""

    def __init__(self, T_map_base: FloatArray, rng: np.random.Generator) -> None:
        self.T_odom_base = np.zeros(3)
        self.twist = np.zeros(3)
        self._T_map_base, self._rng = T_map_base, rng
        self._scale = 1 + _SCALE_ERROR * rng.choice((-1, 1), 3)
        self._drift = _YAW_DRIFT * rng.choice((-1, 1))

    def update(self, T_map_base: FloatArray, seconds: float, slid: FloatArray) -> None:
        """Follow the true pose over `seconds`, but for the (3,) motion that the base `slid`."""
        motion = se2.between(self._T_map_base, T_map_base) - slid
        distance = math.hypot(motion[0], motion[1])
        motion = motion * self._scale + self._rng.normal(
            0, _WALK * math.sqrt(distance + abs(motion[2])), 3
        )
        motion[2] += self._drift * distance
        self._T_map_base, self.T_odom_base, self.twist = (
            T_map_base,
            se2.compose(self.T_odom_base, motion),
            motion / seconds,
        )
