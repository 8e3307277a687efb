"""An expression means what cvxpy's solvers mean by it."""

import cvxpy as cp
import pytest

import convexgraph as cg

from ..helpers import solved
from ..setups.expressions import LOSS, TRIANGLES, optimum


@pytest.mark.parametrize("name", TRIANGLES)
def test_an_expression_means_what_plain_cvxpy_solves(name):
    model = LOSS + cg.Custom(0.1, TRIANGLES[name])
    expected = optimum(LOSS.covariance, lambda T: 0.1 * TRIANGLES[name](T))
    for solver in ("auto", "clarabel", "scs"):
        assert model.solve(solver).objective == pytest.approx(expected, abs=1e-5)
    assert solved(model.to_cvxpy())[0] == pytest.approx(expected, abs=1e-6)


def test_a_stacked_diagonal_which_crashes_plain_cvxpy():
    fit = (LOSS + cg.Custom(0.1, lambda T: cp.log_sum_exp(cp.vstack([cp.diag(T), T[0]])))).solve()
    expected = optimum(
        LOSS.covariance, lambda T: 0.1 * cp.log_sum_exp(cp.hstack([cp.diag(T), T[0]]))
    )
    assert fit.objective == pytest.approx(expected, abs=1e-5)
