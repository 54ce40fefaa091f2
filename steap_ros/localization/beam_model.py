"""The beam model: compare each ray's range with the range that the map predicts for it.

Noise is Gaussian in inverse range, and what lands beyond the sensor's reach is no return. So rays
are compared in inverse range, censored at 1 / reach, with the mean and variance that the censoring
leaves. Weights depend on expected ranges, never on measured ones. That keeps noise of any size from
biasing the pose.

Jacobians are central differences between poses some cells apart, not surface normals. They see the
edges of things, which is most of what a noisy sensor has to go on, and they do not take a staircase
of cells for an edge. Among things smaller than their span they say nothing. There a precise return
is matched with the nearest surface instead, as in plain ICP.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.compiled import inline, kernel, leaf
from steap_ros.localization.alignment import INLIER_SIGMAS, ray_weight
from steap_ros.localization.sums import Vector3
from steap_ros.mapping.fields.distance_field import DistanceField, sample

_MAX_CAST_RANGE = 50.0  # m
_EM_ITERATIONS = 8
_GRID_STEP = 3.4  # the height of a step in a staircase of cells, in units of the map's accuracy
_MIN_ROUGHNESS = 0.005  # m
_CLUTTER_BEND = 2.0  # grid steps; a ray whose range bends by more than this is among clutter
_NORMAL_ERROR = 0.25  # rad, twice the usual error of the field's gradient
_THROUGH_WALL_SIGMAS = 5.0  # A ray that is too long by more than this went through a wall.
_PRECISE_RANGE_SIGMA = 0.15  # m; a return with less noise marks a definite place


class Beams(NamedTuple):
    """A reading in the base's frame, and the map that it is compared with."""

    origin: FloatArray  # (3,) the sensor's position
    directions: FloatArray  # (N, 3) unit vectors
    inverse_ranges: FloatArray  # (N,) as measured, in 1/m; `cutoff` for no return
    cutoff: float  # 1 / the sensor's reach
    field: DistanceField
    accuracy: float  # m, see `Map.accuracy`


class BeamFit(NamedTuple):
    """Sums over the rays. The step in (x, y, yaw) is hessian^-1 negative_gradient."""

    hessian: FloatArray  # (3, 3)
    negative_gradient: FloatArray  # (3,)
    spurious: FloatArray  # (3, 3) what the grid's steps alone might add to the Hessian
    # These three count each ray by its `ray_weight`.
    returns: float
    inliers: float
    through_walls: float


@kernel
def cast_rays(beams: Beams, T_map_base: FloatArray, noise: float) -> FloatArray:
    """The (N,) inverse ranges expected from a pose, or zero where nothing is within reach.

    Here and below, `noise` is the standard deviation of an inverse range, in 1/m.
    """
    field = beams.field
    count = len(beams.inverse_ranges)
    cos, sin = math.cos(T_map_base[2]), math.sin(T_map_base[2])
    x = T_map_base[0] + cos * beams.origin[0] - sin * beams.origin[1]
    y = T_map_base[1] + sin * beams.origin[0] + cos * beams.origin[1]
    z = beams.origin[2]
    directions = np.empty((count, 3))
    for i in range(count):
        dx, dy, dz = beams.directions[i, 0], beams.directions[i, 1], beams.directions[i, 2]
        directions[i, 0] = cos * dx - sin * dy
        directions[i, 1] = sin * dx + cos * dy
        directions[i, 2] = dz
    lengths = np.full(count, max(sample(field, x, y, z)[0], field.resolution))
    rays = _MarchingRays(directions, lengths, np.full(count, math.inf))
    max_length = 1 / max(0.8 * beams.cutoff - 3 * noise, 1 / _MAX_CAST_RANGE)
    inverse_ranges = np.zeros(count)
    _march(field, (x, y, z), rays, np.arange(count), max_length, inverse_ranges)
    return inverse_ranges


class _MarchingRays(NamedTuple):
    directions: FloatArray  # (N, 3) in the map's frame
    lengths: FloatArray  # (N,) how far each has got, in metres
    distances: FloatArray  # (N,) the field's value at each one's last look-up


@leaf
def _march(
    field: DistanceField,
    origin: Vector3,
    rays: _MarchingRays,
    active: IntArray,
    max_length: float,
    inverse_ranges: FloatArray,
) -> None:
    """Sphere-trace the `active` rays, and write the inverse ranges of those that hit a surface.

    All rays take turns, and a turn has no branch, so that their look-ups overlap in time.
    """
    x, y, z = origin
    directions, lengths, distances = rays
    active_count = len(active)
    hit_distance = 0.1 * field.resolution
    while active_count:
        kept = 0
        for n in range(active_count):
            i = active[n]
            t = lengths[i]
            distance, _, _, _ = sample(
                field, x + t * directions[i, 0], y + t * directions[i, 1], z + t * directions[i, 2]
            )
            lengths[i] = t + max(distance, 0.4 * field.resolution) * (distance >= hit_distance)
            distances[i] = distance
            active[kept] = i
            kept += (distance >= hit_distance) & (lengths[i] < max_length)
        active_count = kept
    for i in range(len(inverse_ranges)):
        ux, uy, uz = directions[i, 0], directions[i, 1], directions[i, 2]
        t = lengths[i]
        if distances[i] < hit_distance:
            # The last bit of the way is to the surface's tangent plane.
            distance, gx, gy, gz = sample(field, x + t * ux, y + t * uy, z + t * uz)
            approach = -(gx * ux + gy * uy + gz * uz)
            incidence = approach / max(math.sqrt(gx * gx + gy * gy + gz * gz), 1e-6)
            inverse_ranges[i] = 1 / max(t + distance / max(incidence, 0.25), field.resolution)


@leaf
def _censored_moments(expected: float, cutoff: float, noise: float) -> tuple[float, float]:
    """The mean and variance of max(X, cutoff), where X is Gaussian with the mean `expected`."""
    a = (expected - cutoff) / noise
    if abs(a) > 5:
        return max(expected, cutoff), noise**2 if a > 0 else 0.0
    pdf = math.exp(-a * a / 2) / math.sqrt(2 * math.pi)
    cdf = math.erfc(-a / math.sqrt(2)) / 2
    mean = pdf + a * cdf
    return cutoff + noise * mean, noise**2 * ((a * a + 1) * cdf + a * pdf - mean * mean)


@leaf
def estimate_noise(beams: Beams, expected: FloatArray, initial_noise: float) -> float:
    """Correct an estimate of the noise that misses the censored rays, by expectation maximization.

    `expected` holds the (N,) inverse ranges from `cast_rays`.
    """
    noise = initial_noise
    for _ in range(_EM_ITERATIONS):
        total = 1e-12  # of the squared errors
        count = 1e-6
        for i in range(len(expected)):
            a = (expected[i] - beams.cutoff) / noise
            error = beams.inverse_ranges[i] - expected[i]
            if beams.inverse_ranges[i] > beams.cutoff and abs(error) < 4 * noise:
                total = total + error**2
                count = count + 1
            elif beams.inverse_ranges[i] <= beams.cutoff and abs(a) < 3:
                hazard = math.exp(-a * a / 2) * math.sqrt(2 / math.pi) / math.erfc(a / math.sqrt(2))
                total = total + noise**2 * (1 + a * hazard)
                count = count + 1
        noise = min(max(math.sqrt(total / count), 0.8 * initial_noise), 2.2 * initial_noise)
    return noise


@kernel
def finite_differences(
    beams: Beams, T_map_base: FloatArray, expected: FloatArray, span: FloatArray, noise: float
) -> tuple[FloatArray, FloatArray]:
    """Difference each ray's mean inverse range over the (3,) `span` either way in x, y and yaw.

    Returns the (N, 3) Jacobians, and the (N, 3) bends. A bend is the size of the second difference,
    which tells how far the ray is from linear over the span.
    """
    jacobians = np.empty((len(expected), 3))
    bends = np.empty((len(expected), 3))
    for k in range(3):
        moved = T_map_base.copy()
        moved[k] += span[k]
        ahead = cast_rays(beams, moved, noise)
        moved[k] -= 2 * span[k]
        behind = cast_rays(beams, moved, noise)
        for i in range(len(expected)):
            mean_ahead, _ = _censored_moments(ahead[i], beams.cutoff, noise)
            mean_behind, _ = _censored_moments(behind[i], beams.cutoff, noise)
            mean, _ = _censored_moments(expected[i], beams.cutoff, noise)
            jacobians[i, k] = (mean_ahead - mean_behind) / (2 * span[k])
            bends[i, k] = abs(mean_ahead + mean_behind - 2 * mean)
            if min(ahead[i], behind[i], expected[i]) > beams.cutoff:
                # A plane is linear in range, not in its inverse.
                bend_in_range = (1 / ahead[i] + 1 / behind[i] - 2 / expected[i]) * expected[i] ** 2
                if abs(bend_in_range) < bends[i, k]:
                    bends[i, k] = abs(bend_in_range)
                    jacobians[i, k] *= min(expected[i] ** 2 / (ahead[i] * behind[i]), 1.0)
    return jacobians, bends


@kernel
def fit_beams(
    beams: Beams,
    T_map_base: FloatArray,
    expected: FloatArray,
    jacobians: FloatArray,
    bends: FloatArray,
    span: FloatArray,
    pose_sigmas: FloatArray,
    noise: float,
) -> BeamFit:
    """Sum the robust normal equations, at a pose that may still be off by the (3,) `pose_sigmas`.

    `expected` is from `cast_rays`. `jacobians` and `bends` are `finite_differences` over `span`.
    """
    hessian = np.zeros((3, 3))
    negative_gradient = np.zeros(3)
    spurious = np.zeros((3, 3))
    returns = inliers = through_walls = 0.0
    roughness = max(1.5 * beams.accuracy, _MIN_ROUGHNESS)
    grid_step = _GRID_STEP * beams.accuracy
    for i in range(len(expected)):
        measured = beams.inverse_ranges[i]
        has_return = measured > beams.cutoff
        range_sigma = noise / measured**2
        mean, variance = _censored_moments(expected[i], beams.cutoff, noise)
        residual = measured - mean
        jacobian = (jacobians[i, 0], jacobians[i, 1], jacobians[i, 2])
        # How much the inverse range changes for each metre that the surface is displaced.
        sensitivity = max(math.sqrt(jacobian[0] ** 2 + jacobian[1] ** 2), expected[i] ** 2)
        bend = max(bends[i, 0], bends[i, 1], bends[i, 2])
        variance = max(variance, 0.1 * noise**2) + (roughness * sensitivity) ** 2 + bend**2 / 4
        pose_variance = _propagated_variance(jacobian, pose_sigmas)
        sigmas = residual / math.sqrt(max(variance, noise**2) + pose_variance)
        is_too_long = has_return and sigmas < -_THROUGH_WALL_SIGMAS
        max_grid_bend = grid_step * sensitivity
        # The errors of the Jacobian: by x and by y, by yaw, and the lever that couples the two.
        slope_error = math.hypot(
            min(bends[i, 0], max_grid_bend) / span[0], min(bends[i, 1], max_grid_bend) / span[1]
        )
        yaw_error = min(bends[i, 2], max_grid_bend) / span[2]
        lever = (0.0, 0.0)

        is_among_clutter = bend > _CLUTTER_BEND * grid_step * measured**2
        if has_return and range_sigma < 2 * grid_step and is_among_clutter:
            distance, jacobian, lever = _point_to_field(
                beams.field, T_map_base, beams.origin, beams.directions[i], 1 / measured
            )
            residual = -distance
            # The farther the nearest surface is, the less surely it is the point's own.
            variance = roughness**2 + range_sigma**2 + distance**2 / 9
            pose_variance = _propagated_variance(jacobian, pose_sigmas)
            sigmas = residual / math.sqrt(roughness**2 + range_sigma**2 + pose_variance)
            # A wrong normal only senses a motion of the point, so not a turn about that point.
            slope_error, yaw_error = math.sqrt(2) * _NORMAL_ERROR, 0.0

        is_inlier = has_return and abs(sigmas) < INLIER_SIGMAS
        is_precise = range_sigma < _PRECISE_RANGE_SIGMA
        if is_too_long and not is_inlier and is_precise:
            # What should have stopped the ray may have gone. It then ends on another surface.
            distance, _, _ = _point_to_field(
                beams.field, T_map_base, beams.origin, beams.directions[i], 1 / measured
            )
            is_inlier = abs(distance) < INLIER_SIGMAS * math.hypot(roughness, range_sigma)
        count = ray_weight(1 / max(measured, mean)) if is_precise else ray_weight(1 / mean)
        if has_return:
            returns += count
        if is_inlier:
            inliers += count
        elif is_too_long:
            through_walls += count

        weight = (INLIER_SIGMAS / max(abs(sigmas), INLIER_SIGMAS)) ** 4 / variance
        by_x = (slope_error, 0.0, -slope_error * lever[1])
        by_y = (0.0, slope_error, slope_error * lever[0])
        spurious[2, 2] += weight * yaw_error**2 / 4
        for p in range(3):
            negative_gradient[p] += weight * jacobian[p] * residual
            for q in range(3):
                hessian[p, q] += weight * jacobian[p] * jacobian[q]
                spurious[p, q] += weight * (by_x[p] * by_x[q] + by_y[p] * by_y[q]) / 4
    return BeamFit(hessian, negative_gradient, spurious, returns, inliers, through_walls)


@inline
def _point_to_field(
    field: DistanceField,
    T_map_base: FloatArray,
    origin: FloatArray,
    direction: FloatArray,
    length: float,
) -> tuple[float, Vector3, tuple[float, float]]:
    """The field's value at a ray's end, its Jacobian, and the end's x and y from the base."""
    x, y = origin[0] + length * direction[0], origin[1] + length * direction[1]
    cos, sin = math.cos(T_map_base[2]), math.sin(T_map_base[2])
    dx, dy = cos * x - sin * y, sin * x + cos * y
    distance, gx, gy, _ = sample(
        field, T_map_base[0] + dx, T_map_base[1] + dy, origin[2] + length * direction[2]
    )
    return distance, (gx, gy, gy * dx - gx * dy), (dx, dy)


@inline
def _propagated_variance(jacobian: Vector3, pose_sigmas: FloatArray) -> float:
    """The variance that the uncertainty of the pose gives a residual."""
    return (
        (jacobian[0] * pose_sigmas[0]) ** 2
        + (jacobian[1] * pose_sigmas[1]) ** 2
        + (jacobian[2] * pose_sigmas[2]) ** 2
    )
