"""The Gaussian loss on small and on invalid inputs."""

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from ..helpers import LOSSES, PENALTIES, data, loss_function_of, losses, penalties


def test_the_two_by_two_case():
    fit = (cg.Gaussian(covariance=[[6, 2], [2, 1]]) + cg.Lasso(0.1)).solve()
    np.testing.assert_allclose(fit.covariance, [[6, 1.9], [1.9, 1]], rtol=1e-9)


@pytest.mark.parametrize("solver", ["auto", "hub_admm", "admm", "cvxpy"])
def test_isolated_variables_get_the_inverse_of_their_variance(solver):
    S = np.diag([4.0, 9, 1, 1])
    S[2, 3] = S[3, 2] = 0.6
    fit = (cg.Gaussian(covariance=S) + cg.Hub(0.3, 0.3, 1)).solve(solver, tol=1e-10)
    np.testing.assert_allclose(fit.matrix.diagonal()[:2], [1 / 4, 1 / 9], rtol=1e-4)
    assert len(fit.edges()) == 1


@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius])
def test_a_matrix_that_is_no_covariance(loss):
    with pytest.raises(ValueError, match=r"diagonal entry \(1, 1\) is -1"):
        loss(covariance=[[1, 0], [0, -1]])
    with pytest.raises(ValueError, match=r"not symmetric: entry \('a', 'b'\) is 0.5"):
        loss(covariance=pd.DataFrame([[1, 0.5], [0.4, 1]], columns=["a", "b"]))
    assert loss(covariance=[[1, 0.5], [0.5 + 1e-12, 1]]).solve().converged
    with pytest.warns(UserWarning, match="covariance="):
        loss(data().cov())


@pytest.mark.parametrize("solver", ["auto", "admm", "primal_glasso", "dual_gradient", "cvxpy"])
def test_an_indefinite_correlation_matrix(solver):
    loss = cg.Gaussian(covariance=[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    assert (loss + cg.Lasso(0.5)).solve(solver).certified
    with pytest.raises(cg.NoMinimumError, match="indefinite.*Raise the strength"):
        (loss + cg.Lasso(0.1)).solve(solver)


@pytest.mark.parametrize("name", sorted(set(PENALTIES) - {"zeros"}))
@pytest.mark.parametrize("loss", LOSSES)
def test_one_column(loss, name):
    term = losses(data()[["a"]])[loss][0]
    model = term + penalties()[name]
    fit = model.solve(tol=1e-12)
    assert fit.matrix.shape == (1, 1) and len(fit.edges()) == 0
    if (loss, name) != ("ising", "tree"):
        assert fit.matrix == pytest.approx(loss_function_of(term).start(), abs=1e-4)
