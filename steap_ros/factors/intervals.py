"""What a factor reads, and where it adds its Gauss-Newton terms.

A factor is a function of a `Batch`. For each whitened residual r with the row J it adds r^2 / 2 to an
interval's cost, J r to its gradient and J^T J to its Hessian. An interval's 4 d variables are its
first state followed by its second. The helpers here take rows in the coordinates that suit a factor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, kernel, leaf
from steap_ros.robot.kinematics import KinematicTree, forward_kinematics
from steap_ros.trajectory import gp


class Intervals(NamedTuple):
    """K intervals of a trajectory, in any order."""

    times: FloatArray  # (K, 2) seconds
    states: FloatArray  # (K, 2, 2 d)
    local: FloatArray  # (K, 2, d) see gp.to_local
    local_jacobian: FloatArray  # (K, 7, 12) with a last row of scratch
    linearize: bool  # If not, only the cost is wanted.
    cost: FloatArray  # (K,)
    gradient: FloatArray  # (K, 4 d)
    hessian: FloatArray  # (K, 4 d, 4 d)


class Batch:
    """Intervals, with the robot placed at each one's first state and at `interpolated` points after it."""

    def __init__(
        self,
        times: FloatArray,
        states: FloatArray,
        which: FloatArray,
        linearize: bool,
        tree: KinematicTree,
        interpolated: int,
        out: tuple[FloatArray, FloatArray] | None = None,
    ) -> None:
        """`which` lists the intervals. `out` may give zeroed arrays for their gradients and Hessians."""
        size = 2 * states.shape[1] * linearize
        gradient, hessian = out or (
            np.zeros((len(which), size)),
            np.zeros((len(which), size, size)),
        )
        spans, ends, local, jacobian, cost = _prepare(times, states, which, linearize)
        self.intervals = Intervals(spans, ends, local, jacobian, linearize, cost, gradient, hessian)
        self._tree, self._points = tree, interpolated + 1
        self._T_map_body: FloatArray | None = None

    @property
    def T_map_body(self) -> FloatArray:
        """(K, m, n + 1, 3, 4). Point j lies at the fraction j / m of its interval."""
        if self._T_map_body is None:
            self._T_map_body = _place(self.intervals, self._tree, self._points)
        return self._T_map_body


Factor = Callable[[Batch], None]


@kernel
def _prepare(
    times: FloatArray, states: FloatArray, which: FloatArray, linearize: bool
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
    count, width = len(which), states.shape[1]
    spans, ends = np.empty((count, 2)), np.empty((count, 2, width))
    local, jacobian = np.empty((count, 2, width // 2)), np.empty((count, 7, 12 * linearize))
    for i in range(count):
        for side in range(2):
            spans[i, side] = times[which[i] + side]
            for k in range(width):
                ends[i, side, k] = states[which[i] + side, k]
        gp.to_local(ends[i, 0], ends[i, 1], local[i], jacobian[i])
    return spans, ends, local, jacobian, np.zeros(count)


@kernel
def _place(at: Intervals, tree: KinematicTree, points: int) -> FloatArray:
    configuration = np.empty(at.local.shape[2])
    T_map_body = np.empty((len(at.cost), points, len(tree.parent) + 1, 3, 4))
    for i in range(len(at.cost)):
        for j in range(points):
            gp.configuration_at(
                at.states[i, 0], at.local[i], curve(at, i, j / points), configuration
            )
            forward_kinematics(tree, configuration, T_map_body[i, j])
    return T_map_body


@inline
def seconds(at: Intervals, i: int) -> float:
    """Interval i's duration."""
    return at.times[i, 1] - at.times[i, 0]


@inline
def curve(at: Intervals, i: int, s: float) -> gp.Weights:
    """The weights of a planned configuration at the fraction `s` of interval i."""
    return gp.hermite(s, seconds(at, i), 0)


@inline
def measured_at(at: Intervals, i: int, stamp: float) -> gp.Weights:
    """The weights of a past configuration at a time within interval i."""
    return gp.slipping((stamp - at.times[i, 0]) / seconds(at, i), seconds(at, i))


@inline
def add_state_residual(at: Intervals, i: int, variable: int, slope: float, residual: float) -> None:
    """A residual that depends on one of the interval's variables."""
    at.cost[i] += residual**2 / 2
    if at.linearize:
        at.gradient[i, variable] += slope * residual
        at.hessian[i, variable, variable] += slope**2


@inline
def add_local_residual(at: Intervals, i: int, k: int, weights: gp.Weights, residual: float) -> None:
    """A residual whose slopes by coordinate k's (xi at b, rate at a, rate at b) are `weights`."""
    if k < 3:
        for p in range(at.local_jacobian.shape[2]):
            at.local_jacobian[i, 6, p] = gp.blend_gradient(at.local_jacobian[i], weights, k, p)
        add_base_residual(at, i, residual)
        return
    at.cost[i] += residual**2 / 2
    d, slopes = at.local.shape[2], (-weights[0], weights[1], weights[0], weights[2])
    for p in range(4 * at.linearize):
        at.gradient[i, p * d + k] += slopes[p] * residual
        for q in range(4):
            at.hessian[i, p * d + k, q * d + k] += slopes[p] * slopes[q]


@inline
def add_base_residual(at: Intervals, i: int, residual: float) -> None:
    """A residual whose slopes by the base's 12 variables have been written to the scratch row of `local_jacobian`."""
    at.cost[i] += residual**2 / 2
    d, gradient, hessian, row = (
        at.local.shape[2],
        at.gradient[i],
        at.hessian[i],
        at.local_jacobian[i, 6],
    )
    for p in range(len(row)):
        if row[p] != 0:
            variable = p // 3 * d + p % 3
            gradient[variable] += row[p] * residual
            for block in range(4):
                for c in range(3):
                    hessian[variable, block * d + c] += row[p] * row[3 * block + c]


class Point(NamedTuple):
    """The terms of residuals on one interpolated configuration, gathered before they go to its interval."""

    row: FloatArray  # (d,) The factor writes a residual's derivative here.
    gradient: FloatArray  # (d,)
    hessian: FloatArray  # (d, d)
    pose_jacobian: FloatArray  # (3, 12) scratch
    product: FloatArray  # (d, 4 d) scratch


@kernel
def new_point(at: Intervals) -> Point:
    """An empty `Point`. `flush_point` empties it again."""
    d = at.local.shape[2]
    return Point(
        np.zeros(d), np.zeros(d), np.zeros((d, d)), np.empty((3, 12)), np.empty((d, 4 * d))
    )


@inline
def add_point_residual(at: Intervals, i: int, point: Point, scale: float, residual: float) -> None:
    """A residual whose derivative by the configuration is `scale * point.row`. Clears the row."""
    at.cost[i] += residual**2 / 2
    row = point.row
    if at.linearize:
        for p in range(len(row)):
            if row[p] != 0:
                point.gradient[p] += scale * row[p] * residual
                for q in range(len(row)):
                    point.hessian[p, q] += scale**2 * row[p] * row[q]
    for p in range(len(row)):
        row[p] = 0.0


@inline
def flush_point(at: Intervals, i: int, weights: gp.Weights, point: Point) -> None:
    """Chain the point's terms through the interpolation, into interval i."""
    trace = 0.0
    for k in range(len(point.row) * at.linearize):
        trace += point.hessian[k, k]
    if trace != 0:
        _flush(at, i, weights, point)


@leaf
def _flush(at: Intervals, i: int, weights: gp.Weights, point: Point) -> None:
    d = len(point.row)
    base, product, hessian = point.pose_jacobian, point.product, at.hessian[i]
    gp.pose_jacobian(at.states[i, 0], at.local[i], at.local_jacobian[i], weights, base)
    slopes = (1 - weights[0], weights[1], weights[0], weights[2])
    for block in range(4):
        for p in range(d):
            H = point.hessian[p]
            for k in range(3):
                c = 3 * block + k
                product[p, block * d + k] = (
                    H[0] * base[0, c] + H[1] * base[1, c] + H[2] * base[2, c]
                )
            for k in range(3, d):
                product[p, block * d + k] = H[k] * slopes[block]
    for block in range(4):
        for k in range(d):
            for p in range(3) if k < 3 else range(k, k + 1):
                slope = base[p, 3 * block + k] if k < 3 else slopes[block]
                if slope != 0 and point.hessian[p, p] != 0:
                    at.gradient[i, block * d + k] += slope * point.gradient[p]
                    for column in range(4 * d):
                        hessian[block * d + k, column] += slope * product[p, column]
    for p in range(d):
        point.gradient[p] = 0.0
        for q in range(d):
            point.hessian[p, q] = 0.0
