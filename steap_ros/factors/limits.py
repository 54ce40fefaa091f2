"""Hinge losses on joint positions, speeds and accelerations: the excess over a limit, whitened."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.compiled import kernel, leaf
from steap_ros.factors.intervals import Batch, Intervals, duration, plan_weights
from steap_ros.factors.residuals import (
    add_local_residual,
    add_point_residual,
    add_state_residual,
    flush_point,
    new_point_terms,
)
from steap_ros.trajectory import gp

_POSITION_SIGMA = 0.005  # radians or metres
_RATE_SIGMA = 0.03  # as a fraction of the limit on speed. For acceleration it is twice this.


@dataclass(frozen=True, eq=False)
class JointLimits:
    """Keeps the joints within their limits, at the middle and the end of each interval."""

    lower: FloatArray  # (d,) The base's entries are ignored.
    upper: FloatArray  # (d,)

    def __call__(self, batch: Batch) -> None:
        _add_position_terms(batch.intervals, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class RateLimits:
    """Keeps speeds and accelerations within their limits.

    Speed is checked at the middle and the end of each interval. Acceleration is linear in time, so
    it is checked at both ends, where it peaks.
    """

    stamps: FloatArray  # (N,) the times of the states, in seconds
    max_speeds: FloatArray  # (N, d) at each state
    max_acceleration: FloatArray  # (d,)

    def __call__(self, batch: Batch) -> None:
        end_indices = self.stamps.searchsorted(batch.intervals.times[:, 1])
        _add_rate_terms(batch.intervals, self.max_speeds, end_indices, self.max_acceleration)


@kernel
def _add_position_terms(intervals: Intervals, lower: FloatArray, upper: FloatArray) -> None:
    point = new_point_terms(intervals)
    for i in range(len(intervals.cost)):
        for s in (0.5, 1.0):
            weights = plan_weights(intervals, i, s)
            for k in range(gp.BASE_DOF, len(lower)):
                xi = gp.xi_at(intervals.states[i, 0], intervals.local[i], weights, k)
                position = intervals.states[i, 0, k] + xi
                excess = position - min(max(position, lower[k]), upper[k])
                if excess != 0:
                    point.row[k] = 1.0
                    residual = excess / _POSITION_SIGMA
                    add_point_residual(intervals, i, point, 1 / _POSITION_SIGMA, residual)
            flush_point(intervals, i, weights, point)


@leaf
def _add_rate_terms(
    intervals: Intervals,
    max_speeds: FloatArray,
    end_indices: IntArray,
    max_acceleration: FloatArray,
) -> None:
    d = len(max_acceleration)
    for i in range(len(intervals.cost)):
        # The velocity at the end is one of the interval's variables.
        max_speed = max_speeds[end_indices[i]]
        for k in range(d):
            value = intervals.states[i, 1, d + k]
            if abs(value) > max_speed[k]:
                scale = 1 / (_RATE_SIGMA * max_speed[k])
                excess = value - math.copysign(max_speed[k], value)
                add_state_residual(intervals, i, 3 * d + k, scale, scale * excess)

        # The speed in the middle and the accelerations at the ends are time derivatives of xi.
        for s, order in ((0.5, 1), (0.0, 2), (1.0, 2)):
            w = gp.hermite_weights(s, duration(intervals, i), order)
            for k in range(d):
                if order == 1:
                    limit = max(max_speed[k], max_speeds[end_indices[i] - 1, k])
                else:
                    limit = max_acceleration[k]
                value = gp.xi_at(intervals.states[i, 0], intervals.local[i], w, k)
                if abs(value) > limit:
                    scale = 1 / (_RATE_SIGMA * order * limit)
                    excess = value - math.copysign(limit, value)
                    derivatives = gp.Weights(scale * w.xi_b, scale * w.rate_a, scale * w.rate_b)
                    add_local_residual(intervals, i, k, derivatives, scale * excess)
