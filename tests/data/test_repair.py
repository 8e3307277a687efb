"""The repair of an indefinite matrix, against the plain one that takes all the eigenvalues."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import convexgraph as cg
from convexgraph.data import ranks, repair


def plainly_repaired(R):
    values, vectors = np.linalg.eigh(R)
    raised = (vectors * np.maximum(values, 1e-4)) @ vectors.T
    scale = np.sqrt(raised.diagonal())
    return raised / np.outer(scale, scale), values[0]


def spearman(X):
    return 2 * np.sin(np.pi / 6 * stats.spearmanr(X).statistic)


def wide_table(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 300))
    if kind == "one factor":
        return X + 3 * rng.normal(size=(20, 1))
    if kind == "ties":
        return np.round(X)
    if kind == "repeated rows":
        return X[rng.integers(20, size=20)]
    return X


@pytest.mark.parametrize("kind", ["noise", "one factor", "ties", "repeated rows"])
def test_wide_spearman_is_repaired_as_plainly_without_all_the_eigenvalues(kind, monkeypatch):
    monkeypatch.delattr(repair, "_whole_spectrum")
    X = wide_table(kind)
    expected, lowest = plainly_repaired(spearman(X))
    with pytest.warns(UserWarning, match=f"smallest eigenvalue {lowest:.3g}"):
        loss = cg.Gaussian(X, correlation="spearman")
    np.testing.assert_allclose(loss.covariance, expected, atol=1e-7)


def test_a_guess_that_misses_an_eigenvector_changes_nothing():
    X = wide_table("noise")
    R = np.eye(301)  # The last variable is apart, so no search from the others can reach it.
    R[:300, :300] = spearman(X)
    span = np.vstack([ranks.unit_ranks(X), np.zeros(len(X))])
    result, lowest = repair.repaired(R, span)
    expected, expected_lowest = plainly_repaired(R)
    np.testing.assert_allclose(result, expected, atol=1e-7)
    assert lowest == pytest.approx(expected_lowest)


def test_wide_kendall_is_repaired_as_plainly():
    X = wide_table("one factor")[:12, :25]
    expected, _ = plainly_repaired(np.sin(np.pi / 2 * pd.DataFrame(X).corr("kendall").to_numpy()))
    with pytest.warns(UserWarning, match="indefinite"):
        loss = cg.Gaussian(X, correlation="kendall")
    np.testing.assert_allclose(loss.covariance, expected, atol=1e-10)
