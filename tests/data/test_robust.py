"""The robust estimate against the t likelihood, and against the rows before they were spoiled."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import convexgraph as cg

from ..plain import chain, draw


def robust(X, **options):
    return cg.Gaussian(X, True, correlation="robust", **options)


def distance(loss, clean):
    return np.abs(loss.covariance - np.corrcoef(clean.T)).max()


def test_on_heavy_tails_it_maximises_the_t_likelihood():
    X = stats.multivariate_t([1, 2, 3], np.linalg.inv(chain(3)), 3, seed=0).rvs(800)
    loss = cg.Gaussian(X, correlation="robust")
    fit = loss._sample.estimate.robust
    assert 2.3 < fit.tail < 4 and (fit.weights == 0).sum() <= 1

    def scatter(x):
        L = np.zeros((3, 3))
        L[np.tril_indices(3)] = x[3:]
        return L @ L.T

    def cost(x):
        return -stats.multivariate_t(x[:3], scatter(x), fit.tail).logpdf(X[fit.weights > 0]).sum()

    best = optimize.minimize(cost, [1, 2, 3, 1, 0, 1, 0, 0, 1]).x
    assert np.allclose(loss.covariance, scatter(best), atol=1e-3)


@pytest.mark.parametrize(("n", "p"), [(300, 20), (60, 3), (200, 50), (40, 100)])
def test_it_loses_almost_nothing_on_clean_rows(n, p):
    truth = np.linalg.inv(chain(p))
    errors = np.zeros(2)
    for seed in range(8):
        X = draw(chain(p), n, seed)
        errors += [
            np.sum((cg.Gaussian(X, correlation=name).covariance - truth) ** 2)
            for name in ("robust", "pearson")
        ]
    assert errors[0] < 1.05 * errors[1]


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    ("n", "p", "wild"), [(300, 20, 1), (500, 50, 10), (400, 10, 40), (50, 80, 2)]
)
def test_it_names_the_wild_rows_and_is_not_moved(n, p, wild, together):
    rng = np.random.default_rng(n)
    X = draw(chain(p), n, 0)
    X[:wild] += 6 * rng.normal(size=(1 if together else wild, p))
    table = pd.DataFrame(X * rng.lognormal(0, 3, p), [f"r{i}" for i in range(n)])
    loss = robust(table.sample(frac=1, random_state=0))
    named = set(loss.discounted.index[loss.discounted == 0])
    assert named <= set(table.index[:wild]) and len(named) >= 0.95 * wild
    assert f"left out {len(named)} wild row" in " ".join(loss.notes)
    assert distance(loss, X[wild:]) < 1 / np.sqrt(n)  # A standard error.


@pytest.mark.parametrize("missing", ["pairwise", "em"])
def test_with_missing_values(missing):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((600, 8)) < 0.1, np.nan, draw(chain(8), 600, 0))
    expected = cg.Gaussian(X[5:], True, missing=missing).covariance
    X[:5] += 20
    loss = robust(X, missing=missing)
    assert sorted(loss.discounted.index) == [0, 1, 2, 3, 4]
    assert np.allclose(loss.covariance, expected, atol=0.02)
    assert np.allclose(
        cg.select(loss + cg.Lasso()).fit.partial_correlation.diagonal(1), 0.4, atol=0.12
    )


def test_wild_rows_do_not_spoil_the_regression():
    X = draw(chain(10), 600, 0)
    for t in range(1, 600):
        X[t] += 0.8 * X[t - 1]
    who = np.arange(600) // 30
    clean = cg.Gaussian(cg.Data(X, who, lags=1), True)
    X[[40, 200, 333]] += 50 * np.random.default_rng(0).normal(size=(3, 10))
    loss = robust(cg.Data(X, who, lags=1))
    assert np.allclose(loss.covariance, clean.covariance, atol=0.04)
    assert sorted(loss.discounted.index) == [40, 41, 200, 201, 333, 334]


def test_rare_indicators_and_dependent_columns_are_not_wild():
    X = draw(chain(6), 400, 0)
    X -= X.mean(axis=1, keepdims=True)
    X = np.column_stack([X, np.arange(400) < 3])
    loss = robust(X)
    assert loss.discounted.empty and distance(loss, X) < 0.02


def test_a_wild_held_out_row_does_not_choose_the_strength():
    X = draw(chain(8), 300, 0)
    grid = cg.Lasso([0.01, 0.05, 0.2, 0.8])
    expected = cg.select(cg.Gaussian(X, True) + grid).params
    X[7] = 100
    assert cg.select(robust(X) + grid).params == expected
