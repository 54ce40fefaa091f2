"""Constraints on the base: a differential drive cannot slide sideways, nor a fixed base move."""

from dataclasses import dataclass

from steap_ros.compiled import leaf
from steap_ros.factors.intervals import SCRATCH_ROW, Batch, Intervals, duration
from steap_ros.factors.residuals import add_base_residual, add_local_residual, add_state_residual
from steap_ros.trajectory import gp


@dataclass(frozen=True, eq=False)
class NoLateralSlip:
    """The nonholonomic constraint of a differential drive.

    The residual is the base's lateral speed / sigma, at the middle and the end of each interval.
    """

    sigma: float  # m/s

    def __call__(self, batch: Batch) -> None:
        _add_sliding_terms(batch.intervals, 1 / self.sigma)


@dataclass(frozen=True, eq=False)
class NoBaseMotion:
    """Holds a fixed base still.

    The residuals are its motion over each interval and its twist at the end, divided by `sigma`.
    """

    sigma: float

    def __call__(self, batch: Batch) -> None:
        _add_motion_terms(batch.intervals, 1 / self.sigma)


@leaf
def _add_sliding_terms(intervals: Intervals, weight: float) -> None:
    d = intervals.local.shape[2]
    for i in range(len(intervals.cost)):
        end_speed = intervals.states[i, 1, d + 1]
        add_state_residual(intervals, i, 3 * d + 1, weight, weight * end_speed)

        a = intervals.states[i, 0]
        jacobian = intervals.local_jacobian[i]
        row = intervals.local_jacobian[i, SCRATCH_ROW]
        dt = duration(intervals, i)
        middle_speed = gp.lateral_speed(a, intervals.local[i], jacobian, 0.5, dt, row)
        for column in range(len(row)):
            row[column] *= weight
        add_base_residual(intervals, i, weight * middle_speed)


@leaf
def _add_motion_terms(intervals: Intervals, weight: float) -> None:
    d = intervals.local.shape[2]
    for i in range(len(intervals.cost)):
        for k in range(gp.BASE_DOF):
            motion = intervals.local[i, 0, k]
            add_local_residual(intervals, i, k, gp.Weights(weight, 0.0, 0.0), weight * motion)
            end_speed = intervals.states[i, 1, d + k]
            add_state_residual(intervals, i, 3 * d + k, weight, weight * end_speed)
