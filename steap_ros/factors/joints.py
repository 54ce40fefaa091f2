"""Measurements of joint positions, each at its own stamp."""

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


class JointFactors(MeasurementRows):
    """The interpolated joints less the measured ones, over `sigma`."""

    def __init__(self, continuous: FloatArray, sigma: float) -> None:
        super().__init__(len(continuous))
        self._continuous, self._sigma = continuous.copy(), sigma

    def __call__(self, batch: Batch) -> None:
        _add(batch.intervals, self.rows, self._continuous, self._sigma)


@kernel
def _add(at: Intervals, rows: FloatArray, continuous: FloatArray, sigma: float) -> None:
    point = new_point(at)
    for i in range(len(at.cost)):
        first, end = rows_within(rows, at.times[i])
        for n in range(first, end):
            a, weights = at.states[i, 0], measured_at(at, i, rows[n, 0])
            for j in range(len(continuous)):
                error = a[3 + j] + gp.blend(a, at.local[i], weights, 3 + j) - rows[n, 1 + j]
                point.row[3 + j] = 1.0
                add_point_residual(
                    at, i, point, 1 / sigma, (gp.wrap(error) if continuous[j] else error) / sigma
                )
            flush_point(at, i, weights, point)
