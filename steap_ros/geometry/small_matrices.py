"""Linear algebra on a few rows. NumPy's checks take several times as long as LAPACK's work."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgesv

from steap_ros.arrays import FloatArray

_identity = cache(np.eye)


def solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """matrix^-1 right, for a matrix that is positive definite."""
    return dgesv(matrix, right)[2]


def inverse_of(matrix: FloatArray) -> FloatArray:
    return solve(matrix, _identity(len(matrix)))
