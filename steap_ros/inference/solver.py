"""What the graph asks of a linear solver."""

from typing import Protocol

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.inference.chain import BlockCholeskySolver


class Solver(Protocol):
    """An incremental solver for a Gaussian factor graph that is a chain.

    It minimizes the sum over the intervals of x^T H x / 2 + g^T x, where x holds an interval's two
    states. It remembers each interval's terms, so only new ones are passed.
    """

    def solve(
        self, keys: IntArray, changed: IntArray, hessians: FloatArray, gradients: FloatArray
    ) -> FloatArray:
        """The (N, 2 d) minimum. Raises `numpy.linalg.LinAlgError` if there is none.

        `keys`, (N,), names the states in the order of time. A new key is higher than all before.
        `changed`, (K,), lists in ascending order the intervals that are new or have new terms.
        Those are the `hessians`, (K, 4 d, 4 d), and the `gradients`, (K, 4 d).
        """

    def covariance(self, key: int) -> FloatArray:
        """One state's (2 d, 2 d) marginal covariance, as of the last `solve`."""


def new_solver(name: str) -> Solver:
    """The solver called `chain` or `isam2`."""
    if name == "isam2":
        # Imported late, so that the default solver does not load GTSAM.
        from steap_ros.inference.isam2 import Isam2

        return Isam2()
    return BlockCholeskySolver()
