"""The last centimetre of a sharp scan's pose: each return is drawn to where the map's own returns lie densest."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.geometry import se2
from steap_ros.localization.information import UNKNOWN_VARIANCE
from steap_ros.mapping.fields.distance_field import Field, Map
from steap_ros.mapping.fusion.centroids import STEPS

_SIGMA, _WIDTH = (
    0.6,
    1.5,
)  # cells: of the bell round a centroid, and where a return has a quarter of its weight
_MAX_FLAT = (
    0.9  # Along a wall the density is flat, and a return is taken to hold a tenth as firmly.
)
_HOLD = 100.0  # to the pose from the surfaces, in squared cells for a squared metre or radian
_BOLD = 1.5  # The Hessian errs on the firm side, so steps are lengthened.
_MAX_STEPS, _SETTLED = 8, 1e-3


def refine_with_centroids(
    world: Map, points_base: FloatArray, T_map_base: FloatArray, covariance: FloatArray
) -> FloatArray:
    """A better (3,) pose for (N, 3) returns. It moves in no direction that the (3, 3) covariance leaves open."""
    if world.centroids is None:
        return T_map_base
    moved = _climb(world.surfaces, world.centroids, points_base, T_map_base)
    x, y, yaw = T_map_base + moved - covariance @ moved / UNKNOWN_VARIANCE
    return np.array([x, y, se2.wrap(yaw)])


@kernel
def _climb(
    field: Field, centroids: FloatArray, points_base: FloatArray, T_map_base: FloatArray
) -> FloatArray:
    """(3,) the way to the nearest peak, by Newton's method."""
    moved = np.zeros(3)
    for _ in range(_MAX_STEPS):
        sums = _density_sums(field, centroids, points_base, T_map_base + moved)
        step = _BOLD * np.linalg.solve(sums[:3] + _HOLD * np.eye(3), sums[3] - _HOLD * moved)
        moved += step
        if np.abs(step).max() < _SETTLED:
            break
    return moved


@kernel
def _density_sums(
    field: Field, centroids: FloatArray, points_base: FloatArray, T_map_base: FloatArray
) -> FloatArray:
    """(4, 3) the Hessian and the pull of the density's logarithm, as in sums.py. `field` says where the grid is."""
    sums, scale = np.zeros((4, 3)), 1 / field.resolution
    cos, sin, a, b = (
        math.cos(T_map_base[2]),
        math.sin(T_map_base[2]),
        scale * field.cos,
        scale * field.sin,
    )
    dx, dy = T_map_base[0] - field.x, T_map_base[1] - field.y
    for n in range(len(points_base)):
        x, y = (
            cos * points_base[n, 0] - sin * points_base[n, 1],
            sin * points_base[n, 0] + cos * points_base[n, 1],
        )
        u, v = a * x + b * y, a * y - b * x
        found, du, dv, uu, uv, vv = _moments(centroids, u + a * dx + b * dy, v + a * dy - b * dx)
        if found:
            weight, flat = (
                1 / (1 + (du * du + dv * dv) / _WIDTH**2) ** 2,
                _MAX_FLAT / max(_SIGMA**2, uu + vv),
            )
            row_u, row_v = (a, b, -v), (-b, a, u)
            for p in range(3):
                sums[3, p] += weight * (row_u[p] * du + row_v[p] * dv)
                firm_u = (1 - flat * uu) * row_u[p] - flat * uv * row_v[p]
                firm_v = (1 - flat * vv) * row_v[p] - flat * uv * row_u[p]
                for q in range(3):
                    sums[p, q] += weight * (firm_u * row_u[q] + firm_v * row_v[q])
    return sums


@inline
def _moments(
    centroids: FloatArray, u: float, v: float
) -> tuple[bool, float, float, float, float, float]:
    """Whether any centroid is near a point, in cells; the way to their weighted mean; and their covariance."""
    total = su = sv = uu = uv = vv = 0.0
    for i in range(max(int(u - 1.5), 0), min(int(u + 2.5), centroids.shape[0])):
        for j in range(max(int(v - 1.5), 0), min(int(v + 2.5), centroids.shape[1])):
            if centroids[i, j, 2] > 0:
                du, dv = (
                    i + (centroids[i, j, 0] + 0.5) / STEPS - u,
                    j + (centroids[i, j, 1] + 0.5) / STEPS - v,
                )
                root = max(
                    1 - (du * du + dv * dv) * (1 / (10 * _SIGMA**2)), 0.0
                )  # Its 4th power is all but Gaussian.
                weight = math.sqrt(centroids[i, j, 2] + 0.0) * (root * root) * (root * root)
                total, su, sv = total + weight, su + weight * du, sv + weight * dv
                uu, uv, vv = uu + weight * du * du, uv + weight * du * dv, vv + weight * dv * dv
    if total == 0:
        return False, 0.0, 0.0, 0.0, 0.0, 0.0
    su, sv = su / total, sv / total
    return True, su, sv, uu / total - su * su, uv / total - su * sv, vv / total - sv * sv
