"""GTSAM's iSAM2: it re-eliminates only the cliques of the Bayes tree that changed terms reach."""

import itertools
from typing import Any, NamedTuple

import gtsam
import numpy as np

from steap_ros.arrays import FloatArray, IntArray

_FIRST_EXTRA_KEY = 2**40  # Variables that are not states sort after all states.
_WILDFIRE_THRESHOLD = 0.0  # Back-substitution always reaches every variable.


class LinearFactor(NamedTuple):
    """The cost |A x - b|^2 / 2, where A has a block of columns for each variable's key."""

    blocks: dict[int, FloatArray]
    b: FloatArray

    def to_gtsam(self) -> Any:
        """The same as a `gtsam.NonlinearFactor` on vectors, which is what iSAM2 takes."""

        def error(_: Any, values: Any, jacobians: list[FloatArray] | None) -> FloatArray:
            if jacobians is not None:
                for i, block in enumerate(self.blocks.values()):
                    jacobians[i] = block
            products = (block @ values.atVector(key) for key, block in self.blocks.items())
            return sum(products, -self.b)

        noise = gtsam.noiseModel.Unit.Create(len(self.b))
        return gtsam.CustomFactor(noise, list(self.blocks), error)


class Isam2:
    """A `Solver` that also takes extra factors and variables, which are off the chain.

    The graph does the relinearizing, so iSAM2 sees a linear problem whose variables are the steps.
    """

    def __init__(self) -> None:
        parameters = gtsam.ISAM2Params()
        parameters.enableRelinearization = False
        parameters.findUnusedFactorSlots = True
        parameters.setOptimizationParams(gtsam.ISAM2GaussNewtonParams(_WILDFIRE_THRESHOLD))
        self.extra_factors: list[LinearFactor] = []  # Each `solve` replaces the earlier ones.
        self._isam = gtsam.ISAM2(parameters)
        # iSAM2's indices of the factors: for each interval, by its two keys, and for the extras.
        self._interval_slots: dict[tuple[int, int], int] = {}
        self._extra_slots: list[int] = []
        self._sizes: dict[int, int] = {}  # of the variables that iSAM2 holds, by key
        self._extra_keys: dict[int, int] = {}

    def extra_key(self, user_key: int) -> int:
        """The key that `extra_factors` must use for a variable that is not a state."""
        return self._extra_keys.setdefault(user_key, _FIRST_EXTRA_KEY + len(self._extra_keys))

    def extra_step(self, key: int) -> FloatArray | None:
        """Such a variable's part of the last solution, or None if it is newer than that."""
        return self._isam.getDelta().at(key) if key in self._sizes else None

    def solve(
        self, keys: IntArray, changed: IntArray, hessians: FloatArray, gradients: FloatArray
    ) -> FloatArray:
        state_keys = keys.tolist()
        w = gradients.shape[1] // 2
        intervals = list(itertools.pairwise(state_keys))
        new_intervals = [intervals[i] for i in changed]
        outdated = self._interval_slots.keys() - (set(intervals) - set(new_intervals))
        removed_slots = [self._interval_slots.pop(interval) for interval in outdated]

        factors = gtsam.NonlinearFactorGraph()
        # GTSAM's linear term is minus the gradient.
        for (a, b), H, g in zip(new_intervals, hessians, -gradients, strict=True):
            blocks = H[:w, :w], H[:w, w:], g[:w], H[w:, w:], g[w:]
            factors.add(gtsam.LinearContainerFactor(gtsam.HessianFactor(a, b, *blocks, 0.0)))
        sizes = dict.fromkeys(state_keys, w)
        for factor in self.extra_factors:
            factors.add(factor.to_gtsam())
            sizes |= {key: block.shape[1] for key, block in factor.blocks.items()}
        new_values = gtsam.Values()
        for key in sizes.keys() - self._sizes.keys():
            new_values.insert(key, np.zeros(sizes[key]))

        try:
            result = self._isam.update(factors, new_values, removed_slots + self._extra_slots)
            new_slots = list(result.getNewFactorsIndices())
            delta = self._isam.getDelta().vector()
        except RuntimeError as error:
            raise np.linalg.LinAlgError("iSAM2 found the system indeterminate") from error
        self._interval_slots.update(zip(new_intervals, new_slots, strict=False))
        self._extra_slots = new_slots[len(new_intervals) :]
        self._sizes = sizes

        # GTSAM's delta is in the order of the keys, and the graph's states in that of time.
        steps_by_key = delta[: len(keys) * w].reshape(-1, w)
        return steps_by_key[keys.argsort().argsort()]

    def covariance(self, key: int) -> FloatArray:
        return self._isam.marginalCovariance(key)
