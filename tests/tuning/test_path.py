"""Paths of fits."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.cluster import hierarchy
from sklearn.metrics import precision_score

import convexgraph as cg
from convexgraph.tuning.path import Path

from ..helpers import LEVELS, TREE, X
from ..setups.expressions import RAW_LOSS

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of the grid")


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
@pytest.mark.parametrize(
    "term",
    [cg.Lasso(), cg.TreeAggregation(tree=TREE), cg.GroupLasso(groups=LEVELS["sub"])],
    ids=str,
)
def test_a_path_finds_its_range_in_any_units(term, scale):
    path = (cg.Gaussian(X * scale) + term).path()
    assert (np.diff(path.values) > 0).all() and path.table["converged"].all()
    assert path[0].degrees_of_freedom > 30 and path[-1].degrees_of_freedom <= 9
    assert path[len(path) // 2].degrees_of_freedom > 9


def test_a_path_matches_separate_fits_and_keeps_its_constraints():
    zeros = cg.KnownZeros([("a", "b")])
    path = (RAW_LOSS + cg.Lasso() + zeros).path([0.3, 0.01, 0.1])
    assert list(path.values) == [0.01, 0.1, 0.3]
    for lam, fit in zip(path.values, path):
        assert fit.matrix[0, 1] == 0
        assert fit.objective == pytest.approx(
            (RAW_LOSS + cg.Lasso(lam) + zeros).solve().objective, abs=1e-5
        )
    assert cg.select(RAW_LOSS + cg.Lasso() + zeros, refit=True).fit.matrix[0, 1] == 0
    with pytest.raises(ValueError, match="exactly one free strength"):
        (RAW_LOSS + cg.Hub()).path()


def test_the_clusterpath_is_smooth_and_ends_in_one_cluster():
    path = (RAW_LOSS + cg.Clusterpath(k=2)).path()
    steps = [
        np.linalg.norm(a.matrix - b.matrix) / np.linalg.norm(a.matrix)
        for a, b in zip(path, path[1:])
    ]
    assert max(steps) <= 0.01 and len(path[0].clusters) == 8 and len(path[-1].clusters) == 1
    linkage = path.linkage()
    assert hierarchy.is_valid_linkage(linkage) and hierarchy.is_monotonic(linkage)
    for lam, fit in zip(path.values, path):
        assert cg.metrics.rand_index(hierarchy.fcluster(linkage, lam, "distance"), fit) == 1


@pytest.mark.parametrize(("bridge", "fewest"), [(0, 2), (1e-22, 1)])
def test_a_clusterpath_with_a_weak_or_missing_link(bridge, fewest):
    weights = np.eye(8, k=1) * np.where(np.arange(8) == 4, bridge, 1.0)
    path = (RAW_LOSS + cg.Clusterpath(weights=weights + weights.T)).path()
    assert len(path[-1].clusters) == fewest and hierarchy.is_valid_linkage(path.linkage())
    assert ("ends at 2 clusters" in repr(path)) == (fewest == 2)


def test_the_linkage_leaves_out_a_fusion_that_is_undone():
    fit = (cg.Gaussian(X.iloc[:, :3]) + cg.Clusterpath(1)).solve()
    fits = [replace(fit, labels=np.array(labels)) for labels in ([0, 0, 1], [0, 1, 1], [0, 0, 0])]
    assert Path("lam", np.array([1.0, 2, 3]), fits).linkage().tolist() == [
        [1, 2, 2, 2],
        [0, 3, 3, 3],
    ]


def test_a_hub_path_runs_from_all_hubs_to_none():
    path = (RAW_LOSS + cg.Hub(0.3, 0.1)).path()
    assert len(path[0].hubs) > 3 and path[-1].hubs == []
    assert not cg.select(RAW_LOSS + cg.Hub(q=1), folds=2).scores.iloc[:, :3].duplicated().any()


def test_roc_agrees_with_scikit_learn():
    graph = nx.relabel_nodes(nx.cycle_graph(7), dict(enumerate("abcdefg")))
    design = cg.simulate.graph(graph, random_state=0)
    rows = pd.DataFrame(design.sample(80, 0), columns=list(graph))
    path = (cg.Gaussian(rows.iloc[:, [3, 1, 0, 6, 2, 5, 4]]) + cg.Lasso()).path()
    table = path.roc(graph)
    upper = np.triu_indices(7, 1)
    true = nx.to_numpy_array(graph, path[0].names)[upper] != 0
    for fit, row in zip(path, table.itertuples(), strict=True):
        found = fit.matrix[upper] != 0
        assert row.precision == pytest.approx(precision_score(true, found, zero_division=1))
        assert (row.recall, row.false_positive_rate) == (found[true].mean(), found[~true].mean())
    for ax in (cg.plots.roc({"lasso": path}, graph), cg.plots.roc([table])):
        assert np.array_equal(ax.lines[0].get_ydata(), table["true_positive_rate"])
    pyplot.close("all")
