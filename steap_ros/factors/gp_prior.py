"""The GP prior that makes states a smooth trajectory: white noise on acceleration."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals, duration
from steap_ros.factors.residuals import add_local_residual
from steap_ros.trajectory import gp


@dataclass(frozen=True, eq=False)
class GpPrior:
    """GPMP2's constant-velocity prior between each state and the next.

    With gamma = (xi, its rate), the residual is Phi gamma_a - gamma_b, where

        Phi = [[1, dt], [0, 1]]  and the covariance is  [[dt^3 / 3, dt^2 / 2], [dt^2 / 2, dt]] Qc.

    Slip is white noise on velocity, which adds dt Qs to the first entry of the covariance. It lets
    a robot be somewhere else than its commanded velocities would have taken it.
    """

    acceleration_density: FloatArray  # (d,) the diagonal of the power spectral density Qc
    slip_density: FloatArray  # (d,) the diagonal of Qs

    def __call__(self, batch: Batch) -> None:
        _add_terms(batch.intervals, self.acceleration_density, self.slip_density)


@leaf
def _add_terms(intervals: Intervals, Qc: FloatArray, Qs: FloatArray) -> None:
    # Whitening leaves two independent residuals: the distance that the mean of the two rates does
    # not explain, and the change of rate.
    for i in range(len(intervals.cost)):
        dt = duration(intervals, i)
        for k in range(len(Qc)):
            distance_weight = 1 / math.sqrt(Qc[k] * dt**3 / 12 + Qs[k] * dt)
            rate_weight = 1 / math.sqrt(Qc[k] * dt)
            for weights in (
                gp.Weights(distance_weight, -distance_weight * dt / 2, -distance_weight * dt / 2),
                gp.Weights(0.0, -rate_weight, rate_weight),
            ):
                residual = gp.xi_at(intervals.states[i, 0], intervals.local[i], weights, k)
                add_local_residual(intervals, i, k, weights, residual)
