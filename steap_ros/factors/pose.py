"""Measurements of the base's pose, each at its own stamp."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.factors.intervals import (
    Batch,
    Intervals,
    add_point_residual,
    flush_point,
    measured_at,
    new_point,
)
from steap_ros.factors.records import MeasurementRows, rows_within
from steap_ros.trajectory import gp


class PoseFactors(MeasurementRows):
    """The interpolated pose less the measured one, whitened.

    Up to a gate the loss is quadratic. Beyond, it grows as a logarithm: the wilder a pose, the less it pulls.
    """

    def __init__(self) -> None:
        super().__init__(13)

    def add(
        self, stamp: float, T_map_base: FloatArray, covariance: FloatArray, gate: float
    ) -> None:
        """A (3,) pose, its (3, 3) covariance in the map frame's axes, and the gate in its sigmas."""
        self.insert(stamp, T_map_base, _whitener(covariance), np.array([gate]))

    def __call__(self, batch: Batch) -> None:
        _add(batch.intervals, self.rows)


@kernel
def _add(at: Intervals, rows: FloatArray) -> None:
    point, pose, residuals = new_point(at), np.empty(3), np.empty(3)
    for i in range(len(at.cost)):
        first, end = rows_within(rows, at.times[i])
        for row in rows[first:end]:
            weights = measured_at(at, i, row[0])
            gp.configuration_at(at.states[i, 0], at.local[i], weights, pose)
            x, y, yaw = pose[0] - row[1], pose[1] - row[2], gp.wrap(pose[2] - row[3])
            for r in range(3):
                residuals[r] = row[4 + 3 * r] * x + row[5 + 3 * r] * y + row[6 + 3 * r] * yaw
            norm = math.sqrt(residuals[0] ** 2 + residuals[1] ** 2 + residuals[2] ** 2)
            scale = row[13] / max(norm, row[13])
            for r in range(3):
                for k in range(3):
                    point.row[k] = row[4 + 3 * r + k]
                add_point_residual(at, i, point, scale, scale * residuals[r])
            at.cost[i] -= row[13] ** 2 * math.log(scale)  # The reweighted squares miss this much.
            flush_point(at, i, weights, point)


@kernel
def squared_sigmas(error: FloatArray, covariance: FloatArray) -> float:
    """The squared Mahalanobis length of a (3,) error."""
    W, total = _whitener(covariance), 0.0
    for r in range(3):
        total += (W[r, 0] * error[0] + W[r, 1] * error[1] + W[r, 2] * error[2]) ** 2
    return total


@kernel
def _whitener(covariance: FloatArray) -> FloatArray:
    """The inverse of the lower Cholesky factor: Gram-Schmidt in the covariance's inner product."""
    W = np.zeros((3, 3))
    for r in range(3):
        W[r, r], variance = 1.0, covariance[r, r]
        for earlier in range(r):
            overlap = W[earlier, 0] * covariance[0, r] + W[earlier, 1] * covariance[1, r]
            variance -= overlap**2
            for k in range(3):
                W[r, k] -= overlap * W[earlier, k]
        for k in range(3):
            W[r, k] /= math.sqrt(variance)
    return W
