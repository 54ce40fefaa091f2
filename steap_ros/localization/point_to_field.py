"""Robust Gauss-Newton on the field's value at each return, in (x, y, yaw).

It is quick, and pulls from far away. Range noise biases it, so it has the last word only for a sharp sensor.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.geometry import se2
from steap_ros.geometry.small_matrices import inverse_of, solve
from steap_ros.localization.alignment import Alignment, say
from steap_ros.localization.backend import Sums
from steap_ros.localization.information import freed, information, normals, refit, straighten
from steap_ros.localization.sums import sample_front
from steap_ros.mapping.fields.distance_field import Field, Map, sample
from steap_ros.messages.rays import Rays

_ROUGHNESS = 0.025  # what real things add to any noise, in metres
_LEVER = 2.0  # the usual range, in metres
_MIN_SCALE, _MAX_SCALE, _SHRINK = (
    0.1,
    0.4,
    0.45,
)  # the loss's first scale in metres, and its ratio a step
_MAX_STEPS, _SETTLED = 12, 2e-3
_ON, _NEAR = 3.0, 0.04  # A return within these sigmas plus these metres of a surface is on it.
_JUDGED = 170  # Fewer rays than this give a verdict.
_BEHIND = 0.25  # metres past a surface, beyond which a ray went through


class Returns(NamedTuple):
    """The ends of a reading's rays, in the base's frame."""

    origin: FloatArray  # (3,) the sensor
    points: FloatArray  # (N, 3)
    variances: FloatArray  # (N,) of each one's distance from its surface
    blur: FloatArray  # (N,) the sigma of each one's range

    @classmethod
    def of(cls, rays: Rays, T_base_sensor: FloatArray, accuracy: float) -> "Returns":
        """`accuracy` is the map's."""
        mount, roughness = (
            np.array(T_base_sensor, float, order="C"),
            max(_ROUGHNESS, 1.5 * accuracy),
        )
        noise = float(min(rays.noise, rays.far_noise or math.inf))
        directions, ranges = (
            np.ascontiguousarray(rays.directions),
            np.ascontiguousarray(rays.ranges),
        )
        return cls(mount[:3, 3].copy(), *_ends(directions, ranges, mount, noise, roughness))

    def select(self, which: FloatArray) -> "Returns":
        return Returns(self.origin, self.points[which], self.variances[which], self.blur[which])


@kernel
def _ends(
    directions: FloatArray, ranges: FloatArray, T: FloatArray, noise: float, roughness: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    points, variances, blur, n = (
        np.empty((len(ranges), 3)),
        np.empty(len(ranges)),
        np.empty(len(ranges)),
        0,
    )
    for i in range(len(ranges)):
        if ranges[i] < math.inf:
            for k in range(3):
                along = (
                    T[k, 0] * directions[i, 0]
                    + T[k, 1] * directions[i, 1]
                    + T[k, 2] * directions[i, 2]
                )
                points[n, k] = T[k, 3] + ranges[i] * along
            blur[n] = noise * ranges[i] ** 2
            variances[n] = roughness**2 + blur[n] ** 2
            n += 1
    return points[:n], variances[:n], blur[:n]


@kernel
def lifted(field: Field, returns: Returns, pose: FloatArray, depth: float) -> Returns:
    """The returns, each moved `depth` metres out of the surface that it meets from about this (3,) pose."""
    cos, sin, origin, points = (
        math.cos(pose[2]),
        math.sin(pose[2]),
        returns.origin,
        returns.points.copy(),
    )
    for point in points:
        x, y, u, v = point[0], point[1], point[0] - origin[0], point[1] - origin[1]
        end = (pose[0] + cos * x - sin * y, pose[1] + sin * x + cos * y, point[2])
        ray = (cos * u - sin * v, sin * u + cos * v, point[2] - origin[2])
        _, gx, gy, _ = sample_front(field, end, ray, _BEHIND)
        lift = depth / max(math.hypot(gx, gy), 1e-3)
        point[0], point[1] = x + lift * (cos * gx + sin * gy), y + lift * (cos * gy - sin * gx)
    return Returns(origin, points, returns.variances, returns.blur)


def descend(
    backend: Sums,
    field: Field,
    returns: Returns,
    pose: FloatArray,
    guess: FloatArray,
    covariance: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The best pose near `pose`, held to `guess` by its covariance, and the sums there."""
    prior, doubt = inverse_of(covariance), math.sqrt(covariance.diagonal() @ [0.5, 0.5, _LEVER**2])
    scale = min(max(doubt, _MIN_SCALE), _MAX_SCALE)
    for left in range(_MAX_STEPS, -1, -1):
        sums = backend.planar(field, returns.origin, returns.points, returns.variances, pose, scale)
        step = solve(sums[:3] + prior, sums[3] + prior @ (guess - pose))
        if not left or (scale < 0.4 * _ROUGHNESS and step @ step < _SETTLED**2):
            break
        pose, scale = pose + step, _SHRINK * scale
    return pose, sums


def refine(
    backend: Sums,
    world: Map,
    returns: Returns,
    pose: FloatArray,
    guess: FloatArray,
    guess_covariance: FloatArray,
) -> Alignment:
    """Align the returns, starting from `pose`."""
    field = world.surfaces
    pose, sums = descend(backend, field, returns, pose, guess, guess_covariance)
    R_map_base = se2.to_matrix(pose)[:3, :3]
    arms = returns.points @ R_map_base.T
    distances, facing = normals(field, arms + np.array([pose[0], pose[1], 0]))
    straighten(facing, arms - R_map_base @ returns.origin, returns.blur)
    facing[:, 2] = arms[:, 0] * facing[:, 1] - arms[:, 1] * facing[:, 0]
    on = distances**2 < _ON**2 * returns.variances
    variances = returns.variances[on]
    total = (1 / variances).sum() + 1e-9
    lever = math.sqrt(sums[4, 2] / sums[4, 0] / 2)
    rows, units = facing.compress(on, axis=0), np.array([1, 1, lever])
    known = information(rows, variances, units)
    step, covariance = freed(
        sums, known, guess - pose, refit(rows, distances[on], variances, units)
    )
    # What the sensor's noise does not explain is the map's error. Neighbours share that, so it does not average out.
    unexplained = float((distances[on] ** 2 - returns.blur[on] ** 2) @ (1 / variances)) / total
    covariance += np.diag([1.0, 1.0, 0.25]) * max((world.accuracy / 2) ** 2, unexplained / 2)
    pose = pose + step
    pose[2] = se2.wrap(pose[2])
    sunk = -float(distances[on] @ (1 / variances)) / total
    return Alignment(pose, covariance, *judge(field, returns, pose), sunk)


@inline
def _first_solid(
    field: Field, x: float, y: float, z: float, along: tuple[float, float, float], most: float
) -> float:
    """How far a ray gets before it is inside something, or a length from `most` up."""
    length = 2 * field.resolution
    while length < most:
        distance = sample(
            field, x + length * along[0], y + length * along[1], z + length * along[2]
        )[0]
        if distance < 0:
            break
        length += max(distance, 0.6 * field.resolution)
    return length


@kernel
def judge(field: Field, returns: Returns, pose: FloatArray) -> tuple[float, float]:
    """The shares of the returns on a surface, and behind one. Behind one but on another counts half."""
    cos, sin, origin = math.cos(pose[2]), math.sin(pose[2]), returns.origin
    x, y = pose[0] + cos * origin[0] - sin * origin[1], pose[1] + sin * origin[0] + cos * origin[1]
    total, on_surfaces, through = 1e-9, 0.0, 0.0
    for i in range(0, len(returns.points), 1 + len(returns.points) // _JUDGED):
        u, v, w = (
            returns.points[i, 0] - origin[0],
            returns.points[i, 1] - origin[1],
            returns.points[i, 2] - origin[2],
        )
        u, v, length = cos * u - sin * v, sin * u + cos * v, math.sqrt(u * u + v * v + w * w)
        near = _NEAR + _ON * math.sqrt(returns.variances[i])
        on = abs(sample_front(field, (x + u, y + v, origin[2] + w), (u, v, w), 2 * near)[0]) < near
        short_of = length - _BEHIND - _ON * returns.blur[i]
        solid = _first_solid(field, x, y, origin[2], (u / length, v / length, w / length), short_of)
        crossed = solid < short_of
        weight = say(solid if crossed else length)
        total += weight
        on_surfaces += weight * on
        through += weight * crossed * (0.5 if on else 1.0)
    return on_surfaces / total, through / total
