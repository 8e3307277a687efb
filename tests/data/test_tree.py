"""The ways to build a tree."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.cluster import hierarchy

import convexgraph as cg

from ..helpers import NAMES, TREE, clades, data


def test_every_way_to_build_a_tree():
    edges = ["*L", "*R", "Lx", "Ly", "Rz", "Rf", "xa", "xb", "xc", "yd", "ye", "zg", "zh"]
    for tree in [
        cg.Tree.from_newick("(((a:1,b:2e-1,'c')x,(d,e)y:3[note])L, (f,((g,h)z))R);\n"),
        cg.Tree.from_networkx(nx.DiGraph(map(tuple, edges))),
        cg.Tree.from_networkx(nx.DiGraph(map(tuple, edges)).reverse()),
        cg.Tree.from_networkx(nx.Graph(map(tuple, edges)), root="*"),
        cg.Tree.from_matrix(TREE.matrix.iloc[::-1, ::-1]),
        cg.Tree.from_matrix(TREE.matrix.to_numpy()[:, 8:-1], NAMES),
    ]:
        assert clades(tree) == clades(TREE) and len(tree.nodes) == 14
    linkage = hierarchy.linkage(data().T)
    expected = {
        frozenset(NAMES[j] for j in node.pre_order())
        for node in hierarchy.to_tree(linkage, True)[1]
    }
    assert clades(cg.Tree.from_linkage(linkage, NAMES)) == expected


def test_a_node_is_its_whole_path():
    genus = ["uncultured", "uncultured", "x"] * 2
    tree = cg.Tree.from_table(
        pd.DataFrame({"kingdom": "all", "family": list("AAABBB"), "genus": genus})
    )
    assert set(tree.nodes[6:]) == {"A/uncultured", "B/uncultured", "A", "B", "all"}


def test_a_block_that_lacks_some_of_its_nodes_leaves_has_a_star():
    X = data().assign(b=lambda X: X["a"] + 0.1 * X["b"], c=np.random.default_rng(1).normal(size=80))
    tree = cg.Tree.from_newick("((a,b)pair,c,d,e,f,g,h)all;")
    fit = (cg.Gaussian(X, True) + cg.TreeAggregation(0.5, tree) + cg.Lasso(0.3)).solve()
    assert fit.clusters == {"pair": ["a", "b"], "all*": list("cdefgh")}


def test_a_table_of_levels_with_a_likely_slip_warns():
    with pytest.warns(UserWarning, match="'West Europe' and 'west europe' are two nodes"):
        cg.Tree.from_table({"a": "West Europe", "b": "west europe", "c": "Asia"})
    with pytest.warns(UserWarning, match="'family' is coarser"):
        cg.Tree.from_table(pd.DataFrame({"genus": list("aabbccdd"), "family": list("AAAABBBB")}))


def test_a_tree_of_depth_2000():
    tree = cg.Tree.from_newick("(" * 2000 + "0," + "),".join(map(str, range(1, 2001))) + ");")
    assert len(tree.nodes) == 4001
    assert (cg.Gaussian(data().to_numpy()) + cg.TreeAggregation(0.5, tree)).solve().converged


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cg.Tree.from_newick("((a,b),c"), r"'\)' is missing"),
        (lambda: cg.Tree.from_newick("(a,,b);"), "character 4.*no name"),
        (lambda: cg.Tree.from_newick("(a,b);(c,d);"), "one tree"),
        (lambda: cg.Tree.from_newick("(a,(a,b));"), "repeats the names 'a'"),
        (lambda: cg.Tree.from_matrix([[1, 0], [1, 1], [0, 1]]), "partly overlaps"),
        (lambda: cg.Tree.from_networkx(nx.cycle_graph(3)), "without cycles"),
        (lambda: cg.Tree.from_networkx(nx.path_graph(3)), "root="),
        (lambda: cg.Tree.from_linkage([[0, 5, 1, 2]]), "not a matrix from scipy"),
    ],
)
def test_a_bad_tree(build, message):
    with pytest.raises(ValueError, match=message):
        build()
