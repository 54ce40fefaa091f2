"""What the graph asks of a linear solver."""

from typing import Protocol

from steap_ros.arrays import FloatArray
from steap_ros.inference.chain import BlockCholeskySolver


class Solver(Protocol):
    """Minimizes the sum over a chain's intervals of x^T H x / 2 + g^T x, and remembers the terms."""

    def solve(
        self, keys: FloatArray, changed: FloatArray, hessians: FloatArray, gradients: FloatArray
    ) -> FloatArray:
        """The minimum, (N, 2 d). Raises `numpy.linalg.LinAlgError` if there is none.

        `keys`, (N,), names the states in the order of time; a new name is the highest yet. `changed`, (K,), lists
        the intervals that are new or have new terms: (K, 4 d, 4 d) and (K, 4 d).
        """

    def covariance(self, key: int) -> FloatArray:
        """One state's (2 d, 2 d) marginal covariance, as of the last `solve`."""


def new_solver(name: str) -> Solver:
    """`chain` or `isam2`."""
    if name == "isam2":
        from steap_ros.inference.isam2 import (
            Isam2,  # Late, so that the default does not load GTSAM.
        )

        return Isam2()
    return BlockCholeskySolver()
