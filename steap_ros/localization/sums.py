"""The normal equations of point-to-field ICP, in the plane and in space.

Nearly all the work of a Gauss-Newton step is in these two kernels. Both take the (N, 3) points of a
reading, the (N,) variances of their distances from a surface, and a `loss_scale`: the metres by
which the pose may still be wrong. A point's residual is the field's value at it, under the
Geman-McClure loss. Both return one packed array, whose parts `NormalEquations.unpack` names.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.mapping.fields.distance_field import DistanceField, sample

# cuda/sums.cu gets these four by name.
LOSS_WIDTH = 3.0  # sigmas, at which a point has a quarter of its weight
FRONT_FACE_SEARCH = 3.0  # times (cell + loss scale), within which a point finds its wall's front
BACK_FACE_COSINE = 0.55  # A surface faces away if the cosine from ray to normal is greater.
MIN_GRADIENT = 0.5  # Inside a wall, the field is flatter than this only midway between its faces.

Vector3 = tuple[float, float, float]


class NormalEquations(NamedTuple):
    """The Gauss-Newton step in D degrees of freedom is hessian^-1 negative_gradient.

    `max_diagonal` is the diagonal that the Hessian would have if every surface squarely faced each
    motion. It is the yardstick for damping, and for telling how weak a direction is.
    """

    hessian: FloatArray  # (D, D)
    negative_gradient: FloatArray  # (D,)
    max_diagonal: FloatArray  # (D,)

    @classmethod
    def unpack(cls, sums: FloatArray) -> "NormalEquations":
        """Name the rows of the (D + 2, D) array that a kernel or a backend returns."""
        return cls(sums[:-2], sums[-2], sums[-1])


@inline
def sample_front_face(
    field: DistanceField, end: Vector3, ray: Vector3, max_backtrack: float
) -> tuple[float, float, float, float]:
    """The distance and its gradient at the `end` of a `ray`, from a surface that faces the ray.

    A sensor cannot see a wall's far side. So where the nearest surface faces away, or both sides
    are equally near, another is looked for up to `max_backtrack` metres back along the ray. If
    there is none, the gradient is zero. The end itself gets some tolerance, because a ragged wall's
    bumps face a little this way and that, and to count only those that face the sensor would always
    push the pose back.
    """
    x, y, z = end
    length = math.sqrt(ray[0] * ray[0] + ray[1] * ray[1] + ray[2] * ray[2])
    ux, uy, uz = ray[0] / length, ray[1] / length, ray[2] / length
    back = 0.0
    while back < max_backtrack:
        distance, gx, gy, gz = sample(field, x - back * ux, y - back * uy, z - back * uz)
        slope = gx * ux + gy * uy + gz * uz
        is_midway = distance < 0 and gx * gx + gy * gy + gz * gz < MIN_GRADIENT**2
        if not is_midway and slope <= (BACK_FACE_COSINE if back == 0 else 0.0):
            return distance + back * slope, gx, gy, gz
        back += max(abs(distance), 0.5 * field.resolution)
    return max_backtrack, 0.0, 0.0, 0.0


@inline
def _robust_weight(residual: float, variance: float, loss_scale: float) -> float:
    """The weight of a residual under the Geman-McClure loss, in 1/m^2."""
    spread = variance + loss_scale * loss_scale
    return 1 / (spread * (1 + residual * residual / (LOSS_WIDTH * LOSS_WIDTH * spread)) ** 2)


@kernel
def planar_sums(
    field: DistanceField,
    origin_base: FloatArray,
    points_base: FloatArray,
    variances: FloatArray,
    T_map_base: FloatArray,
    loss_scale: float,
) -> FloatArray:
    """The (5, 3) packed normal equations for a step in the map's x and y, and in yaw.

    The sensor is at the (3,) `origin_base`, and `T_map_base` is x, y and yaw.
    """
    sums = np.zeros((5, 3))
    hessian, negative_gradient, max_diagonal = sums[:3], sums[3], sums[4]
    cos, sin = math.cos(T_map_base[2]), math.sin(T_map_base[2])
    sensor_x = cos * origin_base[0] - sin * origin_base[1]
    sensor_y = sin * origin_base[0] + cos * origin_base[1]
    max_backtrack = FRONT_FACE_SEARCH * (field.resolution + loss_scale)
    for i in range(len(points_base)):
        # The point's offset from the base, along the map's axes.
        x = cos * points_base[i, 0] - sin * points_base[i, 1]
        y = sin * points_base[i, 0] + cos * points_base[i, 1]
        z = points_base[i, 2]
        end = (T_map_base[0] + x, T_map_base[1] + y, z)
        ray = (x - sensor_x, y - sensor_y, z - origin_base[2])
        residual, gx, gy, _ = sample_front_face(field, end, ray, max_backtrack)
        jacobian = (gx, gy, x * gy - y * gx)
        squared_lever_arms = (1.0, 1.0, x * x + y * y)
        weight = _robust_weight(residual, variances[i], loss_scale)
        for p in range(3):
            negative_gradient[p] -= weight * jacobian[p] * residual
            max_diagonal[p] += weight * squared_lever_arms[p]
            for q in range(3):
                hessian[p, q] += weight * jacobian[p] * jacobian[q]
    return sums


@kernel
def spatial_sums(
    field: DistanceField,
    points_sensor: FloatArray,
    variances: FloatArray,
    T_map_sensor: FloatArray,
    loss_scale: float,
) -> FloatArray:
    """The (8, 6) packed normal equations for a step of the (4, 4) `T_map_sensor`.

    The step is a translation along the map's axes, and a rotation about them through the sensor.
    """
    sums = np.zeros((8, 6))
    hessian, negative_gradient, max_diagonal = sums[:6], sums[6], sums[7]
    T = T_map_sensor
    max_backtrack = FRONT_FACE_SEARCH * (field.resolution + loss_scale)
    for i in range(len(points_sensor)):
        u, v, w = points_sensor[i, 0], points_sensor[i, 1], points_sensor[i, 2]
        # The point's offset from the sensor, along the map's axes.
        x = T[0, 0] * u + T[0, 1] * v + T[0, 2] * w
        y = T[1, 0] * u + T[1, 1] * v + T[1, 2] * w
        z = T[2, 0] * u + T[2, 1] * v + T[2, 2] * w
        end = (T[0, 3] + x, T[1, 3] + y, T[2, 3] + z)
        residual, gx, gy, gz = sample_front_face(field, end, (x, y, z), max_backtrack)
        jacobian = (gx, gy, gz, y * gz - z * gy, z * gx - x * gz, x * gy - y * gx)
        squared_lever_arms = (1.0, 1.0, 1.0, y * y + z * z, z * z + x * x, x * x + y * y)
        weight = _robust_weight(residual, variances[i], loss_scale)
        for p in range(6):
            negative_gradient[p] -= weight * jacobian[p] * residual
            max_diagonal[p] += weight * squared_lever_arms[p]
            for q in range(6):
                hessian[p, q] += weight * jacobian[p] * jacobian[q]
    return sums
