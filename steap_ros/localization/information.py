"""Find how well points on surfaces constrain a pose, and which directions are degenerate.

A slanted wall is a staircase of cells, whose steps seem to fix a pose along it. So normals are
taken a little way out from the surface and over several cells, and a weak direction counts only the
points that clearly face it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dsyev

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.geometry.small_matrices import inverse_of, solve
from steap_ros.localization.sums import NormalEquations, sample_front_face
from steap_ros.mapping.fields.distance_field import DistanceField, sample

UNKNOWN_VARIANCE = 100.0  # m^2 or rad^2, along a direction that the reading does not constrain

_NORMAL_OFFSET = 2.0  # cells out from the surface, where its normal is taken
_NORMAL_SPAN = 1.5  # cells to each side, of the normal's central differences
_WEAK_SHARE = 0.06  # of the information that a direction would have if every point faced it
_MIN_FACING_COSINE = 0.4  # between a normal and a direction that it faces
_MIN_FACING_POINTS = 3  # that must face a weak direction for it to count
_MIN_FACING_SHARE = 0.008  # the same, as a share of all points
_CHORD_HALF_LENGTH = 0.12  # m to each side of a return
_MAX_CHORD_DISTANCE = 0.025  # m from a return to its chord, where the scan runs straight
_MIN_AGREEMENT_COSINE = 0.85  # between the map's normal and the scan's
_MAX_BEARING_GAP = 0.1  # rad between neighbouring returns of a chord
_MAX_CHORD_NEIGHBOURS = 100  # returns to each side
_FINAL_DAMPING = 1e-3  # of `NormalEquations.max_diagonal`


@kernel
def surface_normals(
    field: DistanceField, points_map: FloatArray, rays: FloatArray, max_backtrack: float
) -> tuple[FloatArray, FloatArray]:
    """The field's (N,) values at (N, 3) points, and the (N, 3) normals of the nearest surfaces.

    Among clutter, where the field has no clear direction, a normal is zero. A point that lies
    past the middle of a thin wall is matched with the face that its one of the (N, 3) `rays` met,
    if that is within `max_backtrack` metres.
    """
    distances = np.empty(len(points_map))
    normals = np.zeros((len(points_map), 3))
    span = _NORMAL_SPAN * field.resolution
    for i in range(len(points_map)):
        x, y, z = points_map[i, 0], points_map[i, 1], points_map[i, 2]
        distances[i], ux, uy, uz = sample(field, x, y, z)
        ray = (rays[i, 0], rays[i, 1], rays[i, 2])
        front = sample_front_face(field, (x, y, z), ray, max_backtrack)
        if front[0] < 0:
            distances[i], ux, uy, uz = front
        slope = max(math.sqrt(ux * ux + uy * uy + uz * uz), 1e-6)
        offset = (_NORMAL_OFFSET * field.resolution - distances[i]) / slope
        x, y, z = x + offset * ux, y + offset * uy, z + offset * uz
        gx = sample(field, x + span, y, z)[0] - sample(field, x - span, y, z)[0]
        gy = sample(field, x, y + span, z)[0] - sample(field, x, y - span, z)[0]
        gz = sample(field, x, y, z + span)[0] - sample(field, x, y, z - span)[0]
        length = math.sqrt(gx * gx + gy * gy + gz * gz)
        if length > span:
            normals[i, 0], normals[i, 1], normals[i, 2] = gx / length, gy / length, gz / length
    return distances, normals


@kernel
def straighten_normals(normals: FloatArray, rays: FloatArray, range_sigmas: FloatArray) -> None:
    """Correct the map's (N, 3) normals in place by the scan's own shape, as seen from above.

    `rays` are the (N, 3) vectors from the sensor to the returns, along the map's axes. Where the
    returns run straight, a normal becomes that of their line, or zero if the map's is far from
    that. So a ragged wall gives no information along itself.
    """
    order = np.argsort(np.arctan2(rays[:, 1], rays[:, 0]))
    points = rays[order, 0] + 1j * rays[order, 1]
    for n, i in enumerate(order):
        half_length = _CHORD_HALF_LENGTH + 4 * range_sigmas[i]
        before = _chord_end(points, n, -1, half_length)
        after = _chord_end(points, n, 1, half_length)
        if abs(after - before) <= half_length:
            continue
        tangent = (after - before) / abs(after - before)
        distance_to_chord = abs(((points[n] - before) / tangent).imag)
        if distance_to_chord < _MAX_CHORD_DISTANCE + 2 * range_sigmas[i]:
            cosine = normals[i, 1] * tangent.real - normals[i, 0] * tangent.imag
            length = 1.0 if abs(cosine) > _MIN_AGREEMENT_COSINE else 0.0
            scale = np.sign(cosine) * length
            normals[i, 0], normals[i, 1] = -scale * tangent.imag, scale * tangent.real


@inline
def _chord_end(points: NDArray[np.complex128], n: int, step: int, half_length: float) -> complex:
    """Walk from the `n`-th point until `half_length` away from it, or to a gap in the bearings.

    The points are x + iy, in the order of their bearings. `step` is 1 or -1.
    """
    k = n
    for _ in range(_MAX_CHORD_NEIGHBOURS):
        following = (k + step) % len(points)
        turn = points[following] * points[k].conjugate()
        offset = points[k] - points[n]
        is_far_enough = offset.real**2 + offset.imag**2 > half_length * half_length
        if is_far_enough or abs(turn.imag) > _MAX_BEARING_GAP * turn.real:
            break
        k = following
    return points[k]


class _WeakDirection(NamedTuple):
    direction: FloatArray  # (D,) a unit vector
    slopes: FloatArray  # (N,) of the residuals along it
    support: BoolArray  # (N,) the points that face it; none, if they are too few


def _weak_directions(jacobians: FloatArray, weights: FloatArray) -> Iterator[_WeakDirection]:
    """The eigenvectors of the information matrix that have small eigenvalues."""
    eigenvalues, eigenvectors, _ = dsyev((jacobians.T * weights) @ jacobians)
    min_support = max(_MIN_FACING_POINTS, _MIN_FACING_SHARE * len(jacobians))
    for direction in eigenvectors.T[eigenvalues < _WEAK_SHARE * weights.sum()]:
        slopes = jacobians @ direction
        facing = np.abs(slopes) > _MIN_FACING_COSINE
        yield _WeakDirection(direction, slopes, facing & (facing.sum() >= min_support))


def information_matrix(
    jacobians: FloatArray, variances: FloatArray, units: FloatArray
) -> FloatArray:
    """The (D, D) information of residuals with (N, D) Jacobians and (N,) variances.

    `units` (D,) is the usual size of each column of the Jacobians, which makes translations and
    rotations comparable. Along a weak direction, only the points that face it count.
    """
    jacobians = jacobians / units
    weights = 1 / variances
    for direction, slopes, support in _weak_directions(jacobians, weights):
        jacobians = jacobians - np.outer(slopes * ~support, direction)
    jacobians = jacobians * units
    return (jacobians.T * weights) @ jacobians


def weak_direction_step(
    jacobians: FloatArray, residuals: FloatArray, variances: FloatArray, units: FloatArray
) -> FloatArray:
    """The (D,) step along the weak directions that fits the few points that face them.

    In Gauss-Newton those few are outweighed by the bumps of the walls that run along such a
    direction. `residuals` is (N,), and the other arguments are those of `information_matrix`.
    """
    jacobians = jacobians / units
    weights = 1 / variances
    step = np.zeros(len(units))
    for direction, slopes, support in _weak_directions(jacobians, weights):
        weighted_slopes = slopes * weights * support
        step -= direction * (weighted_slopes @ residuals) / (weighted_slopes @ slopes + 1e-9)
    return step / units


def free_step(equations: NormalEquations) -> FloatArray:
    """The (D,) Gauss-Newton step without any prior."""
    damping = _FINAL_DAMPING * equations.max_diagonal + 1 / UNKNOWN_VARIANCE
    return solve(equations.hessian + np.diag(damping), equations.negative_gradient)


def final_step(
    step: FloatArray, information: FloatArray, to_guess: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The (D,) last step of an alignment, and the (D, D) covariance of its result.

    Where the reading has `information`, this is the `step` that it asks for. Along degenerate
    directions it is `to_guess`, the step back to the initial guess.
    """
    vague_prior = np.eye(len(information)) / UNKNOWN_VARIANCE
    covariance = inverse_of(information + vague_prior)
    return covariance @ (information @ step + to_guess / UNKNOWN_VARIANCE), covariance
