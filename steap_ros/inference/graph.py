"""One factor graph: its states up to `now` are the estimate, and the rest are the plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.factors.intervals import Batch, Factor, Intervals
from steap_ros.factors.marginal import Marginal
from steap_ros.inference.solver import new_solver
from steap_ros.inference.steps import damp_and_scale, largest, relinearize, splice, tally, trial
from steap_ros.robot.kinematics import KinematicTree
from steap_ros.trajectory.trajectory import Trajectory

if TYPE_CHECKING:
    from steap_ros.inference.gtsam_factors import GtsamFactors

# Scaling all of the plan's costs alike leaves the plan as it is. A small scale keeps wishes, such as the
# goal and the safety margin, from moving the estimate or shrinking its covariance.
PLAN_WEIGHT = 1e-4

_RELINEARIZE = 2e-3  # how far a state may move from where it was linearized
_CONVERGED = 5e-3  # the relative gain in the plan's cost at which to stop
_MIN_DAMPING = 1e-3


class FactorGraph:
    """A chain of states, with `past` factors on the intervals before `now` and the plan's after it."""

    def __init__(self, solver: str, tree: KinematicTree, start: Marginal) -> None:
        self.times, self.states = np.array([start.stamp], dtype=float), start.mean[None].copy()
        self.now = 0  # the index of the present state
        self.solves = 0
        self.extras: GtsamFactors | None = None
        self._past: Sequence[Factor] = ()
        self._future: Sequence[Factor] = ()
        self._solver, self._tree, self._start = new_solver(solver), tree, start
        self._interpolated = 0
        self._keys, self._next_key = np.array([0]), 1
        self._linearized = self.states.copy()
        # For each state: whether the interval after it needs new terms, and its cost at `states` if known.
        self._changed, self._costs = np.array([True]), np.array([math.nan])

    @property
    def plan(self) -> Trajectory:
        """From the present state on."""
        return Trajectory(self.times[self.now :], self.states[self.now :])

    def covariance(self, index: int | None = None) -> FloatArray:
        """A state's (2 d, 2 d) marginal covariance, by default the present one's, as of the last `optimize`."""
        return self._solver.covariance(int(self._keys[self.now if index is None else index]))

    def set_past(self, factors: Sequence[Factor]) -> None:
        self._past = factors
        self._invalidate(slice(0, self.now))

    def set_plan(self, plan: Trajectory, factors: Sequence[Factor], interpolated: int) -> None:
        """Replace the future. The present state stands in for the plan's first."""
        self._splice(self.now + 1, len(self.times), plan.times[1:], plan.states[1:])
        self._future, self._interpolated = factors, interpolated

    def renew_plan(self, factors: Sequence[Factor], touched: FloatArray) -> None:
        """Replace the future's factors by some that differ only next to the plan's `touched` states, a bool array."""
        self._future = factors
        self._invalidate(self.now + np.flatnonzero(touched[:-1] | touched[1:]))

    def drop_plan(self) -> None:
        """Leave the estimate alone with its measurements."""
        self._splice(self.now + 1, len(self.times), self.times[:0], self.states[:0])

    def advance(self, stamp: float, state: FloatArray, gap: float) -> None:
        """Make a new present state, in place of the plan's states until `gap` seconds after it."""
        self._splice(
            self.now + 1, int(self.times.searchsorted(stamp + gap)), np.array([stamp]), state[None]
        )
        self.now += 1

    def touch(self, stamp: float) -> None:
        """Note that the factors on the interval that holds `stamp` have changed."""
        self._invalidate(max(int(self.times.searchsorted(stamp)) - 1, 0))

    def pose_key(self) -> int:
        """The GTSAM key of the present pose. That state and all later ones are then never forgotten."""
        return self._gtsam().pose_key(int(self._keys[self.now]))

    def add_factor(self, factor: Any, values: Any | None = None) -> None:
        """Add a `gtsam.NonlinearFactor`, with `gtsam.Values` for its new variables. This selects iSAM2."""
        self._gtsam().add(factor, values, self._keys, self.states)

    def can_forget(self, count: int) -> bool:
        return self.extras is None or self.extras.kept.isdisjoint(self._keys[:count].tolist())

    def forget(self, count: int, start: Marginal | None = None) -> None:
        """Marginalize the first `count` states, which are past, into a prior on the next; or use `start`."""
        if start is None:
            at = self._evaluate(self.times, self.states, np.arange(count), True)
            start = Marginal.after(self.times[count], self.states[count], at)
        self._splice(0, count, self.times[:0], self.states[:0])
        self._start, self.now = start, self.now - count
        if self.now == 0:
            self.states[0] = start.mean

    def optimize(self, iterations: int, small: float = _RELINEARIZE) -> float:
        """Levenberg-Marquardt steps that never accept a higher cost, until one is `small`. Returns the plan's cost.

        Each step solves the whole graph. The estimate's part of it and the plan's are then judged on
        their own costs, because the one's scale would hide any loss in the other.
        """
        now, end, damping, cost = self.now, len(self.times) - 1, _MIN_DAMPING, 0.0
        for iteration in range(iterations if end else 0):
            step = self._solve(damping) - self.states
            (of_past, of_all), settled = largest(step, now), True
            if now and (iteration == 0 or self.extras or of_past > _RELINEARIZE):
                before, after, _ = self._descend(
                    step, 0, now
                )  # Without a past, the first state is given.
                settled = before - after < 0.5
            before, cost, share = self._descend(step, now, end) if now < end else (0.0, 0.0, 1.0)
            if of_all < (small if share == 1 else _RELINEARIZE):
                break
            if share < 1:
                damping = max(damping, 0.1) * (4 if share else 30)
                self._changed[now:] |= share == 0
            elif settled and before - cost <= _CONVERGED * before:
                break
            else:
                damping = max(damping / 4, _MIN_DAMPING)
        return cost

    def _gtsam(self) -> GtsamFactors:
        if self.extras is None:
            from steap_ros.inference.gtsam_factors import GtsamFactors

            self.extras = GtsamFactors()
            self._solver, self._changed[:] = self.extras.solver, True
            if len(self.times) > 1:
                self._solve(_MIN_DAMPING)  # So that `covariance` still has an answer.
        return self.extras

    def _solve(self, damping: float) -> FloatArray:
        """Give the solver new terms where states have moved or factors changed. Returns its states."""
        self.solves += 1
        changed = relinearize(self.states, self._linearized, self._changed, _RELINEARIZE)
        size, split = 2 * self.states.shape[1], changed.searchsorted(self.now)
        hessians, gradients = np.zeros((len(changed), size, size)), np.zeros((len(changed), size))
        for part in (slice(0, split), slice(split, None)):
            if len(changed[part]):
                self._evaluate(
                    self.times,
                    self._linearized,
                    changed[part],
                    True,
                    (gradients[part], hessians[part]),
                )
        damp_and_scale(hessians[split:], gradients[split:], damping, PLAN_WEIGHT)
        if self.extras:
            self.extras.linearize(self._keys, self._linearized)
        step = self._solver.solve(self._keys, changed, hessians, gradients)
        if not math.isfinite(step.sum()):
            raise np.linalg.LinAlgError("the solution is not finite")
        return self._linearized + step

    def _descend(self, step: FloatArray, first: int, end: int) -> tuple[float, float, float]:
        """Take the largest share of the step that lowers the cost of the past's or the plan's intervals.

        Returns the costs before and after, and the share.
        """
        extras, times = (
            self.extras if first < self.now else None,
            np.concatenate([self.times, self.times]),
        )
        for share in (1.0, 0.5, 0.2):
            states, which, moved = trial(
                self.states, step, share, first + (first == self.now), end, first, self._costs
            )
            found = self._evaluate(times, states, which, False).cost if len(which) else times[:0]
            costs, before, after = tally(self._costs, which, moved, found, first, end)
            if extras:
                before += extras.cost(self._keys, self.states, 0.0)
                after += extras.cost(self._keys, states, share)
            if after <= before:
                self.states, self._costs, costs[end] = states[: len(costs)], costs, math.nan
                if extras:
                    extras.accept(share)
                return before, after, share
        return before, before, 0.0

    def _evaluate(
        self,
        times: FloatArray,
        states: FloatArray,
        intervals: FloatArray,
        linearize: bool,
        out: tuple[FloatArray, FloatArray] | None = None,
    ) -> Intervals:
        """The unweighted terms of intervals that are all past or all future."""
        future = intervals[0] % len(self.times) >= self.now
        batch = Batch(
            times,
            states,
            intervals,
            linearize,
            self._tree,
            self._interpolated if future else 0,
            out,
        )
        if not future or self.now == 0:
            self._start(batch)
        for factor in self._future if future else self._past:
            factor(batch)
        return batch.intervals

    def _invalidate(self, intervals: int | slice | FloatArray) -> None:
        self._changed[intervals], self._costs[intervals] = True, math.nan

    def _splice(self, first: int, end: int, times: FloatArray, states: FloatArray) -> None:
        self.times, self.states, self._linearized, self._keys, self._changed, self._costs = splice(
            (self.times, self.states, self._linearized, self._keys, self._changed, self._costs),
            first,
            end,
            np.ascontiguousarray(times, dtype=float),
            np.ascontiguousarray(states),
            self._next_key,
        )
        self._next_key += len(times)
