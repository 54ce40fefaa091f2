"""Dense elimination of one state of a chain, by partial Cholesky factorization.

A quadratic x^T H x / 2 + g^T x is stored as the augmented matrix [H g]. Only the upper triangle of
H is kept up to date. A state has w elements.
"""

import math

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf


@leaf
def partial_cholesky(M: FloatArray, frontal_size: int, row_count: int) -> bool:
    """Factor the first `frontal_size` rows of the upper triangle in place, as R with R^T R = H.

    The others, up to `row_count`, become the Schur complement. Returns False if H is not positive
    definite.
    """
    for i in range(row_count):
        row = M[i, i:]
        factored = min(i, frontal_size)
        # Subtract the factored rows above. Four at a time takes a quarter of the stores.
        for k in range(0, factored - 3, 4):
            p, q, r, s = M[k, i:], M[k + 1, i:], M[k + 2, i:], M[k + 3, i:]
            a, b, c, d = p[0], q[0], r[0], s[0]
            for j in range(len(row)):
                row[j] -= a * p[j] + b * q[j] + c * r[j] + d * s[j]
        for k in range(factored - factored % 4, factored):
            p = M[k, i:]
            a = p[0]
            for j in range(len(row)):
                row[j] -= a * p[j]
        if i < frontal_size:
            if not row[0] > 0:  # This also catches a NaN.
                return False
            scale = 1 / math.sqrt(row[0])
            for j in range(len(row)):
                row[j] *= scale
    return True


@leaf
def eliminate(
    terms: FloatArray,
    frontal: int,
    incoming: FloatArray,
    work: FloatArray,
    conditional: FloatArray,
    outgoing: FloatArray,
) -> bool:
    """Eliminate one of an interval's two states. Returns False if that is not possible.

    `terms`, (2 w, 2 w + 1), are the interval's. The state to eliminate starts at the column
    `frontal`, which is 0 or w, and the other is the separator. `incoming`, (w, w + 1), is the
    marginal factor on the frontal state from the intervals beyond it.

    Fills `conditional`, (w, 2 w + 1), with the frontal state given the separator, and `outgoing`,
    (w, w + 1), with the marginal factor on the separator. `work` is scratch, shaped like `terms`.
    """
    w = len(incoming)
    separator = w - frontal
    for i in range(w):
        for j in range(w):
            work[i, j] = terms[frontal + i, frontal + j] + incoming[i, j]
            work[i, w + j] = terms[frontal + i, separator + j]
            work[w + i, w + j] = terms[separator + i, separator + j]
        work[i, 2 * w] = terms[frontal + i, 2 * w] + incoming[i, w]
        work[w + i, 2 * w] = terms[separator + i, 2 * w]
    if not partial_cholesky(work, w, 2 * w):
        return False
    for i in range(w):
        for j in range(2 * w + 1):
            conditional[i, j] = work[i, j]
        for j in range(w + 1):
            outgoing[i, j] = work[w + i, w + j]
    return True


@leaf
def back_substitute(
    conditional: FloatArray, parent: FloatArray, constant: float, x: FloatArray
) -> None:
    """Fill `x` with the solution of R x + S parent + constant c = 0, for a conditional [R S c]."""
    w = len(x)
    for i in range(w - 1, -1, -1):
        row = conditional[i]
        total = constant * conditional[i, 2 * w]
        for j in range(w):
            total += row[w + j] * parent[j]
        off_diagonal = row[i + 1 : w]
        solved = x[i + 1 :]
        for j in range(len(off_diagonal)):
            total += off_diagonal[j] * solved[j]
        x[i] = -total / row[i]
