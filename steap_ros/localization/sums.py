"""The sums of point-to-field ICP, in the plane and in space. All the work of a step is in these two kernels.

Both take the (N, 3) points of a reading, (N,) variances of their distances from a surface, and a `scale` in
metres by which the pose may still be wrong. A point's residual is the field's value, under Geman-McClure's loss.
Both return one array: the Hessian, then a row with the pull, then a row with the diagonal that the Hessian would
have if every gradient were a unit vector across the motion. The step is hessian^-1 pull.
"""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.mapping.fields.distance_field import Field, sample

WIDTH = 3.0  # sigmas, at which a point has a quarter of its weight
BACK = 3.0  # cells plus scales, within which a point finds the front of its wall
AWAY = 0.55  # A surface faces away if the cosine from the ray to its normal is greater.

_Vector = tuple[float, float, float]


@inline
def sample_front(
    field: Field, end: _Vector, ray: _Vector, reach: float
) -> tuple[float, float, float, float]:
    """As `sample`, at the end of a ray, but from a surface that faces it: a sensor cannot see a wall's far side.

    Where the nearest surface faces away, one is looked for up to `reach` metres back. If none is, the gradient is zero.
    A ragged wall's bumps face a little this way and that. To heed only those in front would always push the pose back.
    """
    (x, y, z), length = end, math.sqrt(ray[0] * ray[0] + ray[1] * ray[1] + ray[2] * ray[2])
    ux, uy, uz, back = ray[0] / length, ray[1] / length, ray[2] / length, 0.0
    while back < reach:
        distance, gx, gy, gz = sample(field, x - back * ux, y - back * uy, z - back * uz)
        slope = gx * ux + gy * uy + gz * uz
        if slope <= (AWAY if back == 0 else 0.0):
            return distance + back * slope, gx, gy, gz
        back += max(abs(distance), 0.5 * field.resolution)
    return reach, 0.0, 0.0, 0.0


@inline
def _weight(distance: float, variance: float, scale: float) -> float:
    spread = variance + scale * scale
    return 1 / (spread * (1 + distance * distance / (WIDTH * WIDTH * spread)) ** 2)


@kernel
def planar_sums(
    field: Field,
    origin_base: FloatArray,
    points_base: FloatArray,
    variances: FloatArray,
    T_map_base: FloatArray,
    scale: float,
) -> FloatArray:
    """(5, 3), for a step in the map's x and y, and in yaw. The sensor is at `origin_base`."""
    sums, cos, sin = np.zeros((5, 3)), math.cos(T_map_base[2]), math.sin(T_map_base[2])
    from_x, from_y = (
        cos * origin_base[0] - sin * origin_base[1],
        sin * origin_base[0] + cos * origin_base[1],
    )
    for i in range(len(points_base)):
        x, y = (
            cos * points_base[i, 0] - sin * points_base[i, 1],
            sin * points_base[i, 0] + cos * points_base[i, 1],
        )
        z = points_base[i, 2]
        end, ray = (
            (T_map_base[0] + x, T_map_base[1] + y, z),
            (x - from_x, y - from_y, z - origin_base[2]),
        )
        distance, gx, gy, _ = sample_front(field, end, ray, BACK * (field.resolution + scale))
        row, lipschitz_bounds = (gx, gy, x * gy - y * gx), (1.0, 1.0, x * x + y * y)
        weight = _weight(distance, variances[i], scale)
        for p in range(3):
            sums[3, p] -= weight * row[p] * distance
            sums[4, p] += weight * lipschitz_bounds[p]
            for q in range(3):
                sums[p, q] += weight * row[p] * row[q]
    return sums


@kernel
def spatial_sums(
    field: Field,
    points_sensor: FloatArray,
    variances: FloatArray,
    T_map_sensor: FloatArray,
    scale: float,
) -> FloatArray:
    """(8, 6), for a step along the map's axes, and a turn about them through the sensor."""
    sums, T = np.zeros((8, 6)), T_map_sensor
    for i in range(len(points_sensor)):
        u, v, w = points_sensor[i, 0], points_sensor[i, 1], points_sensor[i, 2]
        x = T[0, 0] * u + T[0, 1] * v + T[0, 2] * w
        y = T[1, 0] * u + T[1, 1] * v + T[1, 2] * w
        z = T[2, 0] * u + T[2, 1] * v + T[2, 2] * w
        end = (T[0, 3] + x, T[1, 3] + y, T[2, 3] + z)
        distance, gx, gy, gz = sample_front(
            field, end, (x, y, z), BACK * (field.resolution + scale)
        )
        row = (gx, gy, gz, y * gz - z * gy, z * gx - x * gz, x * gy - y * gx)
        lipschitz_bounds = (1.0, 1.0, 1.0, y * y + z * z, z * z + x * x, x * x + y * y)
        weight = _weight(distance, variances[i], scale)
        for p in range(6):
            sums[6, p] -= weight * row[p] * distance
            sums[7, p] += weight * lipschitz_bounds[p]
            for q in range(6):
                sums[p, q] += weight * row[p] * row[q]
    return sums
