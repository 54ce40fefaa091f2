"""One factor graph: its states up to `now` are the estimate, and the rest are the plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.factors.intervals import Batch, Factor, Intervals
from steap_ros.factors.marginal import MarginalPrior
from steap_ros.inference import bookkeeping
from steap_ros.inference.solver import new_solver
from steap_ros.robot.kinematics import KinematicTree
from steap_ros.trajectory.trajectory import Trajectory

if TYPE_CHECKING:
    from steap_ros.inference.gtsam_factors import GtsamFactors

# Scaling all of the plan's costs alike leaves the plan as it is. A small scale keeps objectives,
# such as the goal and the safety margin, from moving the estimate or shrinking its covariance.
_PLAN_WEIGHT = 1e-4

_RELINEARIZE_THRESHOLD = 2e-3  # how far a state may move from its linearization point
_PLAN_RELATIVE_TOLERANCE = 5e-3  # The plan has converged once its cost falls by this fraction.
_PAST_ABSOLUTE_TOLERANCE = 0.5  # The estimate has converged once its cost falls by less.
_STEP_FRACTIONS = (1.0, 0.5, 0.2)  # what the line search tries

# Levenberg-Marquardt's lambda, which only the plan's states get.
_MIN_DAMPING = 1e-3
_DAMPING_BEFORE_INCREASE = 0.1  # An increase starts from at least this.
_DAMPING_FACTOR = 4  # up after a shortened step, and down after a full one
_DAMPING_FACTOR_IF_REJECTED = 30


class FactorGraph:
    """A chain of N states. The intervals before `now` have the past's factors, the rest the plan's.

    `times` is (N,) and `states` is (N, 2 d). `start` is the prior on the first state.
    """

    def __init__(self, solver: str, tree: KinematicTree, start: MarginalPrior) -> None:
        self.times = np.array([start.stamp], dtype=float)
        self.states = start.mean[None].copy()
        self.now = 0  # the index of the present state
        self.solve_count = 0  # the number of linear solves so far
        self.user_factors: GtsamFactors | None = None  # the user's GTSAM factors
        self._solver = new_solver(solver)
        self._tree = tree
        self._prior = start
        self._past_factors: Sequence[Factor] = ()
        self._plan_factors: Sequence[Factor] = ()
        self._interpolated = 0
        self._next_key = 1
        # These have a row for each state: see `bookkeeping.py`.
        self._keys = np.array([0])
        self._linearization_points = self.states.copy()
        self._changed = np.array([True])
        self._costs = np.array([math.nan])

    @property
    def plan(self) -> Trajectory:
        """The trajectory from the present state on."""
        return Trajectory(self.times[self.now :], self.states[self.now :])

    def covariance(self, index: int | None = None) -> FloatArray:
        """A state's (2 d, 2 d) marginal covariance as of the last `optimize`; by default now's."""
        return self._solver.covariance(int(self._keys[self.now if index is None else index]))

    def set_past_factors(self, factors: Sequence[Factor]) -> None:
        """Replace the factors on the intervals before the present."""
        self._past_factors = factors
        self._invalidate(slice(0, self.now))

    def set_plan(self, plan: Trajectory, factors: Sequence[Factor], interpolated: int) -> None:
        """Replace the future's states and factors. The present stands in for the plan's first.

        `interpolated` is the number of obstacle checks between two states.
        """
        self._splice(self.now + 1, len(self.times), plan.times[1:], plan.states[1:])
        self._plan_factors = factors
        self._interpolated = interpolated

    def update_plan_factors(self, factors: Sequence[Factor], affected: BoolArray) -> None:
        """Replace the plan's factors by some that differ only next to its `affected` states."""
        self._plan_factors = factors
        self._invalidate(self.now + np.flatnonzero(affected[:-1] | affected[1:]))

    def drop_plan(self) -> None:
        """Remove the future's states, so that the estimate rests on its measurements alone."""
        self._remove(self.now + 1, len(self.times))

    def advance(self, stamp: float, state: FloatArray, gap: float) -> None:
        """Add a new present state, in place of the plan's states until `gap` seconds after it."""
        end = int(self.times.searchsorted(stamp + gap))
        self._splice(self.now + 1, end, np.array([stamp]), state[None])
        self.now += 1

    def mark_changed(self, stamp: float) -> None:
        """Note that the factors on the interval that holds `stamp` have changed."""
        self._invalidate(max(int(self.times.searchsorted(stamp)) - 1, 0))

    def pose_key(self) -> int:
        """The GTSAM key of the present pose. Neither it nor a later one is then marginalized."""
        return self._enable_gtsam().pose_key(int(self._keys[self.now]))

    def add_factor(self, factor: Any, values: Any | None = None) -> None:
        """Add a `gtsam.NonlinearFactor`, with `gtsam.Values` for its new variables.

        This selects iSAM2 as the solver.
        """
        self._enable_gtsam().add(factor, values, self._keys, self.states)

    def can_marginalize(self, count: int) -> bool:
        """Whether the first `count` states are free of keys that the user has been given."""
        return self.user_factors is None or self.user_factors.pinned.isdisjoint(
            self._keys[:count].tolist()
        )

    def marginalize(self, count: int, prior: MarginalPrior | None = None) -> None:
        """Replace the first `count` states, which must be past, by their marginal on the next.

        If a `prior` is given, that takes their place instead.
        """
        if prior is None:
            intervals = self._evaluate(self.times, self.states, np.arange(count), linearize=True)
            prior = MarginalPrior.by_elimination(self.times[count], self.states[count], intervals)
        self._remove(0, count)
        self._prior = prior
        self.now -= count
        if self.now == 0:
            self.states[0] = prior.mean

    def optimize(self, iterations: int, step_tolerance: float = _RELINEARIZE_THRESHOLD) -> float:
        """Take Levenberg-Marquardt steps that never raise the cost. Returns the plan's cost.

        It stops early once the costs have converged, or a full step is below `step_tolerance`.
        Each step solves the whole graph. The estimate's part of it and the plan's then get a line
        search each, on their own costs, because the one's scale would hide any loss in the other.
        """
        now, last = self.now, len(self.times) - 1
        damping = _MIN_DAMPING
        cost = 0.0
        if last == 0:
            return cost
        for iteration in range(iterations):
            step = self._solve(damping) - self.states
            past_step_size, step_size = bookkeeping.step_sizes(step, now)

            # Without a past, the first state is given.
            past_converged = True
            if now and (
                iteration == 0 or self.user_factors or past_step_size > _RELINEARIZE_THRESHOLD
            ):
                past_before, past_after, _ = self._line_search(step, 0, now)
                past_converged = past_before - past_after < _PAST_ABSOLUTE_TOLERANCE

            if now < last:
                cost_before, cost, fraction = self._line_search(step, now, last)
            else:
                cost_before, cost, fraction = 0.0, 0.0, 1.0

            if step_size < (step_tolerance if fraction == 1 else _RELINEARIZE_THRESHOLD):
                break
            if fraction == 0:
                damping = max(damping, _DAMPING_BEFORE_INCREASE) * _DAMPING_FACTOR_IF_REJECTED
                self._changed[now:] = True  # Nothing moved, so only this renews the damping.
            elif fraction < 1:
                damping = max(damping, _DAMPING_BEFORE_INCREASE) * _DAMPING_FACTOR
            elif past_converged and cost_before - cost <= _PLAN_RELATIVE_TOLERANCE * cost_before:
                break
            else:
                damping = max(damping / _DAMPING_FACTOR, _MIN_DAMPING)
        return cost

    def _enable_gtsam(self) -> GtsamFactors:
        """The user's factors. The first call switches to their solver."""
        if self.user_factors is None:
            from steap_ros.inference.gtsam_factors import GtsamFactors

            self.user_factors = GtsamFactors()
            self._solver = self.user_factors.solver
            self._changed[:] = True
            if len(self.times) > 1:
                self._solve(_MIN_DAMPING)  # So that `covariance` still has an answer.
        return self.user_factors

    def _solve(self, damping: float) -> FloatArray:
        """Relinearize where states moved or factors changed, and solve for (N, 2 d) states."""
        self.solve_count += 1
        points = self._linearization_points
        changed = bookkeeping.relinearize(
            self.states, points, self._changed, _RELINEARIZE_THRESHOLD
        )
        size = 2 * self.states.shape[1]
        hessians = np.zeros((len(changed), size, size))
        gradients = np.zeros((len(changed), size))
        past_count = changed.searchsorted(self.now)
        past, future = slice(0, past_count), slice(past_count, None)
        for part in (past, future):
            if len(changed[part]):
                out = gradients[part], hessians[part]
                self._evaluate(self.times, points, changed[part], linearize=True, out=out)
        bookkeeping.damp_and_scale(hessians[future], gradients[future], damping, _PLAN_WEIGHT)
        if self.user_factors:
            self.user_factors.linearize(self._keys, points)
        step = self._solver.solve(self._keys, changed, hessians, gradients)
        if not math.isfinite(step.sum()):
            raise np.linalg.LinAlgError("the solution is not finite")
        return points + step

    def _line_search(self, step: FloatArray, first: int, end: int) -> tuple[float, float, float]:
        """Take the largest fraction of the step that does not raise the cost of some intervals.

        Those from `first` to `end` are either the past's or the plan's. Returns their costs before
        and after, and the fraction, which is 0 if the step was rejected.
        """
        is_past = first < self.now
        extras = self.user_factors if is_past else None
        first_free = first if is_past else first + 1  # The plan may not move the present.
        times = np.concatenate([self.times, self.times])  # for the trial's states and the old ones
        for fraction in _STEP_FRACTIONS:
            states, indices, moved_count = bookkeeping.trial_step(
                self.states, step, fraction, first_free, first, end, self._costs
            )
            if len(indices):
                evaluated = self._evaluate(times, states, indices, linearize=False).cost
            else:
                evaluated = np.empty(0)
            costs, before, after = bookkeeping.sum_costs(
                self._costs, indices, moved_count, evaluated, first, end
            )
            if extras:
                before += extras.cost(self._keys, self.states, 0.0)
                after += extras.cost(self._keys, states, fraction)
            if after <= before:
                self.states = states[: len(costs)]
                self._costs = costs
                self._costs[end] = math.nan  # The next interval's first state may have moved.
                if extras:
                    extras.accept(fraction)
                return before, after, fraction
        return before, before, 0.0

    def _evaluate(
        self,
        times: FloatArray,
        states: FloatArray,
        indices: IntArray,
        linearize: bool,
        out: tuple[FloatArray, FloatArray] | None = None,
    ) -> Intervals:
        """The unweighted terms of the intervals at `indices`, which are all past or all future."""
        is_future = indices[0] % len(self.times) >= self.now  # A trial has each state twice.
        interpolated = self._interpolated if is_future else 0
        batch = Batch(times, states, indices, linearize, self._tree, interpolated, out)
        if not is_future or self.now == 0:
            self._prior(batch)
        for factor in self._plan_factors if is_future else self._past_factors:
            factor(batch)
        return batch.intervals

    def _invalidate(self, intervals: int | slice | IntArray) -> None:
        self._changed[intervals] = True
        self._costs[intervals] = math.nan

    def _remove(self, first: int, end: int) -> None:
        self._splice(first, end, self.times[:0], self.states[:0])

    def _splice(self, first: int, end: int, times: FloatArray, states: FloatArray) -> None:
        """Put new states in place of those from `first` to `end`."""
        times = np.ascontiguousarray(times, dtype=float)
        states = np.ascontiguousarray(states)
        points = self._linearization_points
        old = (self.times, self.states, points, self._keys, self._changed, self._costs)
        new = bookkeeping.splice(old, first, end, times, states, self._next_key)
        self.times, self.states, points, self._keys, self._changed, self._costs = new
        self._linearization_points = points
        self._next_key += len(times)
