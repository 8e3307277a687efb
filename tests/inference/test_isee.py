"""ISEE, against its reference and on known graphs."""

import numpy as np
import pytest

import convexgraph as cg
from benchmarks import graphs
from reference import isee

from ..helpers import X, data


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("p", [7, 8])
def test_isee_matches_its_reference(p):
    X = data().to_numpy()[:, :p] * np.arange(1, p + 1)
    fit = cg.isee(X, lam=0.15, threshold=0)
    np.testing.assert_allclose(fit.matrix, isee.isee(X, 0.15), atol=1e-4)
    assert np.array_equal(fit.matrix, fit.matrix.T) and not fit.certified


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_isee_recovers_a_chain_on_any_number_of_threads():
    p = 300
    theta = np.eye(p) + 0.45 * (np.eye(p, k=1) + np.eye(p, k=-1))
    X = np.linalg.solve(
        np.linalg.cholesky(theta).T, np.random.default_rng(0).normal(size=(p, 400))
    ).T
    fit = cg.isee(X, n_jobs=2)
    assert np.array_equal(fit.matrix != 0, theta != 0)
    assert np.array_equal(fit.matrix, cg.isee(X, n_jobs=1).matrix)
    with pytest.warns(UserWarning, match="not positive definite"):
        assert "not positive definite" in repr(cg.isee(X[:100], threshold=0.1))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_isee_names_a_column_that_the_others_predict_exactly():
    with pytest.raises(ValueError, match="predict 'a', 'b' exactly"):
        cg.isee(data().assign(h=lambda X: X["a"]))


@pytest.mark.filterwarnings("ignore:ISEE's thresholded")
def test_isee_finds_a_random_graph_in_any_order():
    theta, rows = graphs.draw(graphs.random, 100, 200, 0)
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(100)
        found = graphs.edges(cg.isee(rows[:, order]).matrix)
        assert graphs.f1(graphs.edges(theta[np.ix_(order, order)]), found) > 0.75
    np.testing.assert_allclose(cg.isee(X, 0, 0).matrix, np.linalg.inv(X.cov(ddof=0)), atol=1e-6)
