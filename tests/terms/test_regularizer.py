"""Invalid and extreme strengths."""

import numpy as np
import pytest

import convexgraph as cg

from ..helpers import LOSSES, PENALTIES, data, loss_function_of, losses, off, penalties


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "0.1", [], [0.1, -1]])
def test_a_bad_strength(value):
    for term in (cg.Lasso, cg.Clusterpath, cg.Ridge, cg.Hub, cg.Latent):
        with pytest.raises((ValueError, TypeError), match=f"{term.__name__}'s lam"):
            term(value)


@pytest.mark.parametrize("name", sorted(set(PENALTIES) - {"zeros"}))
@pytest.mark.parametrize("loss", LOSSES)
def test_the_limiting_strengths(loss, name):
    term = losses(data())[loss][0]
    free = (term + penalties(0)[name]).solve()
    assert free.objective == pytest.approx(term.solve().objective) and len(free.clusters) == 8
    fit = (term + penalties(1e12)[name]).solve()
    if name in ("tree", "clusterpath"):
        assert len(fit.clusters) == 1 and np.ptp(fit.matrix[np.triu_indices(8, 1)]) == 0
    else:
        assert abs(off(fit.matrix)).max() <= 1e-10 * (name == "ridge")
        np.testing.assert_allclose(fit.matrix, loss_function_of(term).start(), rtol=5e-3, atol=5e-3)
