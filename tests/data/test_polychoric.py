"""Polychoric and polyserial correlations."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import convexgraph as cg
from benchmarks import graphs
from benchmarks.cases import DATA

from ..helpers import needs_data


def correlations(X, **options):
    return cg.Gaussian(X, correlation="polychoric", **options).covariance


def pair(rho, n=300):
    return np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)


def cuts(codes):
    return np.clip(stats.norm.ppf(np.append(0, np.cumsum(np.bincount(codes))) / len(codes)), -9, 9)


def likeliest(log_likelihood):
    options = {"bounds": (-0.995, 0.995), "options": {"xatol": 1e-8}}
    return optimize.minimize_scalar(lambda rho: -log_likelihood(rho), **options).x


@needs_data
def test_the_questionnaire_agrees_with_lavaan():
    expected = pd.read_csv(DATA / "hsq_polychoric.csv", index_col=0)
    np.testing.assert_allclose(correlations(pd.read_csv(DATA / "hsq.csv")), expected, atol=1e-5)


@pytest.mark.parametrize("rho", [-0.97, -0.3, 0.6, 0.9])
def test_each_kind_of_pair_maximises_its_likelihood(rho):
    z = pair(rho)
    a, b = np.digitize(z[:, 0], [-1, 0.2, 1.1]), np.digitize(z[:, 1], [-0.5, 0.7])
    table, corners = (
        pd.crosstab(a, b).to_numpy(),
        np.stack(np.meshgrid(cuts(a), cuts(b), indexing="ij"), -1),
    )

    def ordinal(r):
        below = stats.multivariate_normal([0, 0], [[1, r], [r, 1]]).cdf(corners)
        return (table * np.log(np.maximum(np.diff(np.diff(below), axis=0), 1e-300))).sum()

    def mixed(r):
        given = stats.norm(r * stats.zscore(z[:, 1]), np.sqrt(1 - r * r))
        return np.log(given.cdf(cuts(a)[a + 1]) - given.cdf(cuts(a)[a]) + 1e-300).sum()

    assert correlations(np.c_[a, b])[0, 1] == pytest.approx(likeliest(ordinal), abs=1e-5)
    assert correlations(np.c_[a, z[:, 1]])[0, 1] == pytest.approx(likeliest(mixed), abs=1e-5)
    assert correlations(z)[0, 1] == pytest.approx(np.corrcoef(z.T)[0, 1])


def test_the_coding_does_not_matter_and_a_note_says_how_it_was_read():
    z = pair(0.5)
    codes = np.digitize(z[:, 0], [-1, 0, 1])
    words = pd.Categorical.from_codes(codes, ["never", "rarely", "often", "always"], ordered=True)
    expected = correlations(np.c_[codes, z[:, 1]])
    for column in (words, codes**3 + 10, codes / 7):
        loss = cg.Gaussian(pd.DataFrame({"item": column, "age": z[:, 1]}), correlation="polychoric")
        np.testing.assert_allclose(loss.covariance, expected, atol=1e-9)
        assert (
            loss.notes
            == loss.solve().notes
            == ("Taken as ordinal: 'item'. Taken as continuous: 'age'.",)
        )


def test_empty_cells_gaps_and_an_indefinite_result():
    z = pair(0.7, 4000)
    nested = np.c_[z[:100, 0] > 0, z[:100, 0] > 1]
    assert 0.5 < correlations(nested)[0, 1] < 0.95
    copies = np.digitize(z[:, [0, 0]], [-1, 0, 1])
    assert correlations(copies)[0, 1] == pytest.approx(0.999, abs=1e-5)
    holes = np.where(np.random.default_rng(1).random(z.shape) < 0.3, np.nan, np.digitize(z, [0, 1]))
    with pytest.warns(UserWarning, match="Dropped"):
        assert correlations(holes, missing="pairwise")[0, 1] == pytest.approx(0.7, abs=0.03)
    with pytest.warns(UserWarning, match="indefinite"):
        R = correlations(np.random.default_rng(0).integers(2, size=(20, 15)))
    assert np.linalg.eigvalsh(R)[0] > 0 and np.allclose(R.diagonal(), 1)
    apart = pd.DataFrame({"a": [1, 2, 1, None, None, None], "b": [None, None, None, 1, 2, 2]})
    with pytest.raises(ValueError, match="'a' and 'b' share too few rows"):
        correlations(apart, missing="pairwise")


def test_cross_validation_scores_on_the_scale_of_the_hidden_variables():
    _, rows = graphs.draw(graphs.chain, 10, 1500, 0)
    term = cg.Lasso([0.005, 0.03, 0.2, 0.6])
    hidden = cg.select(cg.Gaussian(rows, True) + term)
    ratings = cg.select(cg.Gaussian(np.digitize(rows, [-1, 0, 1]), correlation="polychoric") + term)
    np.testing.assert_allclose(ratings.scores["score"], hidden.scores["score"], atol=0.2)
    assert ratings.params == hidden.params
