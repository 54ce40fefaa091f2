"""A full Gaussian on the graph's first state: the start, or all that came before and was forgotten."""

from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals


@dataclass(frozen=True, eq=False)
class Marginal:
    """The cost (x - mean)^T information (x - mean) / 2 on the state at `stamp`."""

    stamp: float
    mean: FloatArray  # (2 d,)
    information: FloatArray  # (2 d, 2 d)

    @classmethod
    def after(cls, stamp: float, state: FloatArray, at: Intervals) -> "Marginal":
        """What adjacent intervals say about their last `state`, once all the others are eliminated."""
        w = len(state)
        information, gradient = np.zeros((w, w)), np.zeros(w)
        for H, g in zip(at.hessian, at.gradient, strict=True):
            gain = np.linalg.solve(H[:w, :w] + information, H[:w, w:]).T
            information, gradient = H[w:, w:] - gain @ H[:w, w:], g[w:] - gain @ (g[:w] + gradient)
        return cls(
            stamp, state - np.linalg.solve(information, gradient), (information + information.T) / 2
        )

    def __call__(self, batch: Batch) -> None:
        _add(batch.intervals, float(self.stamp), self.mean, self.information)


@leaf
def _add(at: Intervals, stamp: float, mean: FloatArray, information: FloatArray) -> None:
    for i in range(len(at.cost)):
        for p in range(len(mean) if at.times[i, 0] == stamp else 0):
            for q in range(len(mean)):
                pull = information[p, q] * (at.states[i, 0, q] - mean[q])
                at.cost[i] += (at.states[i, 0, p] - mean[p]) * pull / 2
                if at.linearize:
                    at.gradient[i, p] += pull
                    at.hessian[i, p, q] += information[p, q]
