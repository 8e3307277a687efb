"""The sweeps of regressions behind a refit, against a closed form and against Newton's method."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer

import convexgraph as cg
from convexgraph.solvers.fast import neighbourhoods

CANCER = load_breast_cancer().data


def test_a_chain_has_the_products_of_its_neighbours_correlations():
    S = np.corrcoef(CANCER[:, :6].T)
    zeros = np.abs(np.subtract.outer(range(6), range(6))) > 1
    theta, W = neighbourhoods.fitted(S, zeros, 1e-16)
    assert np.allclose(W[0, 1:], np.cumprod(S.diagonal(1))) and np.allclose(theta @ W, np.eye(6))


@pytest.mark.parametrize("rows", [25, 569])
@pytest.mark.parametrize("lam", [0.05, 0.4])
def test_they_give_the_refit_of_newtons_method(rows, lam, monkeypatch):
    order = np.random.default_rng(0).permutation(30)
    fit = (cg.Gaussian(CANCER[:rows, order], True) + cg.Lasso(lam + 2 / rows)).solve()
    swept = fit.refit()
    monkeypatch.setattr(neighbourhoods, "fitted", lambda *_: None)
    plain = fit.refit()
    assert swept.iterations < plain.iterations and swept.converged and swept.certified
    assert abs(swept.objective - plain.objective) <= max(swept.gap, plain.gap)
    assert np.array_equal(swept.matrix == 0, fit.matrix == 0)


def test_a_singular_clique_is_left_to_newtons_method():
    S = np.corrcoef(CANCER[:4, :6].T)
    assert neighbourhoods.fitted(S, np.zeros((6, 6), dtype=bool), 1e-9) is None
