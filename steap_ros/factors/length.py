"""A cost on distance travelled. The GP prior alone prefers wide, slow swings."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals, duration
from steap_ros.factors.residuals import add_local_residual
from steap_ros.trajectory import gp


@dataclass(frozen=True, eq=False)
class PathLength:
    """The residual xi / (sigma sqrt(dt)), for the motion xi over each interval.

    The cost is then the integral over time of (mean speed / sigma)^2 / 2.
    """

    sigma: FloatArray  # (d,)

    def __call__(self, batch: Batch) -> None:
        _add_terms(batch.intervals, self.sigma)


@leaf
def _add_terms(intervals: Intervals, sigma: FloatArray) -> None:
    for i in range(len(intervals.cost)):
        for k in range(len(sigma)):
            weight = 1 / (sigma[k] * math.sqrt(duration(intervals, i)))
            residual = weight * intervals.local[i, 0, k]
            add_local_residual(intervals, i, k, gp.Weights(weight, 0.0, 0.0), residual)
