"""The degrees of freedom of a fit."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg

from ..setups.chains import chain
from ..setups.expressions import LOSS

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of the grid")


def test_latent_keeps_its_degrees_of_freedom_beside_another_term():
    model = LOSS + cg.Latent(0.3, 0.3)
    alone = model.solve(tol=1e-10).degrees_of_freedom
    assert alone > 15
    for other, fewer in [
        (cg.Ridge(1e-9), 0),
        (cg.Lasso(1e-9), 0),
        (cg.KnownZeros([("a", "h")]), 1),
    ]:
        assert (model + other).solve(tol=1e-10).degrees_of_freedom == pytest.approx(alone - fewer)


@pytest.mark.parametrize("p", [8, 40])
@pytest.mark.parametrize("custom", [False, True])
def test_the_degrees_of_freedom_of_a_ridge(p, custom):
    term = cg.Custom(0.7, cp.sum_squares) if custom else cg.Ridge(0.7, diagonal=True)
    fit = (cg.Gaussian(chain(p, 80, 0)) + term).solve(tol=1e-10)
    values = np.linalg.eigvalsh(fit.covariance)
    curvatures = np.outer(values, values)[np.triu_indices(p)]
    expected = (curvatures / (curvatures + 1.4)).sum()
    assert fit.degrees_of_freedom == pytest.approx(expected, rel=1e-6 if p == 8 else 0.02)
    assert fit.refit().degrees_of_freedom == p * (p + 1) / 2
