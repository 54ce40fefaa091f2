"""What a set of points on surfaces says about a pose, and what it leaves open.

A slanted wall is a staircase of cells, whose steps seem to fix a pose along it. So normals are taken a little way
out from the surface and over several cells, and a weak direction counts only the points that clearly face it.
"""

import math

import numpy as np
from scipy.linalg.lapack import dsyev

from steap_ros.compiled import Array, kernel
from steap_ros.localization.small import inverse_of, solve
from steap_ros.mapping.field import Field, sample

UNKNOWN_VARIANCE = 100.0  # along a direction that the reading does not constrain, m^2 or rad^2

_OUT, _SPAN = 2.0, 1.5  # cells
_WEAK = 0.06  # of the information that a direction would have if every point faced it
_FACING = 0.4  # the least cosine between a normal and a direction
_FEWEST, _LEAST_SHARE = 3, 0.008  # of the points, that must face a weak direction


@kernel
def normals(field: Field, points_map: Array) -> tuple[Array, Array]:
    """The (N,) field values at (N, 3) points, and the (N, 3) normals of the surfaces there, or zero among clutter."""
    distances, result = np.empty(len(points_map)), np.zeros((len(points_map), 3))
    span = _SPAN * field.resolution
    for i in range(len(points_map)):
        x, y, z = points_map[i, 0], points_map[i, 1], points_map[i, 2]
        distances[i], ux, uy, uz = sample(field, x, y, z)
        out = (_OUT * field.resolution - distances[i]) / max(math.sqrt(ux * ux + uy * uy + uz * uz), 1e-6)
        x, y, z = x + out * ux, y + out * uy, z + out * uz
        gx = sample(field, x + span, y, z)[0] - sample(field, x - span, y, z)[0]
        gy = sample(field, x, y + span, z)[0] - sample(field, x, y - span, z)[0]
        gz = sample(field, x, y, z + span)[0] - sample(field, x, y, z - span)[0]
        length = math.sqrt(gx * gx + gy * gy + gz * gz)
        if length > span:
            result[i, 0], result[i, 1], result[i, 2] = gx / length, gy / length, gz / length
    return distances, result


def information(rows: Array, variances: Array, units: Array) -> Array:
    """(D, D), from the (N, D) slopes of distances with (N,) variances. `units` (D,) makes a slope about one."""
    rows, weights = rows / units, 1 / variances
    strengths, directions, _ = dsyev((rows.T * weights) @ rows)
    for direction in directions.T[strengths < _WEAK * weights.sum()]:
        along = rows @ direction
        facing = np.abs(along) > _FACING
        enough = facing.sum() >= max(_FEWEST, _LEAST_SHARE * len(rows))
        rows = rows - np.outer(along * ~(facing & enough), direction)
    rows = rows * units
    return (rows.T * weights) @ rows


def freed(sums: Array, known: Array, to_guess: Array) -> tuple[Array, Array]:
    """The last step of an alignment, and its covariance. `known` is the reading's information.

    The step lets go of the guess where the reading knows better, and returns to it where the reading is silent.
    """
    size = len(known)
    vague = np.eye(size) / UNKNOWN_VARIANCE
    covariance = inverse_of(known + vague)
    best = solve(sums[:size] + 1e-3 * np.diag(sums[-1]) + vague, sums[size])
    return covariance @ (known @ best + to_guess / UNKNOWN_VARIANCE), covariance
