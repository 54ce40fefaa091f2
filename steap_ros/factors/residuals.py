"""How a factor adds its Gauss-Newton terms to an interval.

A whitened scalar residual r, whose Jacobian is the row J, adds r^2 / 2 to the cost, J^T r to the
gradient and J^T J to the Hessian. Most of J is zero, so there is a function for each pattern:

- `add_state_residual`: r depends on one variable.
- `add_local_residual`: r is linear in one of the GP's local coordinates and its rates.
- `add_base_residual`: r depends on the base's 12 variables.
- `add_point_residual`: r depends on one interpolated configuration. `flush_point` must follow.
"""

from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel, leaf
from steap_ros.factors.intervals import SCRATCH_ROW, Intervals
from steap_ros.trajectory import gp
from steap_ros.trajectory.gp import BASE_COLUMNS, BASE_DOF

# An interval's variables come in blocks of d: a's configuration and velocity, and then b's.
_BLOCKS = 4


@inline
def add_state_residual(
    intervals: Intervals, i: int, variable: int, derivative: float, residual: float
) -> None:
    """Add a residual that depends on just one of the 4 d variables of interval i."""
    intervals.cost[i] += residual**2 / 2
    if intervals.linearize:
        intervals.gradient[i, variable] += derivative * residual
        intervals.hessian[i, variable, variable] += derivative**2


@inline
def add_local_residual(
    intervals: Intervals, i: int, k: int, weights: gp.Weights, residual: float
) -> None:
    """Add a residual on local coordinate k, whose derivatives are the `weights`."""
    if k < BASE_DOF:
        for column in range(intervals.local_jacobian.shape[2]):
            derivative = gp.xi_jacobian(intervals.local_jacobian[i], weights, k, column)
            intervals.local_jacobian[i, SCRATCH_ROW, column] = derivative
        add_base_residual(intervals, i, residual)
        return
    intervals.cost[i] += residual**2 / 2
    d = intervals.local.shape[2]
    # A joint's xi is its position at b less that at a, so it has one variable in each block.
    row = (-weights.xi_b, weights.rate_a, weights.xi_b, weights.rate_b)
    for p in range(_BLOCKS if intervals.linearize else 0):
        intervals.gradient[i, p * d + k] += row[p] * residual
        for q in range(_BLOCKS):
            intervals.hessian[i, p * d + k, q * d + k] += row[p] * row[q]


@inline
def add_base_residual(intervals: Intervals, i: int, residual: float) -> None:
    """Add a residual whose 12 derivatives are in the scratch row of `local_jacobian`."""
    intervals.cost[i] += residual**2 / 2
    d = intervals.local.shape[2]
    gradient = intervals.gradient[i]
    hessian = intervals.hessian[i]
    row = intervals.local_jacobian[i, SCRATCH_ROW]
    for p in range(len(row)):
        if row[p] != 0:
            variable = p // BASE_DOF * d + p % BASE_DOF
            gradient[variable] += row[p] * residual
            for block in range(_BLOCKS):
                for k in range(BASE_DOF):
                    hessian[variable, block * d + k] += row[p] * row[BASE_DOF * block + k]


class PointTerms(NamedTuple):
    """The summed terms of residuals on one interpolated configuration, a point of the trajectory.

    Summing first means that the interpolation's Jacobian is applied once, and not for each sphere.
    """

    row: FloatArray  # (d,) The factor writes a residual's derivatives here.
    gradient: FloatArray  # (d,)
    hessian: FloatArray  # (d, d)
    pose_jacobian: FloatArray  # (3, 12) scratch
    product: FloatArray  # (d, 4 d) scratch


@kernel
def new_point_terms(intervals: Intervals) -> PointTerms:
    """Zeroed `PointTerms`. One serves for all points, because `flush_point` zeroes it again."""
    d = intervals.local.shape[2]
    return PointTerms(
        row=np.zeros(d),
        gradient=np.zeros(d),
        hessian=np.zeros((d, d)),
        pose_jacobian=np.empty((BASE_DOF, BASE_COLUMNS)),
        product=np.empty((d, _BLOCKS * d)),
    )


@inline
def add_point_residual(
    intervals: Intervals, i: int, point: PointTerms, scale: float, residual: float
) -> None:
    """Add a residual whose derivatives are `scale * point.row`, and clear that row."""
    intervals.cost[i] += residual**2 / 2
    row = point.row
    if intervals.linearize:
        for p in range(len(row)):
            if row[p] != 0:
                point.gradient[p] += scale * row[p] * residual
                for q in range(len(row)):
                    point.hessian[p, q] += scale**2 * row[p] * row[q]
    for p in range(len(row)):
        row[p] = 0.0


@inline
def flush_point(intervals: Intervals, i: int, weights: gp.Weights, point: PointTerms) -> None:
    """Move the terms of the point that has these interpolation `weights` into interval i."""
    trace = 0.0
    for k in range(len(point.row) if intervals.linearize else 0):
        trace += point.hessian[k, k]
    if trace != 0:  # At most points no hinge is active.
        _apply_chain_rule(intervals, i, weights, point)


@leaf
def _apply_chain_rule(intervals: Intervals, i: int, weights: gp.Weights, point: PointTerms) -> None:
    """Add J^T g and J^T H J to interval i, and zero the point's g and H.

    J, (d, 4 d), is the Jacobian of the interpolated configuration. The base has a dense (3, 12)
    part of it, and each joint has the same four entries, one in each block.
    """
    d = len(point.row)
    J_base = point.pose_jacobian
    HJ = point.product
    hessian = intervals.hessian[i]
    a = intervals.states[i, 0]
    gp.pose_jacobian(a, intervals.local[i], intervals.local_jacobian[i], weights, J_base)
    J_joint = (1 - weights.xi_b, weights.rate_a, weights.xi_b, weights.rate_b)

    for block in range(_BLOCKS):
        for p in range(d):
            H = point.hessian[p]
            for k in range(BASE_DOF):
                c = BASE_DOF * block + k
                entry = H[0] * J_base[0, c] + H[1] * J_base[1, c] + H[2] * J_base[2, c]
                HJ[p, block * d + k] = entry
            for k in range(BASE_DOF, d):
                HJ[p, block * d + k] = H[k] * J_joint[block]

    for block in range(_BLOCKS):
        for k in range(d):
            nonzero_rows = range(BASE_DOF) if k < BASE_DOF else range(k, k + 1)
            for p in nonzero_rows:
                derivative = J_base[p, BASE_DOF * block + k] if k < BASE_DOF else J_joint[block]
                if derivative != 0 and point.hessian[p, p] != 0:
                    intervals.gradient[i, block * d + k] += derivative * point.gradient[p]
                    for column in range(_BLOCKS * d):
                        hessian[block * d + k, column] += derivative * HJ[p, column]

    for p in range(d):
        point.gradient[p] = 0.0
        for q in range(d):
            point.hessian[p, q] = 0.0
