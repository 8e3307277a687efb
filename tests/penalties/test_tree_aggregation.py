"""How a tree is matched to the variables."""

import pytest

import convexgraph as cg

from ..helpers import NAMES, TREE, data


def test_a_tree_is_matched_by_name_and_pruned():
    tree = cg.Tree.from_newick("((f,(h,g,extra)z)R,((e,d)y,(c,b,a)x)L,(more,most));")
    fits = [
        (cg.Gaussian(data()) + cg.TreeAggregation(0.7, t)).solve(tol=1e-9) for t in (tree, TREE)
    ]
    assert fits[0].clusters == fits[1].clusters and fits[0].tree.leaves == tuple(NAMES)
    with pytest.raises(ValueError, match="tree's leaves: 'BRK.B'.*'BRK.B' and 'BRK-B'"):
        X = data().rename(columns={"a": "BRK.B"})
        (
            cg.Gaussian(X) + cg.TreeAggregation(1, cg.Tree.from_newick("(BRK-B,b,c,d,e,f,g,h);"))
        ).solve()
