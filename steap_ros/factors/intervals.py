"""What a factor reads: a batch of intervals of the trajectory.

An interval runs from one state, a, to the next, b. With GP interpolation, a factor at any time
depends on only these two. An interval's 4 d variables are a's configuration, a's velocity, b's
configuration and b's velocity.

A factor is a callable that takes a `Batch`, and adds its terms to each interval's cost, gradient
and Hessian with the functions of `residuals.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.compiled import inline, kernel
from steap_ros.robot.kinematics import KinematicTree, forward_kinematics
from steap_ros.trajectory import gp

SCRATCH_ROW = 6  # of `Intervals.local_jacobian`, after the rows that `gp.to_local` fills


class Intervals(NamedTuple):
    """K intervals of a trajectory, in any order, and the sums of their Gauss-Newton terms."""

    times: FloatArray  # (K, 2) seconds, at a and at b
    states: FloatArray  # (K, 2, 2 d) a and b
    local: FloatArray  # (K, 2, d) the local coordinate xi at b, and its rate: see `gp.to_local`
    local_jacobian: FloatArray  # (K, 7, 12) of the base's part of `local`, and a scratch row
    linearize: bool  # If not, only the cost is wanted, and the arrays of derivatives are empty.
    cost: FloatArray  # (K,)
    gradient: FloatArray  # (K, 4 d)
    hessian: FloatArray  # (K, 4 d, 4 d)


class Batch:
    """Intervals for factors to evaluate, and the forward kinematics along them that all share."""

    def __init__(
        self,
        times: FloatArray,
        states: FloatArray,
        indices: IntArray,
        linearize: bool,
        tree: KinematicTree,
        interpolated: int,
        out: tuple[FloatArray, FloatArray] | None = None,
    ) -> None:
        """Take the K intervals that start at the `indices` of (N,) `times` and (N, 2 d) `states`.

        The robot is placed at each interval's first state, and at `interpolated` points after it.
        `out` may give zeroed arrays for the gradients and the Hessians.
        """
        if out is None:
            size = 2 * states.shape[1] if linearize else 0
            out = np.zeros((len(indices), size)), np.zeros((len(indices), size, size))
        gradient, hessian = out
        end_times, end_states, local, jacobian, cost = _gather(times, states, indices, linearize)
        self.intervals = Intervals(
            end_times, end_states, local, jacobian, linearize, cost, gradient, hessian
        )
        self._tree = tree
        self._point_count = interpolated + 1
        self._T_map_body: FloatArray | None = None

    @property
    def T_map_body(self) -> FloatArray:
        """The (K, m, n + 1, 3, 4) poses of the robot's n + 1 bodies at m points of each interval.

        Point j lies at the fraction j / m of its interval.
        """
        if self._T_map_body is None:
            self._T_map_body = _body_poses(self.intervals, self._tree, self._point_count)
        return self._T_map_body


Factor = Callable[[Batch], None]


@inline
def duration(intervals: Intervals, i: int) -> float:
    """The duration of interval i in seconds."""
    return intervals.times[i, 1] - intervals.times[i, 0]


@inline
def plan_weights(intervals: Intervals, i: int, s: float) -> gp.Weights:
    """The interpolation weights of a planned configuration at the fraction `s` of interval i."""
    return gp.hermite_weights(s, duration(intervals, i), 0)


@inline
def past_weights(intervals: Intervals, i: int, stamp: float) -> gp.Weights:
    """The interpolation weights of a past configuration at a time within interval i."""
    s = (stamp - intervals.times[i, 0]) / duration(intervals, i)
    return gp.slip_weights(s, duration(intervals, i))


@kernel
def _gather(
    times: FloatArray, states: FloatArray, indices: IntArray, linearize: bool
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
    """The `times`, `states`, `local`, `local_jacobian` and zeroed `cost` of `Intervals`."""
    count = len(indices)
    state_size = states.shape[1]
    end_times = np.empty((count, 2))
    end_states = np.empty((count, 2, state_size))
    local = np.empty((count, 2, state_size // 2))
    jacobian = np.empty((count, SCRATCH_ROW + 1, gp.BASE_COLUMNS if linearize else 0))
    for i in range(count):
        for side in range(2):
            end_times[i, side] = times[indices[i] + side]
            for k in range(state_size):
                end_states[i, side, k] = states[indices[i] + side, k]
        gp.to_local(end_states[i, 0], end_states[i, 1], local[i], jacobian[i])
    return end_times, end_states, local, jacobian, np.zeros(count)


@kernel
def _body_poses(intervals: Intervals, tree: KinematicTree, point_count: int) -> FloatArray:
    configuration = np.empty(intervals.local.shape[2])
    T_map_body = np.empty((len(intervals.cost), point_count, len(tree.parent) + 1, 3, 4))
    for i in range(len(intervals.cost)):
        for j in range(point_count):
            weights = plan_weights(intervals, i, j / point_count)
            gp.configuration_at(intervals.states[i, 0], intervals.local[i], weights, configuration)
            forward_kinematics(tree, configuration, T_map_body[i, j])
    return T_map_body
