"""A full Gaussian on the graph's first state: the start, or all that came before and was forgotten."""

from dataclasses import dataclass

from steap_ros.compiled import Array
from steap_ros.factors.intervals import Batch


@dataclass(frozen=True, eq=False)
class Marginal:
    """The cost (x - mean)^T information (x - mean) / 2 on the state at `stamp`."""

    stamp: float
    mean: Array  # (2 d,)
    information: Array  # (2 d, 2 d)

    def __call__(self, batch: Batch) -> None:
        at, width = batch.intervals, len(self.mean)
        if at.times[0, 0] != self.stamp:
            return
        error = at.states[0, 0] - self.mean
        gradient = self.information @ error
        at.cost[0] += error @ gradient / 2
        if at.linearize:
            at.gradient[0, :width] += gradient
            at.hessian[0, :width, :width] += self.information
