"""Tuning and resampling with several classes."""

import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.model_selection import StratifiedKFold

import convexgraph as cg
from benchmarks import graphs
from convexgraph.data import resampling

from ..helpers import TREE
from ..setups.classes import BY, LOSS, TABLES, X, all_differences


def two_chains(n):
    """The second class lacks the edge (4, 5)."""
    first = graphs.chain(10, None)
    second = first.copy()
    second[4, 5] = second[5, 4] = 0
    rng = np.random.default_rng(0)
    return {
        k: rng.multivariate_normal(np.zeros(10), np.linalg.inv(T), n)
        for k, T in enumerate([first, second])
    }


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
@pytest.mark.parametrize("criterion", ["cv", "bic", "ebic", "stars", "structure"])
def test_tuning_finds_the_edge_that_differs(criterion):
    model = cg.Gaussian(two_chains(500)) + cg.Lasso() + cg.Fused()
    selection = cg.select(model, criterion, folds=3, subsamples=4)
    if criterion == "stars":
        assert list(selection.frequencies)[:3] == ["class", "source", "target"]
    else:
        assert selection.fit.differences().iloc[0][["source", "target"]].tolist() == [4, 5]
    assert "2 classes" in repr(selection) and "2 classes" in selection._repr_html_()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "terms",
    [
        cg.Lasso(),
        cg.Clusterpath(k=2) + cg.Shared(0.05),
        cg.TreeAggregation(tree=TREE) + cg.Fused(0.05),
        cg.Lasso(0.1) + cg.Coupling(None, all_differences),
    ],
    ids=["apart", "clusterpath", "tree", "coupling"],
)
def test_other_joint_models_are_tuned(terms):
    for criterion in ("cv", "structure"):
        assert cg.select(LOSS + terms, criterion, folds=2).fit.converged


def test_folds_and_subsamples_are_drawn_within_each_class():
    sample, rng = LOSS._sample.observations, np.random.default_rng(0)
    for _, test in resampling.folds(sample, 5, rng) + resampling.folds(
        sample, StratifiedKFold(5), rng
    ):
        assert [np.sum(BY[test] == name) for name in TABLES] == [12, 18, 6]
    ((train, _),) = resampling.subsamples(sample, 1, rng)
    assert [np.sum(BY[train] == name) for name in TABLES] == [48, 72, 24]
    held = np.arange(180) % 3 == 0
    term = cg.Lasso([0.1]) + cg.Fused(0.1)
    score = cg.select(cg.Gaussian(X, by=BY) + term, folds=[(~held, held)], tol=1e-11).scores[
        "score"
    ]
    fit = (cg.Gaussian(X[~held], by=BY[~held]) + cg.Lasso(0.1) + cg.Fused(0.1)).solve(tol=1e-11)
    rows = (X - X[~held].groupby(BY[~held]).mean().loc[BY].to_numpy())[held].to_numpy()
    losses = [
        x @ fit[k].matrix @ x - np.linalg.slogdet(fit[k].matrix)[1] for x, k in zip(rows, BY[held])
    ]
    assert score.item() == pytest.approx(np.mean(losses), abs=1e-4)


def test_a_path_a_bootstrap_and_the_pictures():
    loss = cg.Gaussian(two_chains(400))
    path = (loss + cg.Lasso(0.1) + cg.Fused()).path()
    assert len(path[0].differences()) > 5 and path[-1].differences().empty
    result = cg.bootstrap(loss + cg.Lasso(0.1) + cg.Fused(0.05), 60)
    clear = result.differences.query("lower > 0 or upper < 0")
    assert clear[["first", "second", "source", "target"]].values.tolist() == [[0, 1, 4, 5]]
    assert len(result.edges) == 90 and result.nodes.loc[1].shape[0] == 10
    for subject in (path, result, result.fit):
        subject.plot().figure.canvas.draw()
    pyplot.close("all")
