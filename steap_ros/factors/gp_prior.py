"""The prior that makes states a trajectory: white noise on acceleration."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals, add_local_residual, seconds
from steap_ros.trajectory import gp


@dataclass(frozen=True, eq=False)
class GpPrior:
    """The residual Phi gamma_a - gamma_b, of covariance [[dt^3/3, dt^2/2], [dt^2/2, dt]] Qc.

    `slip` adds white noise on velocity, dt Qs in the first entry. It lets a robot be somewhere else
    than its commanded velocities would have taken it.
    """

    density: FloatArray  # (d,) the diagonal of Qc
    slip: FloatArray  # (d,) the diagonal of Qs

    def __call__(self, batch: Batch) -> None:
        _add(batch.intervals, self.density, self.slip)


@leaf
def _add(at: Intervals, density: FloatArray, slip: FloatArray) -> None:
    # Whitened, it is the change of rate, and the distance less what the mean rate explains.
    for i in range(len(at.cost)):
        dt = seconds(at, i)
        for k in range(len(density)):
            p, v = (
                1 / math.sqrt(density[k] * dt**3 / 12 + slip[k] * dt),
                1 / math.sqrt(density[k] * dt),
            )
            for weights in ((p, -p * dt / 2, -p * dt / 2), (0.0, -v, v)):
                add_local_residual(
                    at, i, k, weights, gp.blend(at.states[i, 0], at.local[i], weights, k)
                )
