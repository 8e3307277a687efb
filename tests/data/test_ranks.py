"""Rank correlations, against SciPy's for one pair at a time."""

import itertools

import numpy as np
import pytest
from scipy import stats

from convexgraph.data import ranks


def tied_table(n, p, missing):
    rng = np.random.default_rng([n, p])
    X = np.round(rng.normal(size=(n, p)) + rng.normal(size=(n, 1)), 1)
    X[:, ::3] = np.round(X[:, ::3])
    X[rng.random((n, p)) < missing] = np.nan
    return X


def pair_by_pair(statistic, X):
    R = np.eye(X.shape[1])
    for j, k in itertools.combinations(range(len(R)), 2):
        shared = ~np.isnan(X[:, j] + X[:, k])
        R[j, k] = R[k, j] = statistic(X[shared, j], X[shared, k]).statistic
    return R


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize(("n", "p"), [(20, 22), (60, 6)], ids=["wide", "tall"])
def test_kendall(n, p, missing, monkeypatch):
    monkeypatch.setattr(ranks, "ROW_PAIRS_AT_ONCE", 70)  # So that there are several batches.
    X = tied_table(n, p, missing)
    np.testing.assert_allclose(ranks.kendall(X), pair_by_pair(stats.kendalltau, X), atol=1e-12)


def test_spearman_on_complete_rows():
    X = tied_table(20, 22, missing=0)
    unit = ranks.unit_ranks(X)
    np.testing.assert_allclose(unit @ unit.T, stats.spearmanr(X).statistic, atol=1e-12)


def test_spearman_ranks_each_pair_on_the_rows_that_it_shares():
    X = tied_table(30, 9, missing=0.2)
    expected = pair_by_pair(stats.spearmanr, X)
    np.testing.assert_allclose(ranks.pairwise_spearman(X), expected, atol=1e-12)
