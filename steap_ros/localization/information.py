"""What a set of points on surfaces says about a pose, and what it leaves open.

A slanted wall is a staircase of cells, whose steps seem to fix a pose along it. So normals are taken a little way
out from the surface and over several cells, and a weak direction counts only the points that clearly face it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dsyev

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel
from steap_ros.geometry.small_matrices import inverse_of, solve
from steap_ros.mapping.fields.distance_field import Field, sample

UNKNOWN_VARIANCE = 100.0  # along a direction that the reading does not constrain, m^2 or rad^2

_OUT, _SPAN = 2.0, 1.5  # cells
_WEAK = 0.06  # of the information that a direction would have if every point faced it
_FACING = 0.4  # the least cosine between a normal and a direction
_FEWEST, _MIN_SHARE = 3, 0.008  # of the points, that must face a weak direction
_STRAIGHT_FOR, _STRAIGHT_TO = (
    0.12,
    0.025,
)  # metres to each side of a return; and from it to their chord
_AGREES = 0.85  # the least cosine between the map's normal and the reading's
_GAP, _MAX_NEIGHBOURS = 0.1, 100  # radians; returns


@kernel
def normals(field: Field, points_map: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The (N,) field values at (N, 3) points, and the (N, 3) normals of the surfaces there, or zero among clutter."""
    distances, result = np.empty(len(points_map)), np.zeros((len(points_map), 3))
    span = _SPAN * field.resolution
    for i in range(len(points_map)):
        x, y, z = points_map[i, 0], points_map[i, 1], points_map[i, 2]
        distances[i], ux, uy, uz = sample(field, x, y, z)
        out = (_OUT * field.resolution - distances[i]) / max(
            math.sqrt(ux * ux + uy * uy + uz * uz), 1e-6
        )
        x, y, z = x + out * ux, y + out * uy, z + out * uz
        gx = sample(field, x + span, y, z)[0] - sample(field, x - span, y, z)[0]
        gy = sample(field, x, y + span, z)[0] - sample(field, x, y - span, z)[0]
        gz = sample(field, x, y, z + span)[0] - sample(field, x, y, z - span)[0]
        length = math.sqrt(gx * gx + gy * gy + gz * gz)
        if length > span:
            result[i, 0], result[i, 1], result[i, 2] = gx / length, gy / length, gz / length
    return distances, result


@kernel
def straighten(normals: FloatArray, ends: FloatArray, blur: FloatArray) -> None:
    """Hold the map's (N, 3) normals against the reading's own shape, as seen from above.

    `ends` are the (N, 3) returns from the sensor, and `blur` their (N,) sigmas. Where they run straight, a normal
    becomes that of their line; or zero, if the map's is far from that. So a ragged wall says nothing along itself.
    """
    order = np.argsort(np.arctan2(ends[:, 1], ends[:, 0]))
    places = ends[order, 0] + 1j * ends[order, 1]
    for n, i in enumerate(order):
        span = _STRAIGHT_FOR + 4 * blur[i]
        before, after = _chord_end(places, n, -1, span), _chord_end(places, n, 1, span)
        if abs(after - before) <= span:
            continue
        along = (after - before) / abs(after - before)
        if abs(((places[n] - before) / along).imag) < _STRAIGHT_TO + 2 * blur[i]:
            cosine = normals[i, 1] * along.real - normals[i, 0] * along.imag
            sign = np.sign(cosine) * (abs(cosine) > _AGREES)
            normals[i, 0], normals[i, 1] = -sign * along.imag, sign * along.real


@inline
def _chord_end(places: FloatArray, n: int, step: int, span: float) -> complex:
    """The first place on one side of the `n`-th that is `span` from it, or the last before a gap in the bearings."""
    k = n
    for _ in range(_MAX_NEIGHBOURS):
        following = (k + step) % len(places)
        turn, offset = places[following] * places[k].conjugate(), places[k] - places[n]
        if offset.real**2 + offset.imag**2 > span * span or abs(turn.imag) > _GAP * turn.real:
            break
        k = following
    return places[k]


def _weak_directions(
    rows: FloatArray, weights: FloatArray
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """Each (D,) direction, the (N,) slopes along it, and which count: those that face it, if there are enough."""
    strengths, directions, _ = dsyev((rows.T * weights) @ rows)
    for direction in directions.T[strengths < _WEAK * weights.sum()]:
        along = rows @ direction
        facing = np.abs(along) > _FACING
        yield direction, along, facing & (facing.sum() >= max(_FEWEST, _MIN_SHARE * len(rows)))


def information(rows: FloatArray, variances: FloatArray, units: FloatArray) -> FloatArray:
    """(D, D), from the (N, D) slopes of distances with (N,) variances. `units` (D,) makes a slope about one."""
    rows, weights = rows / units, 1 / variances
    for direction, along, counts in _weak_directions(rows, weights):
        rows = rows - np.outer(along * ~counts, direction)
    rows = rows * units
    return (rows.T * weights) @ rows


def refit(
    rows: FloatArray, distances: FloatArray, variances: FloatArray, units: FloatArray
) -> FloatArray:
    """(D,) a step along the weak directions, by the few points that face them. Arguments are as for `information`.

    In the descent those few are outvoted by the bumps of the walls that run along such a direction.
    """
    rows, weights, step = rows / units, 1 / variances, np.zeros(len(units))
    for direction, along, counts in _weak_directions(rows, weights):
        pulls = along * weights * counts
        step -= direction * (pulls @ distances) / (pulls @ along + 1e-9)
    return step / units


def freed(
    sums: FloatArray, known: FloatArray, to_guess: FloatArray, more: FloatArray | float = 0.0
) -> tuple[FloatArray, FloatArray]:
    """The last step of an alignment, and its covariance. `known` is the reading's information.

    The step lets go of the guess where the reading knows better, and returns to it where the reading is silent.
    `more` is added to the step of the `sums`.
    """
    size = len(known)
    vague = np.eye(size) / UNKNOWN_VARIANCE
    covariance = inverse_of(known + vague)
    best = solve(sums[:size] + 1e-3 * np.diag(sums[-1]) + vague, sums[size]) + more
    return covariance @ (known @ best + to_guess / UNKNOWN_VARIANCE), covariance
