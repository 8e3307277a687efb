"""`stability`, against dropping rows by hand."""

import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.covariance import graphical_lasso

import convexgraph as cg

from .helpers import partial_correlations

DESIGN = cg.simulate.hub_design("C", 10, random_state=0)
X = DESIGN.sample(100, random_state=0)
MODEL = cg.Gaussian(X, standardize=True) + cg.Lasso(0.08)


def strengths(rows):
    theta = graphical_lasso(np.corrcoef(rows.T), 0.08)[1]
    return np.abs(partial_correlations(theta)).sum(axis=0) - 1


def test_the_correlations_are_those_of_dropping_rows_by_hand():
    result = cg.stability(MODEL, draws=500)
    table = result.table.query("centrality == 'strength'")
    rng = np.random.default_rng(0)
    for dropped, ours in table[["dropped", "correlation"]].to_numpy()[::3]:
        kept = [rng.permutation(X)[: round(100 * (1 - dropped))] for _ in range(30)]
        by_hand = [np.corrcoef(strengths(rows), strengths(X))[0, 1] for rows in kept]
        assert ours == pytest.approx(np.mean(by_hand), abs=4 * np.std(by_hand) / 18**0.5)
    largest = table.query("passed >= 0.95")["dropped"].max()
    assert 0 < result.coefficients["strength"] == largest < 0.75
    assert len(result.plot().lines) >= 3 and "strength" in repr(result)
    pyplot.close("all")


def test_noise_is_unstable():
    noise = np.random.default_rng(0).normal(size=(200, 10))
    selection = cg.select(cg.Gaussian(noise, True) + cg.Lasso(), "ebic")
    result = cg.stability(selection, draws=30)
    assert result.retuned and (result.coefficients == 0).all()


def test_the_number_of_jobs_plays_no_part():
    assert cg.stability(MODEL, 40).table.equals(cg.stability(MODEL, 40, n_jobs=2).table)


def test_what_it_refuses():
    with pytest.raises(TypeError, match="takes a model"):
        cg.stability(MODEL.solve())
    with pytest.raises(ValueError, match="only a covariance"):
        cg.stability(cg.Gaussian(covariance=np.eye(3)) + cg.Lasso(0.1))
    with pytest.raises(ValueError, match="repeats a selection"):
        cg.stability(MODEL, retune=True)
