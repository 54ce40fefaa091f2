"""Measurements of joint positions, each at its own stamp."""

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.compiled import kernel
from steap_ros.factors.intervals import Batch, Intervals, past_weights
from steap_ros.factors.measurements.table import MeasurementTable, rows_within
from steap_ros.factors.residuals import add_point_residual, flush_point, new_point_terms
from steap_ros.trajectory import gp

_NO_WEIGHTS = np.empty(0)  # All measurements share one sigma.


class JointFactors(MeasurementTable):
    """The residual (interpolated position - measured position) / sigma, for each joint.

    The difference is wrapped for the joints that are marked `continuous`.
    """

    def __init__(self, continuous: BoolArray, sigma: float) -> None:
        super().__init__(value_size=len(continuous), weight_size=0)
        self._continuous = continuous.copy()
        self._sigma = sigma

    def add(self, stamp: float, positions: FloatArray) -> None:
        """Add the (d - 3,) joint positions that were measured at `stamp`."""
        self.insert(stamp, positions, _NO_WEIGHTS)

    def __call__(self, batch: Batch) -> None:
        _add_terms(batch.intervals, self.stamps, self.values, self._continuous, self._sigma)


@kernel
def _add_terms(
    intervals: Intervals,
    stamps: FloatArray,
    positions: FloatArray,
    continuous: BoolArray,
    sigma: float,
) -> None:
    point = new_point_terms(intervals)
    for i in range(len(intervals.cost)):
        first, end = rows_within(stamps, intervals.times[i])
        for n in range(first, end):
            a = intervals.states[i, 0]
            weights = past_weights(intervals, i, stamps[n])
            for joint in range(len(continuous)):
                k = gp.BASE_DOF + joint
                error = a[k] + gp.xi_at(a, intervals.local[i], weights, k) - positions[n, joint]
                point.row[k] = 1.0
                if continuous[joint]:
                    error = gp.wrap(error)
                add_point_residual(intervals, i, point, 1 / sigma, error / sigma)
            flush_point(intervals, i, weights, point)
