"""Refine the last centimetre of a precise scan's pose, on the centroids of the map's own returns.

The centroids define a density, with a bell-shaped kernel around each. The pose climbs to where the
scan's returns have the greatest log density. Here u and v are the grid's axes, in cells.
"""

import math

import numpy as np

from steap_ros.arrays import FloatArray, UInt8Array
from steap_ros.compiled import inline, kernel
from steap_ros.geometry import se2
from steap_ros.localization.information import UNKNOWN_VARIANCE
from steap_ros.mapping.fields.distance_field import DistanceField, Map
from steap_ros.mapping.fusion.centroids import CENTROID_SCALE

_KERNEL_SIGMA = 0.6  # cells, of the bell around a centroid
_LOSS_WIDTH = 1.0  # cells, at which a return has a quarter of its weight
_MAX_FLATNESS = 0.9  # Along a wall the density is flat, but a return keeps a tenth of its weight.
_PRIOR_WEIGHT = 100.0  # of the initial pose, in squared cells for a squared metre or radian
_OVER_RELAXATION = 1.5  # The Hessian errs on the stiff side, so steps are lengthened.
_MAX_ITERATIONS = 8
_CONVERGED_STEP = 1e-3  # m or rad


def refine_with_centroids(
    world: Map, points_base: FloatArray, T_map_base: FloatArray, covariance: FloatArray
) -> FloatArray:
    """Return a better (3,) pose for the (N, 3) returns.

    The pose does not move along a direction that its (3, 3) `covariance` marks as degenerate.
    """
    if world.centroids is None:
        return T_map_base
    offset = _offset_to_peak(world.surfaces, world.centroids, points_base, T_map_base)
    x, y, yaw = T_map_base + offset - covariance @ offset / UNKNOWN_VARIANCE
    return np.array([x, y, se2.wrap(yaw)])


@kernel
def _offset_to_peak(
    field: DistanceField, centroids: UInt8Array, points_base: FloatArray, T_map_base: FloatArray
) -> FloatArray:
    """The (3,) offset from the pose to the density's nearest peak, by Newton's method."""
    offset = np.zeros(3)
    for _ in range(_MAX_ITERATIONS):
        hessian, gradient = _density_derivatives(field, centroids, points_base, T_map_base + offset)
        step = _OVER_RELAXATION * np.linalg.solve(
            hessian + _PRIOR_WEIGHT * np.eye(3), gradient - _PRIOR_WEIGHT * offset
        )
        offset += step
        if np.abs(step).max() < _CONVERGED_STEP:
            break
    return offset


@kernel
def _density_derivatives(
    field: DistanceField, centroids: UInt8Array, points_base: FloatArray, T_map_base: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The (3, 3) negated Hessian and the (3,) gradient of the log density, by x, y and yaw.

    `field` only says where the grid is.
    """
    hessian = np.zeros((3, 3))
    gradient = np.zeros(3)
    cos, sin = math.cos(T_map_base[2]), math.sin(T_map_base[2])
    # [[a, b], [-b, a]] takes metres along the map's axes to cells along the grid's.
    scale = 1 / field.resolution
    a, b = scale * field.cos, scale * field.sin
    dx, dy = T_map_base[0] - field.x, T_map_base[1] - field.y
    for n in range(len(points_base)):
        x = cos * points_base[n, 0] - sin * points_base[n, 1]
        y = sin * points_base[n, 0] + cos * points_base[n, 1]
        u, v = a * x + b * y, a * y - b * x
        found, du, dv, uu, uv, vv = _moments(centroids, u + a * dx + b * dy, v + a * dy - b * dx)
        if found:
            weight = 1 / (1 + (du * du + dv * dv) / _LOSS_WIDTH**2) ** 2
            flatness = _MAX_FLATNESS / max(_KERNEL_SIGMA**2, uu + vv)
            jacobian_u = (a, b, -v)
            jacobian_v = (-b, a, u)
            for p in range(3):
                gradient[p] += weight * (jacobian_u[p] * du + jacobian_v[p] * dv)
                stiffness_u = (1 - flatness * uu) * jacobian_u[p] - flatness * uv * jacobian_v[p]
                stiffness_v = (1 - flatness * vv) * jacobian_v[p] - flatness * uv * jacobian_u[p]
                for q in range(3):
                    curvature = stiffness_u * jacobian_u[q] + stiffness_v * jacobian_v[q]
                    hessian[p, q] += weight * curvature
    return hessian, gradient


@inline
def _moments(
    centroids: UInt8Array, u: float, v: float
) -> tuple[bool, float, float, float, float, float]:
    """The weighted moments of the centroids near the point (u, v).

    Returns whether there are any, the offset to their mean along u and v, and the entries uu, uv
    and vv of their covariance. A cell of `centroids` holds a position and a count of returns.
    """
    total = su = sv = uu = uv = vv = 0.0
    for i in range(max(int(u - 1.5), 0), min(int(u + 2.5), centroids.shape[0])):
        for j in range(max(int(v - 1.5), 0), min(int(v + 2.5), centroids.shape[1])):
            count = centroids[i, j, 2]
            if count > 0:
                du = i + (centroids[i, j, 0] + 0.5) / CENTROID_SCALE - u
                dv = j + (centroids[i, j, 1] + 0.5) / CENTROID_SCALE - v
                # The fourth power of this is all but Gaussian, and cheaper.
                root = max(1 - (du * du + dv * dv) * (1 / (10 * _KERNEL_SIGMA**2)), 0.0)
                weight = math.sqrt(count + 0.0) * (root * root) * (root * root)
                total, su, sv = total + weight, su + weight * du, sv + weight * dv
                uu, uv, vv = uu + weight * du * du, uv + weight * du * dv, vv + weight * dv * dv
    if total == 0:
        return False, 0.0, 0.0, 0.0, 0.0, 0.0
    su, sv = su / total, sv / total
    return True, su, sv, uu / total - su * su, uv / total - su * sv, vv / total - sv * sv
