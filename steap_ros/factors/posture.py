"""Hold some joints at given positions for a while, as a folded arm is."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.factors.intervals import Batch, Intervals, duration
from steap_ros.factors.residuals import add_state_residual


@dataclass(frozen=True, eq=False)
class Posture:
    """For each joint's error e, the residual e / (sigma sqrt(1 + (e / scale)^2)).

    It is on the states from `begin` to `end`, and its cost counts for each second.
    It levels off, so it lets go of a joint that an obstacle keeps far from its position.
    """

    positions: FloatArray  # (d,) NaN for a coordinate that is free
    begin: float  # seconds
    end: float  # seconds
    sigma: float  # radians or metres
    scale: float  # radians or metres

    def __call__(self, batch: Batch) -> None:
        _add_terms(batch.intervals, self.positions, self.begin, self.end, self.sigma, self.scale)


@leaf
def _add_terms(
    intervals: Intervals,
    positions: FloatArray,
    begin: float,
    end: float,
    sigma: float,
    scale: float,
) -> None:
    d = len(positions)
    for i in range(len(intervals.cost)):
        if not begin <= intervals.times[i, 1] <= end:
            continue
        weight = math.sqrt(duration(intervals, i)) / sigma
        for k in range(d):
            if not math.isnan(positions[k]):
                error = intervals.states[i, 1, k] - positions[k]
                share = 1 / math.sqrt(1 + (error / scale) ** 2)
                derivative = weight * share**3
                add_state_residual(intervals, i, 2 * d + k, derivative, weight * share * error)
