"""A cost on distance travelled. The GP prior alone likes wide, slow swings."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals, add_local_residual, seconds


@dataclass(frozen=True, eq=False)
class Length:
    """The integral over time of (mean rate / sigma)^2 / 2."""

    sigma: FloatArray  # (d,)

    def __call__(self, batch: Batch) -> None:
        _add(batch.intervals, self.sigma)


@leaf
def _add(at: Intervals, sigma: FloatArray) -> None:
    for i in range(len(at.cost)):
        for k in range(len(sigma)):
            slope = 1 / (sigma[k] * math.sqrt(seconds(at, i)))
            add_local_residual(at, i, k, (slope, 0.0, 0.0), slope * at.local[i, 0, k])
