"""Folds and subsamples."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit

import convexgraph as cg

from ..helpers import X
from ..setups.expressions import LOSS, RAW_LOSS

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of the grid")


@pytest.mark.parametrize("criterion", ["cv", "stars"])
@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius, cg.Ising])
def test_a_column_that_is_constant_in_one_split(loss, criterion):
    rare = (X > 0).assign(c=np.arange(80) == 5)
    with pytest.warns(UserWarning, match="'c' was constant in the training rows"):
        selection = cg.select(loss(rare) + cg.Lasso([0.02, 0.2, 2]), criterion)
    assert np.isfinite(selection.scores["score"]).all() and "constant" in repr(selection)


def test_folds_in_any_form():
    model, splitter = RAW_LOSS + cg.Lasso([0.05, 0.2]), KFold(4)
    by_number = cg.select(model, folds=np.arange(80) // 20)
    assert by_number.scores.equals(cg.select(model, folds=splitter).scores)
    shuffled = pd.Series(np.arange(80) // 20).sample(frac=1, random_state=0)
    assert by_number.scores.equals(cg.select(model, folds=shuffled).scores)
    assert not cg.select(model, random_state=1).scores.equals(cg.select(model).scores)
    for folds in (1, 81, [1, 2], np.zeros(80)):
        with pytest.raises(ValueError, match="folds must be"):
            cg.select(model, folds=folds)
    with pytest.raises(ValueError, match="only a covariance matrix"):
        cg.select(cg.Gaussian(covariance=np.eye(3)) + cg.Lasso())


def test_an_ising_strength_means_the_same_on_a_subsample():
    theta = np.eye(12, k=1) + np.eye(12, k=-1) - np.eye(12)
    rows = cg.simulate.gibbs(theta, 6000, sweeps=30, random_state=0)
    fit = cg.select(cg.Ising(rows) + cg.Lasso(), "stars", subsamples=10).fit
    assert fit.matrix.diagonal(1).all() and len(fit.edges()) <= 13

    halves = [(np.arange(3000), np.arange(3000, 6000))]
    edges = cg.select(cg.Ising(rows) + cg.Lasso([20]), folds=halves).scores["edges"][0]
    assert edges == len((cg.Ising(rows[:3000]) + cg.Lasso(10)).solve().edges())


def test_folds_as_in_scikit_learn():
    model, groups = LOSS + cg.Lasso([0.02, 0.1, 0.3]), np.arange(80) // 20
    expected = cg.select(model, folds=groups).scores
    masks = [(groups != k, groups == k) for k in range(4)]
    for folds in (list(KFold(4).split(X)), KFold(4).split(X), masks):
        assert cg.select(model, folds=folds).scores.equals(expected)
    for folds in (GroupKFold(4), 4):
        estimator = cg.GraphicalLasso([0.02, 0.1, 0.3], standardize=True, folds=folds)
        scores = estimator.fit(X, groups=groups).selection_.scores
        np.testing.assert_allclose(scores["score"], expected["score"])
    with pytest.raises(ValueError, match=r"GroupKFold.*splitter.split\(X, y, groups\)"):
        cg.select(model, folds=GroupKFold(4))
    with pytest.raises(ValueError, match="Split 1 of folds.*80 rows"):
        cg.select(model, folds=[([0, 1, 2], [80])])


@pytest.mark.filterwarnings("ignore:Dropped")
def test_folds_count_the_rows_that_were_dropped():
    numbers = np.arange(80) % 3
    model = cg.Gaussian(X.mask(X > 2.5), missing="drop") + cg.Lasso([0.02, 0.1, 0.3])
    expected = cg.select(model, folds=numbers).scores
    for folds in (PredefinedSplit(numbers), list(PredefinedSplit(numbers).split())):
        assert cg.select(model, folds=folds).scores.equals(expected)
