"""A chain's Bayes tree is its block Cholesky factor, so it can be kept without a general library.

States are eliminated from both ends towards a root, which is put at the first interval that changed.
What was eliminated before the first change, and after the last, still holds and is not done again.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel, leaf


class _Cliques(NamedTuple):
    """One slot for each state, of width w. A last column holds the gradient."""

    terms: FloatArray  # (C, 2 w, 2 w + 1) of the interval after the state
    ahead: FloatArray  # (C, w, w + 1) what all earlier intervals say about the state
    behind: FloatArray  # (C, w, w + 1) what all later ones say
    conditional: FloatArray  # (C, w, 2 w + 1) [R S c]: R x + S y + c = 0, with y the neighbour towards the root


class BlockCholeskySolver:
    """A `Solver`."""

    def __init__(self) -> None:
        self._keys = self._slots = np.empty(0, dtype=np.int64)
        self._cliques = _Cliques(*[np.empty((0, 0, 0))] * 4)
        self._root = 0

    def solve(
        self, keys: FloatArray, changed: FloatArray, hessians: FloatArray, gradients: FloatArray
    ) -> FloatArray:
        w = gradients.shape[1] // 2
        if len(keys) > len(self._cliques.terms):
            self._grow(len(keys) + 16, w)
        self._slots, self._root, step = _solve(
            self._cliques, self._keys, self._slots, self._root, keys, changed, hessians, gradients
        )
        self._keys = keys
        if self._root < 0:
            raise np.linalg.LinAlgError("the system is not positive definite")
        return step

    def covariance(self, key: int) -> FloatArray:
        return _covariance(
            self._cliques, self._slots, self._root, int((self._keys == key).argmax())
        )

    def _grow(self, count: int, w: int) -> None:
        shapes = (2 * w, 2 * w + 1), (w, w + 1), (w, w + 1), (w, 2 * w + 1)
        old, self._cliques = (
            self._cliques,
            _Cliques(*(np.empty((count, *shape)) for shape in shapes)),
        )
        for before, after in zip(old, self._cliques, strict=True):
            after[: len(before)] = before.reshape(-1, *after.shape[1:])


@leaf
def _factor(M: FloatArray, pivots: int, rows: int) -> bool:
    """Cholesky on the upper triangle's first `pivots` rows. The rest become their Schur complement."""
    for i in range(rows):
        row, done = M[i, i:], min(i, pivots)
        for k in range(0, done - 3, 4):  # Four rows at a time, for a quarter of the stores.
            p, q, r, s = M[k, i:], M[k + 1, i:], M[k + 2, i:], M[k + 3, i:]
            a, b, c, d = p[0], q[0], r[0], s[0]
            for j in range(len(row)):
                row[j] -= a * p[j] + b * q[j] + c * r[j] + d * s[j]
        for k in range(done - done % 4, done):
            p = M[k, i:]
            a = p[0]
            for j in range(len(row)):
                row[j] -= a * p[j]
        if i < pivots:
            if not row[0] > 0:
                return False
            scale = 1 / math.sqrt(row[0])
            for j in range(len(row)):
                row[j] *= scale
    return True


@leaf
def _eliminate(
    terms: FloatArray,
    first: int,
    known: FloatArray,
    work: FloatArray,
    conditional: FloatArray,
    result: FloatArray,
) -> bool:
    """Eliminate an interval's state that starts at column `first`, of which `known` is known besides."""
    w = len(known)
    second = w - first
    for i in range(w):
        for j in range(w):
            work[i, j] = terms[first + i, first + j] + known[i, j]
            work[i, w + j] = terms[first + i, second + j]
            work[w + i, w + j] = terms[second + i, second + j]
        work[i, 2 * w], work[w + i, 2 * w] = (
            terms[first + i, 2 * w] + known[i, w],
            terms[second + i, 2 * w],
        )
    if not _factor(work, w, 2 * w):
        return False
    for i in range(w):
        for j in range(2 * w + 1):
            conditional[i, j] = work[i, j]
        for j in range(w + 1):
            result[i, j] = work[w + i, w + j]
    return True


@leaf
def _substitute(
    conditional: FloatArray, neighbour: FloatArray, constant: float, x: FloatArray
) -> None:
    """Solve R x + S neighbour + constant c = 0."""
    w = len(x)
    for i in range(w - 1, -1, -1):
        row, total = conditional[i], constant * conditional[i, 2 * w]
        for j in range(w):
            total += row[w + j] * neighbour[j]
        later, solved = row[i + 1 : w], x[i + 1 :]
        for j in range(len(later)):
            total += later[j] * solved[j]
        x[i] = -total / row[i]


@kernel
def _match(
    old_keys: FloatArray, old_slots: FloatArray, old_root: int, keys: FloatArray, capacity: int
) -> tuple[FloatArray, int, int]:
    """Each state's slot; the last state whose `ahead` may still hold, and the first whose `behind` may."""
    slots, taken = np.empty(len(keys), np.int64), np.zeros(capacity, np.bool_)
    newest, old, last_ahead, first_behind = -1, 0, 0, len(keys) - 1
    for key in old_keys:
        newest = max(newest, key)
    for i in range(len(keys)):
        slots[i] = -1
        if keys[i] <= newest:
            while old_keys[old] != keys[i]:
                old += 1
            slots[i], taken[old_slots[old]] = old_slots[old], True
            if old <= old_root and old == i:
                last_ahead = i
            if old >= old_root and len(old_keys) - old == len(keys) - i:
                first_behind = min(first_behind, i)
    free = 0
    for i in range(len(keys)):
        while slots[i] < 0:
            slots[i], free = -1 if taken[free] else free, free + 1
    return slots, last_ahead, first_behind


@kernel
def _solve(
    cliques: _Cliques,
    old_keys: FloatArray,
    old_slots: FloatArray,
    old_root: int,
    keys: FloatArray,
    changed: FloatArray,
    hessians: FloatArray,
    gradients: FloatArray,
) -> tuple[FloatArray, int, FloatArray]:
    """The slots, the root (-1 on failure), and the solution."""
    terms, ahead, behind, conditional = cliques
    n, w = len(keys), ahead.shape[1]
    slots, low, high = _match(old_keys, old_slots, old_root, keys, len(terms))
    for k, i in enumerate(changed):
        _store(hessians[k], gradients[k], terms[slots[i]])
        low, high = min(low, i), max(high, i + 1)
    root = changed[0] if len(changed) else low
    ahead[slots[0]].fill(0.0)
    behind[slots[n - 1]].fill(0.0)
    work, x, fine = np.zeros((2 * w, 2 * w + 1)), np.zeros((n, w)), True
    for i in range(low, root):
        fine &= _eliminate(
            terms[slots[i]], 0, ahead[slots[i]], work, conditional[slots[i]], ahead[slots[i + 1]]
        )
    for i in range(high, root, -1):
        fine &= _eliminate(
            terms[slots[i - 1]],
            w,
            behind[slots[i]],
            work,
            conditional[slots[i]],
            behind[slots[i - 1]],
        )

    top = conditional[slots[root]]
    top.fill(0.0)
    for i in range(w):
        for j in range(w + 1):
            top[i, j if j < w else 2 * w] = ahead[slots[root], i, j] + behind[slots[root], i, j]
    if not (fine and _factor(top, w, w)):
        return slots, -1, x
    _substitute(top, np.zeros(w), 1.0, x[root])
    for i in range(root + 1, n):
        _substitute(conditional[slots[i]], x[i - 1], 1.0, x[i])
    for i in range(root - 1, -1, -1):
        _substitute(conditional[slots[i]], x[i + 1], 1.0, x[i])
    return slots, root, x


@leaf
def _store(hessian: FloatArray, gradient: FloatArray, terms: FloatArray) -> None:
    for i in range(len(gradient)):
        for j in range(len(gradient)):
            terms[i, j] = hessian[i, j]
        terms[i, len(gradient)] = gradient[i]


@kernel
def _covariance(cliques: _Cliques, slots: FloatArray, root: int, index: int) -> FloatArray:
    """Carry the root's side of the chain to the state, add the other side, and invert."""
    terms, ahead, behind, _ = cliques
    w = ahead.shape[1]
    work, scratch = np.zeros((2 * w, 2 * w + 1)), np.zeros((w, 2 * w + 1))
    before, after = ahead[slots[min(root, index)]].copy(), behind[slots[max(root, index)]].copy()
    for i in range(root, index):
        _eliminate(terms[slots[i]], 0, before, work, scratch, before)
    for i in range(root, index, -1):
        _eliminate(terms[slots[i - 1]], w, after, work, scratch, after)
    # The Schur complement of [[information, I], [I, 0]] is minus the inverse.
    work.fill(0.0)
    for i in range(w):
        work[i, w + i] = 1.0
        for j in range(w):
            work[i, j] = before[i, j] + after[i, j]
    _factor(work, w, 2 * w)
    result = np.empty((w, w))
    for i in range(w):
        for j in range(w):
            result[i, j] = -work[w + min(i, j), w + max(i, j)]
    return result
