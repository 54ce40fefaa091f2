"""Priors on single states: the goal, and the velocities that were commanded."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals
from steap_ros.factors.measurements.table import MeasurementTable, rows_within
from steap_ros.factors.residuals import add_state_residual


class StatePriors(MeasurementTable):
    """Diagonal priors, each with the residual (state - mean) / sigma on the state at its stamp.

    A prior belongs to the interval that ends at its state, so the graph's first cannot have one.
    """

    def __init__(self, dof: int) -> None:
        super().__init__(value_size=2 * dof, weight_size=2 * dof)

    def add(self, stamp: float, state: FloatArray, sigma: FloatArray) -> None:
        """Hold the state at `stamp` to the (2 d,) `state`, with (2 d,) standard deviations.

        An infinite sigma leaves its element free. Angles are not wrapped.
        """
        self.insert(stamp, state, 1 / np.asarray(sigma))

    def __call__(self, batch: Batch) -> None:
        _add_terms(batch.intervals, self.stamps, self.values, self.weights)


@leaf
def _add_terms(
    intervals: Intervals, stamps: FloatArray, means: FloatArray, weights: FloatArray
) -> None:
    state_size = intervals.states.shape[2]
    for i in range(len(intervals.cost)):
        first, end = rows_within(stamps, intervals.times[i])
        for n in range(first, end):
            for k in range(state_size):
                weight = weights[n, k]
                residual = weight * (intervals.states[i, 1, k] - means[n, k])
                add_state_residual(intervals, i, state_size + k, weight, residual)
