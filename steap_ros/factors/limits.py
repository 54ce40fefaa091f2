"""Hinges on joint positions, speeds and accelerations."""

import math
from dataclasses import dataclass

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel, leaf
from steap_ros.factors.intervals import (
    Batch,
    Intervals,
    add_local_residual,
    add_point_residual,
    add_state_residual,
    flush_point,
    new_point,
    seconds,
)
from steap_ros.trajectory import gp

_POSITION_SIGMA = 0.005  # radians or metres
_RATE_SIGMA = 0.03  # as a share of the limit


@dataclass(frozen=True, eq=False)
class JointLimits:
    """Checked at the middle and the end of each interval."""

    lower: FloatArray  # (d,)
    upper: FloatArray

    def __call__(self, batch: Batch) -> None:
        _add_positions(batch.intervals, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class RateLimits:
    """Speed at the middle and the end of each interval; acceleration at both ends, where it peaks."""

    stamps: FloatArray  # (N,) the times of the states
    speeds: FloatArray  # (N, d) what is allowed at each
    acceleration: FloatArray  # (d,)

    def __call__(self, batch: Batch) -> None:
        at = batch.intervals
        _add_rates(at, self.speeds, self.stamps.searchsorted(at.times[:, 1]), self.acceleration)


@kernel
def _add_positions(at: Intervals, lower: FloatArray, upper: FloatArray) -> None:
    point = new_point(at)
    for i in range(len(at.cost)):
        for s in (0.5, 1.0):
            weights = gp.hermite(s, seconds(at, i), 0)
            for k in range(3, len(lower)):
                position = at.states[i, 0, k] + gp.blend(at.states[i, 0], at.local[i], weights, k)
                excess = position - min(max(position, lower[k]), upper[k])
                if excess != 0:
                    point.row[k] = 1.0
                    add_point_residual(at, i, point, 1 / _POSITION_SIGMA, excess / _POSITION_SIGMA)
            flush_point(at, i, weights, point)


@leaf
def _add_rates(
    at: Intervals, speeds: FloatArray, ends: FloatArray, acceleration: FloatArray
) -> None:
    d = len(acceleration)
    for i in range(len(at.cost)):
        speed = speeds[ends[i]]
        for k in range(d):
            value = at.states[i, 1, d + k]
            if abs(value) > speed[k]:
                slope = 1 / (_RATE_SIGMA * speed[k])
                add_state_residual(
                    at, i, 3 * d + k, slope, slope * (value - math.copysign(speed[k], value))
                )
        for s, order in ((0.5, 1), (0.0, 2), (1.0, 2)):
            w = gp.hermite(s, seconds(at, i), order)
            for k in range(d):
                limit = max(speed[k], speeds[ends[i] - 1, k]) if order == 1 else acceleration[k]
                value = gp.blend(at.states[i, 0], at.local[i], w, k)
                if abs(value) > limit:
                    slope = 1 / (_RATE_SIGMA * order * limit)
                    excess = value - math.copysign(limit, value)
                    add_local_residual(
                        at, i, k, (slope * w[0], slope * w[1], slope * w[2]), slope * excess
                    )
