"""Inputs on which a certificate, or a verdict that there is no minimum, could be false."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from benchmarks.soak.penalties import Quadratic
from convexgraph.splits.absolute_values import AbsoluteValues

from ..helpers import LOSSES, X, losses, solved, stopped
from ..setups.expressions import LOSS, W, l1, optimum


@pytest.mark.parametrize("orders", [6, 10, 11.5])
@pytest.mark.parametrize("seed", range(10))
def test_the_bound_clears_its_rounding_in_exact_arithmetic(seed, orders):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(5, 5)))[0]
    loss = cg.Gaussian(covariance=basis * np.logspace(0, -orders, 5) @ basis.T)
    A = np.array([[Fraction(x) for x in row] for row in loss.covariance])
    for j in range(4):
        A[j + 1 :] -= np.outer(A[j + 1 :, j] / A[j, j], A[j])
    exact = 5 + sum(np.log(float(pivot)) for pivot in A.diagonal())
    fit = stopped(loss, tol=1e-12, max_iter=60)
    assert fit.certified and fit.gap > 0 and fit.objective - fit.gap <= exact


@pytest.mark.parametrize("loss", LOSSES)
def test_a_gap_is_never_below_its_rounding(loss):
    fit = stopped(losses(X)[loss][0] + cg.Lasso(1e6), tol=1e-30, max_iter=50)
    assert 0 < fit.gap < 1e-11 * abs(fit.objective) and not fit.converged


@pytest.mark.parametrize("max_iter", [1, 2, 5, None])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_penalty_that_can_be_negative(loss, max_iter):
    term, unit = losses(X)[loss]
    model = term + cg.Lasso(0.1 * unit) + Quadratic(100, W + W.T, 1.0)
    fit = stopped(model, max_iter=max_iter)
    assert fit.objective - fit.gap <= solved(model.to_cvxpy())[0] + 1e-6
    assert fit.converged or max_iter


@pytest.mark.parametrize("variance", [1e-12, 1, 1e12])
def test_a_prox_step_that_is_lost_in_rounding_proves_nothing(variance):
    model = cg.Gaussian(X * variance**0.5) + Quadratic(9 * variance, np.eye(8), 0.0)
    with pytest.raises(cg.NoMinimumError, match="Quadratic it is unbounded"):
        model.solve(max_iter=1)


def test_a_bound_above_the_objective_voids_the_certificate(monkeypatch):
    dual = AbsoluteValues.dual
    monkeypatch.setattr(AbsoluteValues, "dual", lambda *args: (dual(*args)[0], -1.0))
    with pytest.warns(cg.ConvergenceWarning, match="certificate is void"):
        fit = (LOSS + cg.Lasso(0.1)).solve("glasso")
    assert fit.gap == np.inf and not fit.certified and not fit.converged and "void" in repr(fit)


@pytest.mark.parametrize("fn", [l1, lambda T: cp.sum(cp.logistic(T))])
def test_a_bound_at_infinity_is_no_bound(fn):
    upper = np.where(W + W.T > 1, np.inf, 0.9)
    fit = (LOSS + cg.Custom(0.1, lambda T: (fn(T), [upper >= T]))).solve()
    expected = optimum(LOSS.covariance, lambda T: (0.1 * fn(T), [np.minimum(upper, 99) >= T]))
    assert fit.objective == pytest.approx(expected, abs=1e-5)
