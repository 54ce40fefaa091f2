"""Both incremental solvers against a dense solve, on a chain that keeps changing."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from steap_ros.inference.chain import BlockCholeskySolver
from steap_ros.inference.isam2 import Isam2

STATE_SIZE = 4
INSERT, DELETE, KEEP = ACTIONS = range(3)


def dense_system(interval_terms):
    """The whole chain's Hessian and gradient, from those of its intervals in order."""
    size = STATE_SIZE * (len(interval_terms) + 1)
    H, g = np.zeros((size, size)), np.zeros(size)
    for i, (hessian, gradient) in enumerate(interval_terms):
        rows = slice(STATE_SIZE * i, STATE_SIZE * (i + 2))
        H[rows, rows] += hessian
        g[rows] += gradient
    return H, g


@pytest.mark.parametrize("solver_type", [Isam2, BlockCholeskySolver])
def test_incremental_solutions_equal_a_dense_solve(solver_type, rng):
    solver = solver_type()
    keys = list(range(6))
    new_keys = itertools.count(6)
    terms = {}  # by the keys of an interval
    for _ in range(60):
        index = rng.integers(len(keys))
        action = rng.integers(len(ACTIONS))
        if action == INSERT:
            keys.insert(index, next(new_keys))
        elif action == DELETE and len(keys) > 3:
            del keys[index]

        # The new intervals get random terms, and so does about a fifth of the others.
        pairs = list(itertools.pairwise(keys))
        terms = {pair: terms[pair] for pair in pairs if pair in terms and rng.random() < 0.8}
        changed = np.array([i for i, pair in enumerate(pairs) if pair not in terms], dtype=int)
        roots = rng.normal(size=(len(changed), 2 * STATE_SIZE, 12))
        hessians = roots @ roots.transpose(0, 2, 1)
        gradients = rng.normal(size=(len(changed), 2 * STATE_SIZE))
        terms |= {pairs[i]: (H, g) for i, H, g in zip(changed, hessians, gradients, strict=True)}

        H, g = dense_system([terms[pair] for pair in pairs])
        step = solver.solve(np.array(keys), changed, hessians, gradients)
        assert_allclose(step.ravel(), -np.linalg.solve(H, g), atol=1e-9)
        i = rng.integers(len(keys))
        rows = slice(STATE_SIZE * i, STATE_SIZE * (i + 1))
        assert_allclose(solver.covariance(keys[i]), np.linalg.inv(H)[rows, rows], atol=1e-9)
