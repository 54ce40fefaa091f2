"""How well the robot's sensors would place its tool. A camera that faces a bare wall cannot confirm an arrival."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.mapping.fields.distance_field import Field, Map, distances
from steap_ros.mapping.grid import FLOOR
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor

_ACROSS, _DOWN, _STEPS = 14, 4, 24  # rays, and steps along each
_ENOUGH = 0.04  # the share of the rays that should meet surfaces across the worst direction
_SHARP_WITHIN = 3.0  # metres


def unobservability(robot: Robot, world: Map, configurations: FloatArray) -> FloatArray:
    """(N,) for (N, d) configurations: 0 if each sensor sees enough, up to 1 if none does."""
    sensors = robot.description.sensors
    if robot.is_fixed or not sensors:
        return np.zeros(len(configurations))
    tool = np.array([robot.T_map_link(robot.tool, one)[:2, 3] for one in configurations])
    shares = [_worst_share(sensor, robot, world, configurations, tool) for sensor in sensors]
    return np.mean(np.maximum(1 - np.array(shares) / _ENOUGH, 0), axis=0)


def _worst_share(
    sensor: Sensor, robot: Robot, world: Map, configurations: FloatArray, tool: FloatArray
) -> FloatArray:
    T_map_sensor = np.array([robot.T_map_link(sensor.frame, one) for one in configurations])
    directions = _directions(sensor) @ T_map_sensor[:, :3, :3].swapaxes(1, 2)
    origins, ranges, field = (
        T_map_sensor[:, None, :3, 3],
        np.zeros(directions.shape[:2]),
        world.surfaces,
    )
    for _ in range(_STEPS):
        points = origins + directions * ranges[..., None]
        gaps = _at(field, points)
        ranges = np.minimum(ranges + np.maximum(gaps, 0), sensor.range[1])
    seen = (gaps < world.grid.resolution) & (ranges > sensor.range[0]) & (points[..., 2] > FLOOR)
    step = world.grid.resolution * np.eye(3)
    x, y = (
        (_at(field, points + e) - _at(field, points - e)) / (2 * world.grid.resolution)
        for e in step[:2]
    )
    lever = points[..., :2] - tool[:, None]
    rows = np.stack([x, y, lever[..., 0] * y - lever[..., 1] * x], axis=2)
    rows *= (seen * np.minimum(_SHARP_WITHIN / np.maximum(ranges, 1e-3), 1) ** 2)[..., None]
    information = rows.swapaxes(1, 2) @ rows / ranges.shape[1] + 1e-6 * np.eye(3)
    return 1 / np.linalg.eigvalsh(np.linalg.inv(information)[:, :2, :2])[:, -1]


def _at(field: Field, points: FloatArray) -> FloatArray:
    return distances(field, points.reshape(-1, 3)).reshape(points.shape[:-1])


def _directions(sensor: Sensor) -> FloatArray:
    """(R, 3) unit rays in the sensor's frame."""
    if sensor.kind == "laser":
        angles = np.linspace(-sensor.fov / 2, sensor.fov / 2, _ACROSS * _DOWN)
        return np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    half = math.tan(sensor.fov / 2)
    u, v = np.meshgrid(
        np.linspace(-half, half, _ACROSS),
        np.linspace(-half, half, _DOWN) * sensor.height / sensor.width,
    )
    rays = np.column_stack([u.ravel(), v.ravel(), np.ones(u.size)])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)
