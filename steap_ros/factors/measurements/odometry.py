"""Measurements of the base's motion from one state to the next."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals
from steap_ros.factors.measurements.table import MeasurementTable, rows_within
from steap_ros.factors.residuals import add_local_residual
from steap_ros.trajectory import gp


class OdometryFactors(MeasurementTable):
    """Between factors, with the residual (Log(T_a^-1 T_b) - Log(measured motion)) / sigma."""

    def __init__(self) -> None:
        super().__init__(value_size=3, weight_size=3)

    def add(self, stamp: float, T_a_b: FloatArray, sigma: FloatArray) -> None:
        """Add the (3,) motion over the interval that ends at `stamp`, and its (3,) sigmas."""
        self.insert(stamp, _log(T_a_b), 1 / sigma)

    def __call__(self, batch: Batch) -> None:
        _add_terms(batch.intervals, self.stamps, self.values, self.weights)


def _log(T_a_b: FloatArray) -> FloatArray:
    """The (3,) logarithm of a planar pose, in the complex form that `gp.py` describes."""
    half_turn = T_a_b[2] / 2
    w = complex(half_turn / math.tan(half_turn) if half_turn else 1.0, -half_turn)
    translation = w * complex(T_a_b[0], T_a_b[1])
    return np.array([translation.real, translation.imag, T_a_b[2]])


@leaf
def _add_terms(
    intervals: Intervals, stamps: FloatArray, measured_xi: FloatArray, weights: FloatArray
) -> None:
    for i in range(len(intervals.cost)):
        first, end = rows_within(stamps, intervals.times[i])
        for n in range(first, end):
            for k in range(gp.BASE_DOF):
                weight = weights[n, k]
                residual = weight * (intervals.local[i, 0, k] - measured_xi[n, k])
                add_local_residual(intervals, i, k, gp.Weights(weight, 0.0, 0.0), residual)
