"""The notes on a useless choice."""

import numpy as np
import pytest

import convexgraph as cg

from ..helpers import TREE, X, data
from .helpers import CHAIN


@pytest.mark.filterwarnings("ignore::UserWarning", "error::convexgraph.ConvergenceWarning")
def test_a_fit_without_structure_says_so():
    loss, noise = cg.Gaussian(data()), np.random.default_rng(0).normal(size=(200, 8))
    for model, words in [
        (loss + cg.Lasso([0.001]), "Most pairs are edges.*criterion='structure'"),
        (loss + cg.Clusterpath([0.001]), "Nothing clusters.*max_clusters"),
        (loss + cg.Hub([0.2], 0.01, 0.05), "Most variables are hubs.*max_hubs"),
        (cg.Gaussian(noise) + cg.Lasso([5]), "The graph is empty"),
    ]:
        with pytest.warns(UserWarning, match=words):
            selection = cg.select(model)
        assert selection.notes[-1] in selection.fit.notes
        assert repr(selection).count(selection.notes[-1]) == 1
    assert cg.select(CHAIN + cg.Lasso(), "structure").notes == ()


@pytest.mark.filterwarnings("ignore::UserWarning", "error::convexgraph.ConvergenceWarning")
def test_very_different_variances_get_a_note():
    X = data().assign(c=lambda X: 100 * X["c"])
    assert "'c' is" in (cg.Gaussian(X) + cg.TreeAggregation(1, TREE)).solve().notes[0]
    assert "standardize=True" in cg.select(cg.Frobenius(X) + cg.Lasso()).notes[0]
    assert (
        (cg.Gaussian(X, True) + cg.Lasso(0.1)).solve().notes == cg.Gaussian(X).solve().notes == ()
    )


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_the_note_names_only_the_dependent_columns():
    with pytest.warns(UserWarning, match="columns 'b', 'd', 'total' are linearly dependent"):
        cg.select(cg.Gaussian(X.assign(total=X["b"] + X["d"])) + cg.Lasso(), "bic")
