"""The certificate of the plain graphical lasso."""

import numpy as np
import pytest

import convexgraph as cg

from ..setups.chains import chains


def bound(S, theta, lam):
    """A lower bound on the graphical lasso's optimum, from any positive definite matrix."""
    Y = np.where(theta == 0, np.clip(np.linalg.inv(theta) - S, -lam, lam), lam * np.sign(theta))
    np.fill_diagonal(Y, 0)
    return np.linalg.slogdet(S + Y)[1] + len(S)


def objective(S, theta, lam):
    off = np.abs(theta).sum() - np.trace(theta)
    return (S * theta).sum() - np.linalg.slogdet(theta)[1] + lam * off


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-6])
@pytest.mark.parametrize("seed", range(6))
def test_the_quick_glassos_gap_is_true(seed, tol):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.integers(-5, 6)
    X = scale * chains(rng.choice([15, 200]), rng.choice([30, 250]), seed, length=30)
    S, lam = np.cov(X.T, bias=True), scale**2 * rng.choice([0.1, 0.5])
    model = cg.Gaussian(X) + cg.Lasso(lam)
    fit, optimum = model.solve(tol=tol), model.solve("dual_gradient", tol=1e-10).matrix
    assert fit.certified and fit.objective == pytest.approx(objective(S, fit.matrix, lam))
    assert fit.objective - fit.gap <= objective(S, optimum, lam)
    assert fit.objective - bound(S, optimum, lam) <= fit.gap + 1e-6
