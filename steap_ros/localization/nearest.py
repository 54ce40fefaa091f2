"""Gauss-Newton on the field's value at each point. It pulls from far away, but range noise biases it."""

import math

import numpy as np

from steap_ros.compiled import Array, inline, kernel
from steap_ros.mapping.field import Field, sample

_SCALES = (0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.05)  # of the Cauchy loss at each step, in metres


def approach(
    field: Field, pose: Array, origin: Array, directions: Array, ranges: Array, noise: float, prior: Array
) -> Array:
    """A pose near `pose` that puts the ends of (N, 3) rays in the base's frame roughly on surfaces.

    `noise` is that of inverse range, and `prior` the (3, 3) information that damps each step.
    """
    for scale in _SCALES:
        hessian, gradient = _normal_equations(field, pose, origin, directions, ranges, noise, scale)
        pose = pose - np.linalg.solve(hessian + prior, gradient)
    return pose


@inline
def against_field(
    field: Field, pose: Array, origin: Array, direction: Array, length: float
) -> tuple[float, tuple[float, float, float], float]:
    """The field's value at a ray's end, its derivative by the pose, and the end's distance from the base."""
    x, y = origin[0] + length * direction[0], origin[1] + length * direction[1]
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    dx, dy = cos * x - sin * y, sin * x + cos * y
    distance, gx, gy, _ = sample(field, pose[0] + dx, pose[1] + dy, origin[2] + length * direction[2])
    return distance, (gx, gy, gy * dx - gx * dy), math.sqrt(x * x + y * y)


@kernel
def _normal_equations(
    field: Field, pose: Array, origin: Array, directions: Array, ranges: Array, noise: float, scale: float
) -> tuple[Array, Array]:
    hessian, gradient = np.zeros((3, 3)), np.zeros(3)
    for i in range(len(ranges)):
        if math.isfinite(ranges[i]):
            distance, row, _ = against_field(field, pose, origin, directions[i], ranges[i])
            weight = 1 / (scale**2 + (noise * ranges[i] ** 2) ** 2 + distance**2 / 4)
            for p in range(3):
                gradient[p] += weight * row[p] * distance
                for q in range(3):
                    hessian[p, q] += weight * row[p] * row[q]
    return hessian, gradient
