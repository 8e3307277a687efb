"""The prox of the penalties that join classes."""

import cvxpy as cp
import numpy as np
import pytest

from convexgraph.splits.across import FUSED, SHARED, SPARSE, Across

from ..helpers import solved


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("count", [2, 6, 26])
def test_the_prox_across_classes(count, ordered):
    rng = np.random.default_rng(count)
    v, step = rng.normal(size=(count, 2, 2)), np.full((count, 2, 2), 0.5)
    fused = 1.5 if ordered else 1.5 / count
    split = Across(v.shape, (FUSED, SPARSE, SHARED), ordered).at((fused, 0.1, 0.2))
    split.weights, x = np.ones((2, 2)), cp.Variable(count)
    first, second = (
        (np.arange(count - 1), np.arange(1, count)) if ordered else np.triu_indices(count, 1)
    )
    cost = fused * cp.norm1(x[first] - x[second]) + 0.1 * cp.norm1(x) + 0.2 * cp.norm(x)
    solved(cp.Problem(cp.Minimize(cost + cp.sum_squares(x - v[:, 0, 1]))))
    np.testing.assert_allclose(split.prox(v, step)[:, 0, 1], x.value, atol=1e-6)
