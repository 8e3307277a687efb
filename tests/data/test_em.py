"""The EM algorithm against a direct maximisation of the likelihood, and a closed form."""

import numpy as np
import pytest
from scipy import optimize, stats

import convexgraph as cg

from ..plain import chain, draw


def with_missing(n, p, seed):
    """Values go missing where the first column is high."""
    X = draw(chain(p), n, seed) + 3
    is_missing = (X[:, [0]] > 3) & (np.random.default_rng(seed).random(X.shape) < 0.5)
    is_missing[:, 0] = False
    return np.where(is_missing, np.nan, X)


def test_it_maximises_the_likelihood_of_the_values_that_were_seen():
    X = with_missing(150, 3, 0)
    patterns = np.unique(~np.isnan(X), axis=0)

    def covariance(x):
        L = np.zeros((3, 3))
        L[np.tril_indices(3)] = x[3:]
        return L @ L.T

    def cost(x):
        total = 0.0
        for seen in patterns:
            rows = X[(np.isnan(X) != seen).all(axis=1)][:, seen]
            law = stats.multivariate_normal(x[:3][seen], covariance(x)[np.ix_(seen, seen)])
            total -= law.logpdf(rows).sum()
        return total

    best = optimize.minimize(cost, [3, 3, 3, 1, 0, 1, 0, 0, 1]).x
    units = np.array([1e-6, 1, 1e6])
    S = cg.Gaussian(X * units, missing="em").covariance / np.outer(units, units)
    assert np.allclose(S, covariance(best), atol=1e-4)


def test_a_covariate_is_as_if_it_were_a_variable_that_is_held_fixed():
    X = with_missing(400, 4, 1)
    S = cg.Gaussian(X, missing="em").covariance
    given_first = S[1:, 1:] - np.outer(S[0, 1:], S[0, 1:]) / S[0, 0]
    adjusted = cg.Gaussian(cg.Data(X[:, 1:], adjust=X[:, 0]), missing="em")
    assert np.allclose(
        adjusted.covariance * adjusted.n_samples / (adjusted.n_samples + 1), given_first, atol=1e-4
    )


@pytest.mark.parametrize("criterion", ["cv", "structure"])
def test_it_is_right_where_the_pairwise_estimate_is_not(criterion):
    X = with_missing(5000, 5, 2)
    errors = []
    for missing in ("em", "pairwise"):
        fit = cg.select(cg.Gaussian(X, missing=missing) + cg.Lasso(), criterion).fit
        errors.append(np.abs(fit.matrix - chain(5)).max())
    assert errors[0] < 0.07 and errors[0] < errors[1]


def test_complete_rows_need_nothing():
    X = draw(chain(4), 50, 0)
    assert np.array_equal(cg.Gaussian(X, missing="em").covariance, cg.Gaussian(X).covariance)


@pytest.mark.parametrize("n", [15, 30])
def test_too_few_rows_get_a_prior_and_a_note(n):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((n, 20)) < 0.2, np.nan, rng.normal(size=(n, 20)))
    with pytest.warns(UserWarning, match="no clear maximum"):
        S = cg.Gaussian(X, missing="em").covariance
    assert np.linalg.eigvalsh(S)[0] > 0.01


def test_columns_that_are_never_seen_together():
    X = draw(chain(3), 40, 0)
    X[:20, 1] = X[20:, 2] = np.nan
    with pytest.raises(ValueError, match="Columns 1 and 2 share too few rows"):
        cg.Gaussian(X, missing="em")
