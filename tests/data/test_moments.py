"""Covariance estimates from data with missing values."""

import numpy as np
import pytest
from scipy import stats

import convexgraph as cg

from ..helpers import X, data

GAPS = data().mask(np.random.default_rng(0).random((80, 8)) < 0.05)


def test_rows_with_gaps_can_be_dropped():
    with pytest.warns(UserWarning, match=f"Dropped {GAPS.isna().any(axis=1).sum()} of 80 rows"):
        loss = cg.Gaussian(GAPS, missing="drop")
    np.testing.assert_allclose(loss.covariance, GAPS.dropna().cov(ddof=0))
    assert "Dropped" in repr(cg.select(loss + cg.Lasso(), folds=np.arange(80) % 3))


@pytest.mark.parametrize("X", [data().round(), GAPS], ids=["ties", "gaps"])
def test_pairwise_and_rank_estimates(X):
    a, b = X[["a", "d"]].dropna().to_numpy().T
    expected = {
        "pearson": np.cov(a, b, bias=True)[0, 1],
        "spearman": 2 * np.sin(np.pi / 6 * stats.spearmanr(a, b)[0]),
        "kendall": np.sin(np.pi / 2 * stats.kendalltau(a, b)[0]),
    }
    for correlation, value in expected.items():
        loss = cg.Gaussian(X, missing="pairwise", correlation=correlation)
        assert loss.covariance[0, 3] == pytest.approx(value)
        assert np.isfinite(cg.select(loss + cg.Lasso(), folds=2).scores["score"]).all()


def test_an_indefinite_estimate_is_repaired_and_the_fit_says_so():
    with pytest.warns(UserWarning, match="indefinite.*repaired"):
        loss = cg.Gaussian(data(n=6), correlation="kendall")
    assert np.linalg.eigvalsh(loss.covariance)[0] > 0 and (loss.covariance.diagonal() == 1).all()
    assert "repaired" in repr((loss + cg.Lasso(0.1)).solve())


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
@pytest.mark.parametrize(
    ("action", "advice"),
    [
        (cg.GraphicalLasso(0.1).fit, "sklearn.impute"),
        (cg.ISEE().fit, "sklearn.impute"),
        (cg.Ising, r"choose missing='drop'\.$"),
        (cg.isee, r"drop their rows\.$"),
        (lambda table: cg.preprocess.clr(abs(table)), r"drop their rows\.$"),
        (lambda table: cg.Gaussian(covariance=table[:8].to_numpy()), r"Fill them in\.$"),
    ],
)
def test_the_advice_on_gaps_can_be_followed(action, advice):
    with pytest.raises(ValueError, match=advice):
        action(X.mask(X > 2))


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
@pytest.mark.parametrize("correlation", ["spearman", "kendall"])
def test_a_column_that_is_constant_on_the_rows_it_shares(correlation):
    table = X.assign(b=X["b"].mask(X.index < 40, 1.0), c=X["c"].where(X.index < 40))
    with pytest.raises(ValueError, match="'b' is constant on the 40 rows"):
        cg.Gaussian(table, missing="pairwise", correlation=correlation)
