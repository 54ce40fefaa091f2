"""GTSAM's iSAM2: it re-eliminates only the cliques of the Bayes tree that changed terms reach."""

import itertools
from typing import Any, NamedTuple

import gtsam
import numpy as np

from steap_ros.arrays import FloatArray

_FIRST_NAME = 2**40  # Variables that are not states sort after all states.


class LinearFactor(NamedTuple):
    """The cost |sum of blocks[key] x[key] - target|^2 / 2."""

    blocks: dict[int, FloatArray]
    target: FloatArray

    def to_gtsam(self) -> Any:
        def error(_: Any, values: Any, jacobians: list[FloatArray] | None) -> FloatArray:
            for i, block in enumerate(self.blocks.values() if jacobians is not None else ()):
                jacobians[i] = block  # type: ignore[index]
            return sum(
                (block @ values.atVector(key) for key, block in self.blocks.items()), -self.target
            )

        return gtsam.CustomFactor(
            gtsam.noiseModel.Unit.Create(len(self.target)), list(self.blocks), error
        )


class Isam2:
    """A `Solver` that also takes factors off the chain. The graph relinearizes, so variables are plain steps."""

    def __init__(self) -> None:
        parameters = gtsam.ISAM2Params()
        parameters.enableRelinearization = False
        parameters.findUnusedFactorSlots = True
        parameters.setOptimizationParams(gtsam.ISAM2GaussNewtonParams(0.0))
        self.extra: list[LinearFactor] = []  # They replace the earlier ones at each `solve`.
        self._isam = gtsam.ISAM2(parameters)
        self._slots: dict[tuple[int, int], int] = {}  # iSAM2's index for each interval's factor
        self._extra_slots: list[int] = []
        self._widths: dict[int, int] = {}
        self._names: dict[int, int] = {}

    def name(self, key: int) -> int:
        """What to call a variable that is not a state, in `extra`."""
        return self._names.setdefault(key, _FIRST_NAME + len(self._names))

    def extra_step(self, name: int) -> FloatArray | None:
        """Such a variable's part of the last solution."""
        return self._isam.getDelta().at(name) if name in self._widths else None

    def solve(
        self, keys: FloatArray, changed: FloatArray, hessians: FloatArray, gradients: FloatArray
    ) -> FloatArray:
        names, width = keys.tolist(), gradients.shape[1] // 2
        intervals = list(itertools.pairwise(names))
        fresh = [intervals[i] for i in changed]
        stale = [
            self._slots.pop(interval)
            for interval in self._slots.keys() - (set(intervals) - set(fresh))
        ]
        factors, values, widths = (
            gtsam.NonlinearFactorGraph(),
            gtsam.Values(),
            dict.fromkeys(names, width),
        )
        for (a, b), H, g in zip(fresh, hessians, -gradients, strict=True):
            blocks = H[:width, :width], H[:width, width:], g[:width], H[width:, width:], g[width:]
            factors.add(gtsam.LinearContainerFactor(gtsam.HessianFactor(a, b, *blocks, 0.0)))
        for factor in self.extra:
            factors.add(factor.to_gtsam())
            widths |= {key: block.shape[1] for key, block in factor.blocks.items()}
        for key in widths.keys() - self._widths.keys():
            values.insert(key, np.zeros(widths[key]))
        try:
            slots = self._isam.update(
                factors, values, stale + self._extra_slots
            ).getNewFactorsIndices()
            by_key = self._isam.getDelta().vector()[: len(names) * width].reshape(-1, width)
        except RuntimeError as error:
            raise np.linalg.LinAlgError("iSAM2 found the system indeterminate") from error
        self._slots.update(zip(fresh, slots, strict=False))
        self._extra_slots, self._widths = list(slots)[len(fresh) :], widths
        return by_key[keys.argsort().argsort()]

    def covariance(self, key: int) -> FloatArray:
        return self._isam.marginalCovariance(key)
