"""How well the robot's sensors would localize its tool, predicted from the map.

A camera that faces a bare wall cannot confirm an arrival, so such placements are best avoided.
"""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.mapping.fields.distance_field import DistanceField, Map, sample_distances
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT, Robot
from steap_ros.robot.robot_file import Sensor

_RAY_COLUMNS = 14
_RAY_ROWS = 4
_MARCHING_STEPS = 24
_ENOUGH_INFORMATION = 0.04  # the fraction of the rays that should constrain the worst direction
_FULL_WEIGHT_RANGE = 3.0  # metres. A farther return counts less, in inverse square.
_MIN_RANGE = 1e-3  # metres, so as not to divide by zero
_PRIOR_INFORMATION = 1e-6  # keeps the matrix invertible


def unobservability(robot: Robot, world: Map, configurations: FloatArray) -> FloatArray:
    """(N,) scores of (N, d) configurations: 0 if each sensor sees enough, up to 1 if none does."""
    sensors = robot.description.sensors
    if robot.is_fixed or not sensors:
        return np.zeros(len(configurations))
    tool_xy = np.array([robot.T_map_link(robot.tool, one)[:2, 3] for one in configurations])
    information = [
        _weakest_information(sensor, robot, world, configurations, tool_xy) for sensor in sensors
    ]
    return np.mean(np.maximum(1 - np.array(information) / _ENOUGH_INFORMATION, 0), axis=0)


def _weakest_information(
    sensor: Sensor, robot: Robot, world: Map, configurations: FloatArray, tool_xy: FloatArray
) -> FloatArray:
    """The (N,) information on the tool's position along its worst direction, for each ray cast.

    It is that of point-to-plane matching, with the yaw marginalized.
    """
    field = world.surfaces
    resolution = world.grid.resolution
    min_range, max_range = sensor.range

    # Sphere tracing: each ray advances by the distance to the nearest surface.
    T_map_sensor = np.array([robot.T_map_link(sensor.frame, one) for one in configurations])
    directions = _ray_directions(sensor) @ T_map_sensor[:, :3, :3].swapaxes(1, 2)
    origins = T_map_sensor[:, None, :3, 3]
    ranges = np.zeros(directions.shape[:2])
    for _ in range(_MARCHING_STEPS):
        points = origins + directions * ranges[..., None]
        gaps = _distances_at(field, points)
        ranges = np.minimum(ranges + np.maximum(gaps, 0), max_range)
    hits = (gaps < resolution) & (ranges > min_range) & (points[..., 2] > MIN_OBSTACLE_HEIGHT)

    # The Jacobian of each point's distance, for a motion in x and y and a turn about the tool.
    normal_x, normal_y = (
        (_distances_at(field, points + step) - _distances_at(field, points - step))
        / (2 * resolution)
        for step in resolution * np.eye(2, 3)
    )
    from_tool = points[..., :2] - tool_xy[:, None]
    by_yaw = from_tool[..., 0] * normal_y - from_tool[..., 1] * normal_x
    jacobians = np.stack([normal_x, normal_y, by_yaw], axis=2)
    weights = hits * np.minimum(_FULL_WEIGHT_RANGE / np.maximum(ranges, _MIN_RANGE), 1) ** 2
    jacobians *= weights[..., None]

    ray_count = ranges.shape[1]
    information = jacobians.swapaxes(1, 2) @ jacobians / ray_count + _PRIOR_INFORMATION * np.eye(3)
    position_covariance = np.linalg.inv(information)[:, :2, :2]
    return 1 / np.linalg.eigvalsh(position_covariance)[:, -1]


def _distances_at(field: DistanceField, points: FloatArray) -> FloatArray:
    """The field's values at (..., 3) points."""
    return sample_distances(field, points.reshape(-1, 3)).reshape(points.shape[:-1])


def _ray_directions(sensor: Sensor) -> FloatArray:
    """(R, 3) unit vectors in the sensor's frame, spread over its field of view."""
    if sensor.kind == "laser":
        angles = np.linspace(-sensor.fov / 2, sensor.fov / 2, _RAY_COLUMNS * _RAY_ROWS)
        return np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    half_width = math.tan(sensor.fov / 2)
    u, v = np.meshgrid(
        np.linspace(-half_width, half_width, _RAY_COLUMNS),
        np.linspace(-half_width, half_width, _RAY_ROWS) * sensor.height / sensor.width,
    )
    rays = np.column_stack([u.ravel(), v.ravel(), np.ones(u.size)])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)
