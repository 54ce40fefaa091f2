"""The default linear solver: incremental block Cholesky on a chain.

A chain's Hessian is block tridiagonal, and its Bayes tree is its block Cholesky factor, so the tree
can be kept without a general library. States are eliminated from both ends towards a root, which is
put at the first interval that changed. As in iSAM2, the cliques that no change reaches are reused:
those before the first change, and those after the last.
"""

from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.compiled import kernel, leaf
from steap_ros.inference.cholesky import back_substitute, eliminate, partial_cholesky

_SPARE_SLOTS = 16
_NO_SLOT = -1
_FAILED = -1  # in place of the root


class _Cliques(NamedTuple):
    """C slots, each for one state of w elements. A state keeps its slot while others come and go.

    The matrices are augmented: the last column holds the gradient. A conditional [R S c] says that
    R x + S y + c = 0, for the state x and its neighbour y towards the root.
    """

    terms: FloatArray  # (C, 2 w, 2 w + 1) of the interval after the state
    forward: FloatArray  # (C, w, w + 1) the marginal factor on the state from all earlier intervals
    backward: FloatArray  # (C, w, w + 1) and that from all later ones
    conditional: FloatArray  # (C, w, 2 w + 1)


class BlockCholeskySolver:
    """A `Solver` for a chain without any other factors."""

    def __init__(self) -> None:
        self._keys = np.empty(0, dtype=np.int64)
        self._slots = np.empty(0, dtype=np.int64)
        self._cliques = _Cliques(*[np.empty((0, 0, 0))] * 4)
        self._root = 0

    def solve(
        self, keys: IntArray, changed: IntArray, hessians: FloatArray, gradients: FloatArray
    ) -> FloatArray:
        if len(keys) > len(self._cliques.terms):
            self._grow(len(keys) + _SPARE_SLOTS, gradients.shape[1] // 2)
        self._slots, self._root, step = _solve(
            self._cliques, self._keys, self._slots, self._root, keys, changed, hessians, gradients
        )
        self._keys = keys
        if self._root == _FAILED:
            raise np.linalg.LinAlgError("the system is not positive definite")
        return step

    def covariance(self, key: int) -> FloatArray:
        index = int((self._keys == key).argmax())
        return _marginal_covariance(self._cliques, self._slots, self._root, index)

    def _grow(self, capacity: int, w: int) -> None:
        grown = _Cliques(
            terms=np.empty((capacity, 2 * w, 2 * w + 1)),
            forward=np.empty((capacity, w, w + 1)),
            backward=np.empty((capacity, w, w + 1)),
            conditional=np.empty((capacity, w, 2 * w + 1)),
        )
        for old, new in zip(self._cliques, grown, strict=True):
            new[: len(old)] = old.reshape(-1, *new.shape[1:])
        self._cliques = grown


@kernel
def _solve(
    cliques: _Cliques,
    old_keys: IntArray,
    old_slots: IntArray,
    old_root: int,
    keys: IntArray,
    changed: IntArray,
    hessians: FloatArray,
    gradients: FloatArray,
) -> tuple[IntArray, int, FloatArray]:
    """Returns each state's slot, the index of the root or `_FAILED`, and the (N, w) solution."""
    terms, forward, backward, conditional = cliques
    count = len(keys)
    w = forward.shape[1]

    # Find the range of states from `first` to `last` that has to be eliminated again.
    slots, first, last = _assign_slots(old_keys, old_slots, old_root, keys, len(terms))
    for k, i in enumerate(changed):
        _store_terms(hessians[k], gradients[k], terms[slots[i]])
        first, last = min(first, i), max(last, i + 1)
    root = changed[0] if len(changed) else first

    # Eliminate from both ends of that range towards the root.
    forward[slots[0]].fill(0.0)
    backward[slots[count - 1]].fill(0.0)
    work = np.zeros((2 * w, 2 * w + 1))
    x = np.zeros((count, w))
    ok = True
    for i in range(first, root):
        own, parent = slots[i], slots[i + 1]
        ok &= eliminate(terms[own], 0, forward[own], work, conditional[own], forward[parent])
    for i in range(last, root, -1):
        own, parent = slots[i], slots[i - 1]
        ok &= eliminate(terms[parent], w, backward[own], work, conditional[own], backward[parent])

    # The root has both marginal factors, and no parent.
    root_conditional = conditional[slots[root]]
    root_conditional.fill(0.0)
    for i in range(w):
        for j in range(w + 1):
            column = j if j < w else 2 * w
            root_conditional[i, column] = forward[slots[root], i, j] + backward[slots[root], i, j]
    if not (ok and partial_cholesky(root_conditional, w, w)):
        return slots, _FAILED, x

    # Back-substitute from the root out to both ends.
    back_substitute(root_conditional, np.zeros(w), 1.0, x[root])
    for i in range(root + 1, count):
        back_substitute(conditional[slots[i]], x[i - 1], 1.0, x[i])
    for i in range(root - 1, -1, -1):
        back_substitute(conditional[slots[i]], x[i + 1], 1.0, x[i])
    return slots, root, x


@kernel
def _assign_slots(
    old_keys: IntArray, old_slots: IntArray, old_root: int, keys: IntArray, capacity: int
) -> tuple[IntArray, int, int]:
    """Give each state its old slot, or a free one if it is new.

    Returns the slots, the last state whose `forward` factor may still hold, and the first whose
    `backward` factor may. A factor may hold if it was computed, on its side of the old root, and
    there are as many states beyond it as there were.
    """
    slots = np.empty(len(keys), np.int64)
    taken = np.zeros(capacity, np.bool_)
    newest_old_key = -1
    for key in old_keys:
        newest_old_key = max(newest_old_key, key)

    last_forward = 0
    first_backward = len(keys) - 1
    old = 0
    for i in range(len(keys)):
        slots[i] = _NO_SLOT
        if keys[i] <= newest_old_key:
            while old_keys[old] != keys[i]:
                old += 1
            slots[i] = old_slots[old]
            taken[old_slots[old]] = True
            if old <= old_root and old == i:
                last_forward = i
            if old >= old_root and len(old_keys) - old == len(keys) - i:
                first_backward = min(first_backward, i)

    candidate = 0
    for i in range(len(keys)):
        while slots[i] == _NO_SLOT:
            if not taken[candidate]:
                slots[i] = candidate
            candidate += 1
    return slots, last_forward, first_backward


@leaf
def _store_terms(hessian: FloatArray, gradient: FloatArray, terms: FloatArray) -> None:
    for i in range(len(gradient)):
        for j in range(len(gradient)):
            terms[i, j] = hessian[i, j]
        terms[i, len(gradient)] = gradient[i]


@kernel
def _marginal_covariance(cliques: _Cliques, slots: IntArray, root: int, index: int) -> FloatArray:
    """The inverse of the sum of both marginal factors on the state at `index`."""
    terms, forward, backward, _ = cliques
    w = forward.shape[1]
    work = np.zeros((2 * w, 2 * w + 1))
    unused_conditional = np.zeros((w, 2 * w + 1))

    # The factor from the root's side is only known up to the root, so carry it on to the state.
    earlier = forward[slots[min(root, index)]].copy()
    later = backward[slots[max(root, index)]].copy()
    for i in range(root, index):
        eliminate(terms[slots[i]], 0, earlier, work, unused_conditional, earlier)
    for i in range(root, index, -1):
        eliminate(terms[slots[i - 1]], w, later, work, unused_conditional, later)

    # The Schur complement of [[information, I], [I, 0]] is minus the inverse.
    work.fill(0.0)
    for i in range(w):
        work[i, w + i] = 1.0
        for j in range(w):
            work[i, j] = earlier[i, j] + later[i, j]
    partial_cholesky(work, w, 2 * w)
    covariance = np.empty((w, w))
    for i in range(w):
        for j in range(w):
            covariance[i, j] = -work[w + min(i, j), w + max(i, j)]
    return covariance
