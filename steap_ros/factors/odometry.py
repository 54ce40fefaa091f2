"""Measurements of the base's motion from one state to the next."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals, add_local_residual
from steap_ros.factors.records import MeasurementRows, rows_within


class OdometryFactors(MeasurementRows):
    """log(a^-1 b) less the log of the measured motion, over sigma."""

    def __init__(self) -> None:
        super().__init__(6)

    def add(self, stamp: float, T_a_b: FloatArray, sigma: FloatArray) -> None:
        """The (3,) motion over the interval that ends at `stamp`, and its (3,) standard deviations."""
        half = T_a_b[2] / 2
        rho = complex(half / math.tan(half) if half else 1.0, -half) * complex(T_a_b[0], T_a_b[1])
        self.insert(stamp, np.array([rho.real, rho.imag, T_a_b[2]]), 1 / sigma)

    def __call__(self, batch: Batch) -> None:
        _add(batch.intervals, self.rows)


@leaf
def _add(at: Intervals, rows: FloatArray) -> None:
    for i in range(len(at.cost)):
        first, end = rows_within(rows, at.times[i])
        for n in range(first, end):
            for k in range(3):
                slope = rows[n, 4 + k]
                add_local_residual(
                    at, i, k, (slope, 0.0, 0.0), slope * (at.local[i, 0, k] - rows[n, 1 + k])
                )
