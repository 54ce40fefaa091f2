"""Priors on single states: the start, the goal, and the velocities that were commanded."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals, add_state_residual
from steap_ros.factors.records import MeasurementRows, rows_within


class StatePriors(MeasurementRows):
    """Each holds the state at its stamp, which is not the graph's first, to a target."""

    def __init__(self, dof: int) -> None:
        super().__init__(4 * dof)

    def add(self, stamp: float, state: FloatArray, sigma: FloatArray) -> None:
        """Both are (2 d,). An infinite sigma leaves its element free. Angles are not wrapped."""
        self.insert(stamp, state, 1 / np.asarray(sigma))

    def __call__(self, batch: Batch) -> None:
        _add(batch.intervals, self.rows)


@leaf
def _add(at: Intervals, rows: FloatArray) -> None:
    width = at.states.shape[2]
    for i in range(len(at.cost)):
        first, end = rows_within(rows, at.times[i])
        for n in range(first, end):
            for k in range(width):
                slope = rows[n, 1 + width + k]
                add_state_residual(
                    at, i, width + k, slope, slope * (at.states[i, 1, k] - rows[n, 1 + k])
                )
