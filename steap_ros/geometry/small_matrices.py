"""Linear algebra on small matrices, where NumPy's checks take several times LAPACK's work."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgesv

from steap_ros.arrays import FloatArray

_identity = cache(np.eye)


def solve(matrix: FloatArray, right_hand_side: FloatArray) -> FloatArray:
    """The x with matrix x = right_hand_side. Raises `LinAlgError` if the matrix is singular."""
    _lu, _pivots, x, status = dgesv(matrix, right_hand_side)
    if status != 0:
        raise np.linalg.LinAlgError("the matrix is singular")
    return x


def inverse_of(matrix: FloatArray) -> FloatArray:
    """The inverse of a positive definite matrix."""
    return solve(matrix, _identity(len(matrix)))
