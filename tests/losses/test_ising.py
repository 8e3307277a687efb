"""The Ising loss on awkward binary data."""

import numpy as np
import pytest

import convexgraph as cg

from ..helpers import PENALTIES, TREE, data, penalties


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (1, 2)])
def test_ising_recodes_two_values_and_says_so(low, high):
    X = data() > 0
    with pytest.warns(UserWarning, match=f"Recoded {low} as 0 and {high} as 1"):
        loss = cg.Ising(low + (high - low) * X)
    fit = (loss + cg.Lasso(2)).solve()
    assert loss.coding["a"] == (low, high) and "Recoded" in repr(fit)
    assert np.array_equal(fit.matrix, (cg.Ising(X) + cg.Lasso(2)).solve().matrix)
    with pytest.raises(ValueError, match="column 'b' has the values 0.0, 1.0, 2.0"):
        cg.Ising((1 * X).assign(b=np.arange(80) % 3))


@pytest.mark.parametrize("name", sorted(set(PENALTIES) - {"zeros"}))
def test_ising_with_a_rare_value_and_identical_columns(name):
    X = (data() > 0).assign(a=np.arange(80) == 3, c=lambda table: table["b"])
    fit = (cg.Ising(X) + penalties(4)[name]).solve()
    assert fit.certified and abs(fit.matrix).max() < 30


@pytest.mark.parametrize("terms", [[], [cg.KnownZeros([("a", "h")])]])
def test_ising_with_identical_columns_and_nothing_to_bound_their_edge(terms):
    with pytest.raises(cg.NoMinimumError, match="values of 'b', 'c' perfectly.*Add a Lasso"):
        cg.Model(cg.Ising((data(n=400) > 0).assign(c=lambda table: table["b"])), *terms).solve()


def test_ising_with_a_strength_at_rounding_level_or_a_zero_diagonal():
    loss = cg.Ising(data(n=400) > 0)
    assert (loss + cg.Lasso(1e-16)).solve().objective == pytest.approx(loss.solve().objective)
    assert cg.crosscheck(loss + cg.Lasso(10, diagonal=True) + cg.TreeAggregation(200, TREE)).ok
