"""A full Gaussian prior on the graph's first state.

At first it is the start. Later it sums up the states that were marginalized, as in a fixed-lag
smoother.
"""

from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals


@dataclass(frozen=True, eq=False)
class MarginalPrior:
    """The cost (x - mean)^T information (x - mean) / 2 on the state x at `stamp`."""

    stamp: float
    mean: FloatArray  # (2 d,)
    information: FloatArray  # (2 d, 2 d)

    @classmethod
    def by_elimination(
        cls, stamp: float, state: FloatArray, intervals: Intervals
    ) -> "MarginalPrior":
        """The marginal on the last `state` of consecutive, linearized intervals.

        The earlier states are eliminated in order, each by a Schur complement.
        """
        size = len(state)
        a, b = slice(None, size), slice(size, None)
        information = np.zeros((size, size))
        gradient = np.zeros(size)
        for H, g in zip(intervals.hessian, intervals.gradient, strict=True):
            gain = np.linalg.solve(H[a, a] + information, H[a, b]).T
            information = H[b, b] - gain @ H[a, b]
            gradient = g[b] - gain @ (g[a] + gradient)
        mean = state - np.linalg.solve(information, gradient)
        return cls(stamp, mean, (information + information.T) / 2)

    def __call__(self, batch: Batch) -> None:
        _add_terms(batch.intervals, float(self.stamp), self.mean, self.information)


@leaf
def _add_terms(
    intervals: Intervals, stamp: float, mean: FloatArray, information: FloatArray
) -> None:
    for i in range(len(intervals.cost)):
        if intervals.times[i, 0] != stamp:
            continue
        for p in range(len(mean)):
            for q in range(len(mean)):
                gradient = information[p, q] * (intervals.states[i, 0, q] - mean[q])
                intervals.cost[i] += (intervals.states[i, 0, p] - mean[p]) * gradient / 2
                if intervals.linearize:
                    intervals.gradient[i, p] += gradient
                    intervals.hessian[i, p, q] += information[p, q]
