"""What a base cannot do: a differential drive does not slide sideways, and a fixed base does not move."""

from dataclasses import dataclass

from steap_ros.compiled import leaf
from steap_ros.factors.intervals import (
    Batch,
    Intervals,
    add_base_residual,
    add_local_residual,
    add_state_residual,
    seconds,
)
from steap_ros.trajectory import gp


@dataclass(frozen=True, eq=False)
class NoSliding:
    """The base's speed along its own y, over `sigma`, at the middle and the end of each interval."""

    sigma: float  # m/s

    def __call__(self, batch: Batch) -> None:
        _add_sliding(batch.intervals, 1 / self.sigma)


@dataclass(frozen=True, eq=False)
class NoBaseMotion:
    """The base's motion over each interval and its twist at the end, over `sigma`."""

    sigma: float

    def __call__(self, batch: Batch) -> None:
        _add_motion(batch.intervals, 1 / self.sigma)


@leaf
def _add_sliding(at: Intervals, weight: float) -> None:
    d = at.local.shape[2]
    for i in range(len(at.cost)):
        add_state_residual(at, i, 3 * d + 1, weight, weight * at.states[i, 1, d + 1])
        row = at.local_jacobian[i, 6]
        speed = gp.sideways_speed(
            at.states[i, 0], at.local[i], at.local_jacobian[i], 0.5, seconds(at, i), row
        )
        for p in range(len(row)):
            row[p] *= weight
        add_base_residual(at, i, weight * speed)


@leaf
def _add_motion(at: Intervals, weight: float) -> None:
    d = at.local.shape[2]
    for i in range(len(at.cost)):
        for k in range(3):
            add_local_residual(at, i, k, (weight, 0.0, 0.0), weight * at.local[i, 0, k])
            add_state_residual(at, i, 3 * d + k, weight, weight * at.states[i, 1, d + k])
