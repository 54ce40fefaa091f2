"""One factor graph: its states up to `now` are the estimate, and the rest are the plan."""

import itertools
from collections.abc import Sequence

import numpy as np

from steap_ros.compiled import Array
from steap_ros.factors.intervals import Batch, Factor, Intervals
from steap_ros.factors.marginal import Marginal
from steap_ros.inference.solver import Solver
from steap_ros.robot.kinematics import Tree
from steap_ros.trajectory.trajectory import Trajectory

# Scaling all of the plan's costs alike leaves the plan as it is. A small scale keeps wishes, such as the
# goal and the safety margin, from moving the estimate or shrinking its covariance.
PLAN_WEIGHT = 1e-4

_RELINEARIZE = 2e-3  # how far a state may move from where it was linearized
_CONVERGED = 5e-3  # the relative gain in the plan's cost at which to stop
_LEAST_DAMPING = 1e-3


class FactorGraph:
    """A chain of states, with `past` factors on the intervals before `now` and the plan's after it."""

    def __init__(self, solver: Solver, tree: Tree, start: Marginal) -> None:
        self.times, self.states = np.array([start.stamp]), start.mean[None].copy()
        self.now = 0  # the index of the present state
        self.past: Sequence[Factor] = ()
        self._future: Sequence[Factor] = ()
        self._solver, self._tree, self._start = solver, tree, start
        self._interpolated = 0
        self._names = itertools.count(1)
        self._keys = np.array([0])
        self._linearized = self.states.copy()
        self._changed = np.array([True])  # for each state, whether the interval after it needs new terms

    @property
    def plan(self) -> Trajectory:
        """From the present state on."""
        return Trajectory(self.times[self.now :], self.states[self.now :])

    def covariance(self) -> Array:
        """The present state's (2 d, 2 d) marginal covariance, as of the last `optimize`."""
        return self._solver.covariance(int(self._keys[self.now]))

    def set_plan(self, plan: Trajectory, factors: Sequence[Factor], interpolated: int) -> None:
        """Replace the future. The present state stands in for the plan's first."""
        self._splice(self.now + 1, len(self.times), plan.times[1:], plan.states[1:])
        self._future, self._interpolated = factors, interpolated

    def drop_plan(self) -> None:
        """Leave the estimate alone with its measurements."""
        self._splice(self.now + 1, len(self.times), self.times[:0], self.states[:0])

    def advance(self, stamp: float, state: Array, gap: float) -> None:
        """Make a new present state, in place of the plan's states until `gap` seconds after it."""
        self._splice(self.now + 1, int(self.times.searchsorted(stamp + gap)), np.array([stamp]), state[None])
        self.now += 1

    def touch(self, stamp: float) -> None:
        """Note that the factors on the interval that holds `stamp` have changed."""
        self._changed[max(int(self.times.searchsorted(stamp)) - 1, 0)] = True

    def forget(self, count: int) -> None:
        """Marginalize the first `count` states, which are past, into a prior on the next."""
        at, width = self._evaluate(self.states, np.arange(count), True), self.states.shape[1]
        information, gradient = np.zeros((width, width)), np.zeros(width)
        for H, g in zip(at.hessian, at.gradient, strict=True):
            gain = np.linalg.solve(H[:width, :width] + information, H[:width, width:]).T
            information = H[width:, width:] - gain @ H[:width, width:]
            gradient = g[width:] - gain @ (g[:width] + gradient)
        information = (information + information.T) / 2
        self._start = Marginal(
            self.times[count], self.states[count] - np.linalg.solve(information, gradient), information
        )
        self._splice(0, count, self.times[:0], self.states[:0])
        self.now -= count
        self._changed[0] = True

    def optimize(self, iterations: int) -> float:
        """Levenberg-Marquardt steps that never accept a higher cost. Returns the plan's cost.

        Each step solves the whole graph. The estimate's part of it and the plan's are then judged on
        their own costs, because the one's scale would hide any loss in the other.
        """
        past, future = np.arange(self.now), np.arange(self.now, len(self.times) - 1)
        damping, cost = _LEAST_DAMPING, 0.0
        for iteration in range(iterations):
            step = self._solve(damping) - self.states
            # A graph without a past starts from a state that is given.
            moved = len(past) > 0 and (iteration == 0 or np.abs(step[: self.now + 1]).max() > _RELINEARIZE)
            if moved:
                self._descend(step, slice(0, self.now + 1), past, self._cost(self.states, past))
            if not len(future):
                if not moved:
                    break
                continue
            before = self._cost(self.states, future) if moved or iteration == 0 else cost
            cost, share = self._descend(step, slice(self.now + 1, None), future, before)
            if (share == 1 and before - cost < _CONVERGED * before) or np.abs(step).max() < _RELINEARIZE:
                break
            if share < 1:
                damping = max(damping, 0.1) * (4 if share else 30)
                self._changed[self.now :] |= share == 0
            else:
                damping = max(damping / 4, _LEAST_DAMPING)
        return cost / PLAN_WEIGHT

    def _solve(self, damping: float) -> Array:
        """Give the solver new terms where states have moved or factors changed. Returns its states."""
        moved = np.abs(self.states - self._linearized).max(axis=1) > _RELINEARIZE
        self._linearized[moved] = self.states[moved]
        changed = np.flatnonzero(self._changed[:-1] | moved[:-1] | moved[1:])
        self._changed[:] = False
        width, split = self.states.shape[1], changed.searchsorted(self.now)
        hessians, gradients = (np.empty((len(changed), 2 * width, 2 * width)), np.empty((len(changed), 2 * width)))
        for part, weight in ((slice(0, split), 1.0), (slice(split, None), PLAN_WEIGHT)):
            if len(changed[part]):
                at = self._evaluate(self._linearized, changed[part], True)
                np.multiply(at.hessian, weight, out=hessians[part])
                np.multiply(at.gradient, weight, out=gradients[part])
        second = np.arange(width, 2 * width)
        hessians[split:, second, second] += damping * PLAN_WEIGHT
        states = self._linearized + self._solver.solve(self._keys, changed, hessians, gradients)
        if not np.isfinite(states).all():
            raise np.linalg.LinAlgError("the solution is not finite")
        return states

    def _descend(self, step: Array, rows: slice, intervals: Array, cost: float) -> tuple[float, float]:
        """Move `rows` by the largest share of the step that lowers the cost. Returns the cost and the share."""
        for share in (1.0, 0.5, 0.2):
            states = self.states.copy()
            states[rows] += share * step[rows]
            if (lower := self._cost(states, intervals)) <= cost:
                self.states = states
                return lower, share
        return cost, 0.0

    def _cost(self, states: Array, intervals: Array) -> float:
        weight = PLAN_WEIGHT if intervals[0] >= self.now else 1.0
        return weight * float(self._evaluate(states, intervals, False).cost.sum())

    def _evaluate(self, states: Array, intervals: Array, linearize: bool) -> Intervals:
        """The unweighted terms of intervals that are all past or all future."""
        future = intervals[0] >= self.now
        batch = Batch(self.times, states, intervals, linearize, self._tree, self._interpolated if future else 0)
        self._start(batch)
        for factor in self._future if future else self.past:
            factor(batch)
        return batch.intervals

    def _splice(self, first: int, end: int, times: Array, states: Array) -> None:
        def put(old: Array, new: Array) -> Array:
            return np.concatenate([old[:first], new, old[end:]])

        self.times, self.states = put(self.times, times), put(self.states, states)
        self._linearized = put(self._linearized, states)
        self._keys = put(self._keys, np.fromiter(self._names, np.int64, len(times)))
        self._changed = put(self._changed, np.ones(len(times), dtype=bool))
        self._changed[max(first - 1, 0)] = True
