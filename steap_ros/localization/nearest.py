"""Gauss-Newton on the field's value at each point. It pulls from far away, but range noise biases it."""

import math

import numpy as np

from steap_ros.compiled import Array, kernel
from steap_ros.mapping.field import Field, sample

_SCALES = (0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.05)  # of the Cauchy loss at each step, in metres


def approach(field: Field, pose: Array, points_base: Array, sigmas: Array, prior_information: Array) -> Array:
    """A pose near `pose` that puts (N, 3) points, good to (N,) `sigmas` metres, roughly on surfaces."""
    for scale in _SCALES:
        hessian, gradient = _normal_equations(field, pose, points_base, sigmas, scale)
        pose = pose - np.linalg.solve(hessian + prior_information, gradient)
    return pose


@kernel
def _normal_equations(field: Field, pose: Array, points: Array, sigmas: Array, scale: float) -> tuple[Array, Array]:
    hessian, gradient = np.zeros((3, 3)), np.zeros(3)
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(points)):
        dx, dy = cos * points[i, 0] - sin * points[i, 1], sin * points[i, 0] + cos * points[i, 1]
        distance, gx, gy, _ = sample(field, pose[0] + dx, pose[1] + dy, points[i, 2])
        row, weight = (gx, gy, gy * dx - gx * dy), 1 / (scale**2 + sigmas[i] ** 2 + distance**2 / 4)
        for p in range(3):
            gradient[p] += weight * row[p] * distance
            for q in range(3):
                hessian[p, q] += weight * row[p] * row[q]
    return hessian, gradient
