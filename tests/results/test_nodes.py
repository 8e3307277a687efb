"""The table of nodes."""

import numpy as np
import pytest

import convexgraph as cg

from ..helpers import X, data, model


def test_the_nodes_table():
    nodes = cg.Gaussian(X).solve().nodes()
    others = np.column_stack([np.ones(80), X.drop(columns="a")])
    residual = np.linalg.lstsq(others, X["a"])[1].item()
    assert nodes.loc["a", "predictability"] == pytest.approx(
        1 - residual / (80 * X["a"].var(ddof=0))
    )
    fit = (cg.Gaussian(data(n=500)) + cg.Lasso(0.1)).solve()
    nodes, graph = fit.nodes(), fit.to_networkx()
    assert list(nodes["community"]) == [0, 0, 0, 1, 1, 2, 2, 2]
    assert nodes["degree"].to_dict() == dict(graph.degree)
    signed = dict(graph.degree(weight="partial_correlation"))
    assert nodes["expected_influence"].to_dict() == pytest.approx(signed)
    assert list(nodes)[-2:] == ["predictability", "community"]
    hubs = model("ising", "hub").solve()
    assert (
        list(hubs.nodes().query("hub").index) == hubs.hubs and "predictability" not in hubs.nodes()
    )
    blocks = model("precision", "tree").solve()
    assert set(blocks.nodes()["cluster"]) == set(blocks.clusters)
    assert list((cg.Gaussian(X) + cg.Lasso(9)).solve().nodes()["community"]) == list(range(8))


def test_bridges_sum_the_edges_to_other_groups():
    fit = (cg.Gaussian(X) + cg.Lasso(0.02)).solve()
    labels = np.array(list("aabbbcca"))
    across = fit.partial_correlation * (labels[:, None] != labels)
    members = {label: list(X.columns[labels == label]) for label in "abc"}
    for groups in (labels, members, dict(zip(X.columns[::-1], labels[::-1]))):
        nodes = fit.nodes(groups=groups)
        assert np.allclose(nodes["bridge_strength"], np.abs(across).sum(axis=0))
        assert np.allclose(nodes["bridge_influence"], across.sum(axis=0))
    with pytest.raises(ValueError, match="'h'"):
        fit.nodes(groups=dict(zip(X.columns[:-1], labels)))
