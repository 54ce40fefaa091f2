"""Telling the returns that the map explains from those that it does not."""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray, Int8Array, IntArray
from steap_ros.compiled import leaf
from steap_ros.mapping.fields.distance_field import DistanceField, sample
from steap_ros.robot.model import MAX_BASE_TILT, MIN_OBSTACLE_HEIGHT
from steap_ros.sensors.free_space import FreeSpace

_RANGE_SIGMAS = 4.0  # along a ray, within which an obstacle explains its return
_POSE_SIGMAS = 3  # likewise for the error of the pose
_MAX_RANGE_SIGMA = 0.2  # metres; a noisier return is ignored
_MAX_RELATIVE_ERROR = 0.5  # of inverse range, at `_RANGE_SIGMAS`; a noisier return is ignored
_SURFACE_ROUGHNESS = 0.05  # metres that a real surface may be from its cells
_EDGE_WIDTH = 0.01  # metres
_CAMERA_CLEARANCE = 0.1  # metres; a nearer sphere is of the link that carries the camera

# The labels of returns.
_IGNORED = 0
_MAPPED = 1
_UNMAPPED = 2


class ReturnIndices(NamedTuple):
    """The indices of a reading's rays, by what they hit."""

    mapped: IntArray
    unmapped: IntArray


def split_returns(
    reading: FreeSpace, field: DistanceField, covariance: FloatArray, max_height: float
) -> ReturnIndices:
    """Sort a reading's returns into those from obstacles of the field, and those from others.

    The map explains whatever the sensor's noise and a pose with the (3, 3) `covariance` could have
    made of its obstacles, so that an error of localization never adds to them. Noisy returns are
    left out. Unless the reading is level, so are those from the floor or above `max_height` metres.
    """
    labels = np.full(len(reading.directions), _IGNORED, dtype=np.int8)
    _label_returns(
        field,
        reading.origin,
        reading.directions,
        reading.rays.ranges,
        reading.rays.noise,
        covariance,
        max_height,
        reading.is_level,
        labels,
    )
    return ReturnIndices(np.flatnonzero(labels == _MAPPED), np.flatnonzero(labels == _UNMAPPED))


def without_arm_edges(reading: FreeSpace, indices: IntArray, arm_map: FloatArray) -> IntArray:
    """Those of some returns whose rays do not graze the (S, 4) spheres of the arm.

    A camera smears the arm's edge backwards. Such a point would block the arm's own way, and could
    never be cleared while the arm hides it.
    """
    centres = arm_map[:, :3] - reading.origin
    radii = arm_map[:, 3] + _EDGE_WIDTH
    is_apart = np.linalg.norm(centres, axis=1) > radii + _CAMERA_CLEARANCE
    centres, radii = centres[is_apart], radii[is_apart]
    along = reading.directions[indices] @ centres.T
    nearest = along.clip(0, reading.rays.ranges[indices, None])
    squared_gaps = (centres**2).sum(axis=1) - 2 * nearest * along + nearest**2
    return indices[(squared_gaps > radii**2).all(axis=1)]


@leaf
def _label_returns(
    field: DistanceField,
    origin: FloatArray,
    directions: FloatArray,
    ranges: FloatArray,
    noise: float,
    covariance: FloatArray,
    max_height: float,
    is_level: bool,
    labels: Int8Array,
) -> None:
    """Sphere-trace each ray over the distances, `t` to `t_max`, that its return may stand for."""
    for n in range(len(ranges)):
        length = ranges[n]
        dx, dy, dz = directions[n, 0], directions[n, 1], directions[n, 2]
        if not (
            noise * length**2 < _MAX_RANGE_SIGMA
            and _RANGE_SIGMAS * noise * length < _MAX_RELATIVE_ERROR
        ):
            continue
        t = 1 / (1 / length + _RANGE_SIGMAS * noise)
        t_max = 1 / (1 / length - _RANGE_SIGMAS * noise)
        if (
            not is_level
            and not MIN_OBSTACLE_HEIGHT + MAX_BASE_TILT * length
            < origin[2] + t_max * dz
            < max_height
        ):
            continue
        labels[n] = _UNMAPPED
        while True:
            x, y, z = origin[0] + t * dx, origin[1] + t * dy, origin[2] + t * dz
            distance, gx, gy, _ = sample(field, x, y, z)
            # This is the variance of the base's position along the field's gradient.
            variance = (
                covariance[0, 0] * gx**2 + 2 * covariance[0, 1] * gx * gy + covariance[1, 1] * gy**2
            )
            clearance = distance - _SURFACE_ROUGHNESS - field.resolution
            clearance -= _POSE_SIGMAS * math.sqrt(abs(variance) + covariance[2, 2] * t**2)
            if clearance < 0:
                labels[n] = _MAPPED
                break
            if t >= t_max:
                break
            t = min(t + max(clearance, field.resolution), t_max)
