"""Point-to-field ICP: robust Gauss-Newton on the field's value at each return, in (x, y, yaw).

It is quick, and converges from far away. Range noise biases it, so its result is final only for a
precise sensor. For a noisy one it only finds a start for the beam model.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.compiled import inline, kernel
from steap_ros.geometry import se2
from steap_ros.geometry.small_matrices import inverse_of, solve
from steap_ros.localization.alignment import INLIER_SIGMAS, Alignment, ray_weight
from steap_ros.localization.backend import IcpBackend
from steap_ros.localization.information import (
    final_step,
    free_step,
    information_matrix,
    straighten_normals,
    surface_normals,
    weak_direction_step,
)
from steap_ros.localization.sums import NormalEquations, Vector3, sample_front_face
from steap_ros.mapping.fields.distance_field import DistanceField, Map, sample
from steap_ros.messages.rays import Rays

_ROUGHNESS = 0.025  # m, that real surfaces add to any sensor's noise
_BEARING_SIGMA = 0.003  # rad, by which a return and the map disagree in their directions
USUAL_RANGE = 2.0  # m, which turns an error in yaw into one in position
_MIN_INITIAL_LOSS_SCALE = 0.1  # m
_MAX_INITIAL_LOSS_SCALE = 0.4  # m
_LOSS_SCALE_DECAY = 0.45  # its ratio from one step to the next
_MAX_ITERATIONS = 12
_CONVERGED_STEP = 2e-3  # m or rad
_INLIER_MARGIN = 0.04  # m, added to those sigmas when a fit is scored
_MAX_SCORED_RAYS = 170
_MAX_PENETRATION = 0.25  # m past a surface, beyond which a ray went through it
_MIN_WALL_WIDTH = 0.2  # m; a ray may graze or miss anything narrower, on a map that is a little off


class Returns(NamedTuple):
    """The ends of a reading's rays, in the base's frame."""

    origin: FloatArray  # (3,) the sensor's position
    points: FloatArray  # (N, 3)
    variances: FloatArray  # (N,) of each point's distance from its surface, in m^2
    range_sigmas: FloatArray  # (N,) the standard deviation of each point's range, in m

    @classmethod
    def from_rays(cls, rays: Rays, T_base_sensor: FloatArray, map_accuracy: float) -> "Returns":
        """Keep the rays that have a return. `T_base_sensor` is (4, 4)."""
        T_base_sensor = np.array(T_base_sensor, float, order="C")
        roughness = max(_ROUGHNESS, 1.5 * map_accuracy)
        noise = float(min(rays.noise, rays.far_noise or math.inf))
        directions = np.ascontiguousarray(rays.directions)
        ranges = np.ascontiguousarray(rays.ranges)
        ends = _ray_ends(directions, ranges, T_base_sensor, (noise, rays.range_noise), roughness)
        return cls(T_base_sensor[:3, 3].copy(), *ends)

    def select(self, indices: IntArray) -> "Returns":
        """The returns at these indices."""
        return Returns(
            self.origin, self.points[indices], self.variances[indices], self.range_sigmas[indices]
        )


@kernel
def _ray_ends(
    directions: FloatArray,
    ranges: FloatArray,
    T: FloatArray,
    noises: tuple[float, float],
    roughness: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The points, variances and range sigmas of `Returns`, for a sensor at the (4, 4) pose `T`.

    `noises` are the standard deviations of inverse range and of range. The lesser one holds.
    """
    points = np.empty((len(ranges), 3))
    variances = np.empty(len(ranges))
    range_sigmas = np.empty(len(ranges))
    count = 0
    for i in range(len(ranges)):
        if ranges[i] < math.inf:
            dx, dy, dz = directions[i, 0], directions[i, 1], directions[i, 2]
            for k in range(3):
                along_axis = T[k, 0] * dx + T[k, 1] * dy + T[k, 2] * dz
                points[count, k] = T[k, 3] + ranges[i] * along_axis
            range_sigmas[count] = min(noises[0] * ranges[i] ** 2, noises[1])
            variances[count] = roughness**2 + range_sigmas[count] ** 2
            if noises[1] < math.inf:
                variances[count] += (_BEARING_SIGMA * ranges[i]) ** 2
            count += 1
    return points[:count], variances[:count], range_sigmas[:count]


@kernel
def shift_out_of_walls(
    field: DistanceField, returns: Returns, T_map_base: FloatArray, wall_depth: float
) -> Returns:
    """Move each return `wall_depth` metres out of the surface that it meets from this pose."""
    cos, sin = math.cos(T_map_base[2]), math.sin(T_map_base[2])
    origin = returns.origin
    points = returns.points.copy()
    for point in points:
        x, y, z = point[0], point[1], point[2]
        u, v = x - origin[0], y - origin[1]
        end = (T_map_base[0] + cos * x - sin * y, T_map_base[1] + sin * x + cos * y, z)
        ray = (cos * u - sin * v, sin * u + cos * v, z - origin[2])
        _, gx, gy, _ = sample_front_face(field, end, ray, _MAX_PENETRATION)
        shift = wall_depth / max(math.hypot(gx, gy), 1e-3)
        point[0] = x + shift * (cos * gx + sin * gy)
        point[1] = y + shift * (cos * gy - sin * gx)
    return Returns(origin, points, returns.variances, returns.range_sigmas)


def optimize(
    backend: IcpBackend,
    field: DistanceField,
    returns: Returns,
    pose: FloatArray,
    guess: FloatArray,
    guess_covariance: FloatArray,
) -> tuple[FloatArray, NormalEquations]:
    """Run Gauss-Newton from the (3,) `pose` under a shrinking loss, with the guess as a prior.

    Returns the final pose, and the reading's normal equations there.
    """
    prior = inverse_of(guess_covariance)
    point_sigma = math.sqrt(guess_covariance.diagonal() @ [0.5, 0.5, USUAL_RANGE**2])
    loss_scale = min(max(point_sigma, _MIN_INITIAL_LOSS_SCALE), _MAX_INITIAL_LOSS_SCALE)
    origin, points, variances, _ = returns
    for iteration in range(_MAX_ITERATIONS + 1):
        sums = backend.planar_sums(field, origin, points, variances, pose, loss_scale)
        equations = NormalEquations.unpack(sums)
        step = solve(
            equations.hessian + prior, equations.negative_gradient + prior @ (guess - pose)
        )
        converged = loss_scale < 0.4 * _ROUGHNESS and step @ step < _CONVERGED_STEP**2
        if converged or iteration == _MAX_ITERATIONS:
            break
        pose = pose + step
        loss_scale = _LOSS_SCALE_DECAY * loss_scale
    return pose, equations


def align_returns(
    backend: IcpBackend,
    world: Map,
    returns: Returns,
    measured_points: FloatArray,
    pose: FloatArray,
    guess: FloatArray,
    guess_covariance: FloatArray,
) -> Alignment:
    """Align the returns, starting from the (3,) `pose`, and find the covariance of the result.

    The (N, 3) `measured_points` give the scan's own shape, which `shift_out_of_walls` has not bent.
    """
    field = world.surfaces
    pose, equations = optimize(backend, field, returns, pose, guess, guess_covariance)

    R_map_base = se2.to_matrix(pose)[:3, :3]
    offsets = returns.points @ R_map_base.T
    rays = (measured_points - returns.origin) @ R_map_base.T
    ends_map = offsets + np.array([pose[0], pose[1], 0])
    residuals, normals = surface_normals(field, ends_map, rays, _MAX_PENETRATION)
    straighten_normals(normals, rays, returns.range_sigmas)
    # With the derivative by yaw in place of its z, a normal is the residual's Jacobian.
    normals[:, 2] = offsets[:, 0] * normals[:, 1] - offsets[:, 1] * normals[:, 0]

    inliers = residuals**2 < INLIER_SIGMAS**2 * returns.variances
    jacobians = normals.compress(inliers, axis=0)
    residuals = residuals[inliers]
    variances = returns.variances[inliers]
    lever_arm = math.sqrt(equations.max_diagonal[2] / equations.max_diagonal[0] / 2)
    units = np.array([1, 1, lever_arm])
    information = information_matrix(jacobians, variances, units)
    step = free_step(equations)
    step += weak_direction_step(jacobians, residuals + jacobians @ step, variances, units)
    step, covariance = final_step(step, information, guess - pose)
    pose = pose + step
    pose[2] = se2.wrap(pose[2])

    # What the sensor's noise does not explain is the map's error. Neighbouring points share that,
    # so it does not average out.
    weights = 1 / variances
    total_weight = weights.sum() + 1e-9
    excess = residuals**2 - returns.range_sigmas[inliers] ** 2
    unexplained_variance = float(excess @ weights) / total_weight
    map_variance = max((world.accuracy / 2) ** 2, unexplained_variance / 2)
    covariance += np.diag([1.0, 1.0, 0.25]) * map_variance
    mean_penetration = -float(residuals @ weights) / total_weight
    return Alignment(pose, covariance, *fit_ratios(field, returns, pose), mean_penetration)


@inline
def _range_to_solid(
    field: DistanceField, x: float, y: float, z: float, direction: Vector3, max_range: float
) -> float:
    """How far a ray from (x, y, z) gets before it is inside something, or at least `max_range`."""
    length = 2 * field.resolution
    while length < max_range:
        distance, _, _, _ = sample(
            field, x + length * direction[0], y + length * direction[1], z + length * direction[2]
        )
        if distance < 0:
            break
        length += max(distance, 0.6 * field.resolution)
    return length


@kernel
def fit_ratios(
    field: DistanceField, returns: Returns, T_map_base: FloatArray
) -> tuple[float, float]:
    """The `inlier_ratio` and the `through_wall_ratio` of an `Alignment` at this pose.

    A ray that passes through one surface but ends on another counts half towards the second.
    """
    cos, sin = math.cos(T_map_base[2]), math.sin(T_map_base[2])
    origin = returns.origin
    x = T_map_base[0] + cos * origin[0] - sin * origin[1]
    y = T_map_base[1] + sin * origin[0] + cos * origin[1]
    z = origin[2]
    total = 1e-9
    inliers = through_walls = 0.0
    for i in range(0, len(returns.points), 1 + len(returns.points) // _MAX_SCORED_RAYS):
        # The ray from the sensor to the return: in the base's axes, and then in the map's.
        u = returns.points[i, 0] - origin[0]
        v = returns.points[i, 1] - origin[1]
        w = returns.points[i, 2] - origin[2]
        length = math.sqrt(u * u + v * v + w * w)
        u, v = cos * u - sin * v, sin * u + cos * v
        tolerance = _INLIER_MARGIN + INLIER_SIGMAS * math.sqrt(returns.variances[i])
        distance = sample_front_face(field, (x + u, y + v, z + w), (u, v, w), 2 * tolerance)[0]
        is_inlier = abs(distance) < tolerance
        surely_free = length - _MAX_PENETRATION - INLIER_SIGMAS * returns.range_sigmas[i]
        direction = (u / length, v / length, w / length)
        to_solid = _range_to_solid(field, x, y, z, direction, surely_free)
        is_through_wall = to_solid < surely_free
        for side in (-_MIN_WALL_WIDTH / 2, _MIN_WALL_WIDTH / 2):
            if is_through_wall:
                # The ray that passes this far beside the place where this one was stopped.
                turn = side / max(to_solid, _MIN_WALL_WIDTH)
                scale = 1 / math.sqrt(1 + turn * turn)
                dx, dy, dz = direction
                beside = (scale * (dx - turn * dy), scale * (dy + turn * dx), dz)
                is_through_wall = _range_to_solid(field, x, y, z, beside, surely_free) < surely_free
        weight = ray_weight(to_solid if is_through_wall else length)
        total += weight
        if is_inlier:
            inliers += weight
        if is_through_wall:
            through_walls += weight * (0.5 if is_inlier else 1.0)
    return inliers / total, through_walls / total
