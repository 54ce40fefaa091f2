"""Measurements of the base's pose, each at its own stamp."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.factors.intervals import Batch, Intervals, past_weights
from steap_ros.factors.measurements.table import MeasurementTable, rows_within
from steap_ros.factors.residuals import add_point_residual, flush_point, new_point_terms
from steap_ros.trajectory import gp


class PoseFactors(MeasurementTable):
    """The residual r = W (interpolated pose - measured pose), where W^T W is the information.

    The loss is robust. Up to the gate c it is |r|^2 / 2. Beyond, it is c^2 (1 / 2 + log(|r| / c)),
    so that the farther off an outlier is, the less influence it has.
    """

    def __init__(self) -> None:
        super().__init__(value_size=3, weight_size=3 * 3)

    def add(
        self, stamp: float, T_map_base: FloatArray, covariance: FloatArray, gate: float
    ) -> None:
        """Add a (3,) pose, with its (3, 3) covariance along the map's axes and a gate in sigmas."""
        self.insert(stamp, T_map_base, _sqrt_information(covariance).ravel(), gate)

    def __call__(self, batch: Batch) -> None:
        _add_terms(batch.intervals, self.stamps, self.values, self.weights, self.gates)


@kernel
def squared_mahalanobis(error: FloatArray, covariance: FloatArray) -> float:
    """The squared Mahalanobis length of a (3,) error, for a (3, 3) covariance."""
    W = _sqrt_information(covariance)
    total = 0.0
    for r in range(3):
        total += (W[r, 0] * error[0] + W[r, 1] * error[1] + W[r, 2] * error[2]) ** 2
    return total


@kernel
def _add_terms(
    intervals: Intervals,
    stamps: FloatArray,
    measured_poses: FloatArray,
    sqrt_informations: FloatArray,
    gates: FloatArray,
) -> None:
    point = new_point_terms(intervals)
    pose = np.empty(3)
    residuals = np.empty(3)
    for i in range(len(intervals.cost)):
        first, end = rows_within(stamps, intervals.times[i])
        for n in range(first, end):
            weights = past_weights(intervals, i, stamps[n])
            gp.configuration_at(intervals.states[i, 0], intervals.local[i], weights, pose)
            x = pose[0] - measured_poses[n, 0]
            y = pose[1] - measured_poses[n, 1]
            yaw = gp.wrap(pose[2] - measured_poses[n, 2])
            W = sqrt_informations[n]  # row by row
            for r in range(3):
                residuals[r] = W[3 * r] * x + W[3 * r + 1] * y + W[3 * r + 2] * yaw

            # Iteratively reweighted least squares: beyond the gate, r is scaled down to it.
            norm = math.sqrt(residuals[0] ** 2 + residuals[1] ** 2 + residuals[2] ** 2)
            scale = gates[n] / max(norm, gates[n])
            for r in range(3):
                for k in range(3):
                    point.row[k] = W[3 * r + k]
                add_point_residual(intervals, i, point, scale, scale * residuals[r])
            # The reweighted squares fall short of the loss by its logarithmic term.
            intervals.cost[i] -= gates[n] ** 2 * math.log(scale)
            flush_point(intervals, i, weights, point)


@kernel
def _sqrt_information(covariance: FloatArray) -> FloatArray:
    """The inverse of a (3, 3) covariance's lower Cholesky factor.

    It is found by Gram-Schmidt in the inner product that the covariance defines.
    """
    W = np.zeros((3, 3))
    for r in range(3):
        W[r, r] = 1.0
        variance = covariance[r, r]
        for earlier in range(r):
            projection = W[earlier, 0] * covariance[0, r] + W[earlier, 1] * covariance[1, r]
            variance -= projection**2
            for k in range(3):
                W[r, k] -= projection * W[earlier, k]
        for k in range(3):
            W[r, k] /= math.sqrt(variance)
    return W
