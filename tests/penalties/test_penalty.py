"""Penalties that bring their own prox."""

import numpy as np
import pytest

import convexgraph as cg

from ..helpers import LOSSES, data, losses
from ..setups.expressions import MyLasso


@pytest.mark.parametrize("loss", LOSSES)
def test_a_penalty_with_its_own_prox(loss):
    term, unit = losses(data())[loss]
    for extra in ([], [cg.Clusterpath(unit, k=2)]):
        fit = cg.Model(term, MyLasso(0.2 * unit), *extra).solve(tol=1e-8)
        expected = cg.Model(term, cg.Lasso(0.2 * unit), *extra).solve(tol=1e-10)
        assert fit.certified and fit.solver != "cvxpy"
        assert -1e-7 <= fit.objective - expected.objective <= fit.gap + 1e-9
        assert np.array_equal(fit.matrix == 0, expected.matrix == 0)
