"""GTSAM's iSAM2: it re-eliminates only the cliques of the Bayes tree that changed terms reach."""

import itertools

import gtsam
import numpy as np

from steap_ros.compiled import Array


class Isam2:
    """A `Solver`. The graph chooses what to relinearize, so the variables here are plain steps."""

    def __init__(self) -> None:
        parameters = gtsam.ISAM2Params()
        parameters.enableRelinearization = False
        parameters.findUnusedFactorSlots = True
        parameters.setOptimizationParams(gtsam.ISAM2GaussNewtonParams(0.0))
        self._isam = gtsam.ISAM2(parameters)
        self._slots: dict[tuple[int, int], int] = {}  # iSAM2's index for each interval's factor
        self._keys: set[int] = set()

    def solve(self, keys: Array, changed: Array, hessians: Array, gradients: Array) -> Array:
        names, width = keys.tolist(), gradients.shape[1] // 2
        intervals = list(itertools.pairwise(names))
        fresh = [intervals[i] for i in changed]
        stale = self._slots.keys() - (set(intervals) - set(fresh))
        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for (a, b), H, g in zip(fresh, hessians, -gradients, strict=True):
            blocks = H[:width, :width], H[:width, width:], g[:width], H[width:, width:], g[width:]
            factors.add(gtsam.LinearContainerFactor(gtsam.HessianFactor(a, b, *blocks, 0.0)))
        for key in set(names) - self._keys:
            values.insert(key, np.zeros(width))
        try:
            result = self._isam.update(factors, values, [self._slots.pop(interval) for interval in stale])
            by_key = self._isam.getDelta().vector().reshape(-1, width)
        except RuntimeError as error:
            raise np.linalg.LinAlgError("iSAM2 found the system indeterminate") from error
        self._slots.update(zip(fresh, result.getNewFactorsIndices(), strict=True))
        self._keys = set(names)
        return by_key[keys.argsort().argsort()]

    def covariance(self, key: int) -> Array:
        return self._isam.marginalCovariance(key)
