"""The tree aggregation penalty, λ·min Σ_{u≠root} ‖γ_u‖₂ over Θ = AΓ + D."""

import numpy as np

from convexgraph.data.tree import Tree, restricted
from convexgraph.numerics.pattern import renumbered
from convexgraph.splits.base import Split
from convexgraph.splits.tree import TreeNorms
from convexgraph.terms.findings import Reading, Solved
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula


class TreeAggregation(Regularizer):
    """The penalty of Wilms & Bien (2022), which merges variables along a tree.

    It is λ·min Σ_{u≠root} ‖γ_u‖₂ over Γ and a diagonal D ≥ 0 with Θ = AΓ + D and a constant
    root row γ_root. With `Gaussian` and `Lasso` it makes the tag-lasso.

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    tree : Tree
        Its leaves are matched to the variables by name. Extra leaves are pruned.
    """

    _clusters = True

    def __init__(self, lam: Strength = None, tree: Tree | None = None) -> None:
        if not isinstance(tree, Tree):
            raise TypeError(
                f"TreeAggregation's tree must be a Tree, not {type(tree).__name__}. Build one "
                "with Tree.from_table, from_newick, from_linkage, from_networkx or from_matrix."
            )
        self.lam = self._tunable("lam", lam)
        self.tree = tree

    def _formula(self) -> Formula:
        lam = self._shown()
        return Formula(
            f"{lam[0]}·Σ_{{u≠root}} ‖γ_u‖₂",
            rf"{lam[1]}\sum_{{u \ne \text{{root}}}}\|\gamma_u\|_2",
            "Θ = AΓ + D, γ_root = γ·1, D diagonal ≥ 0",
            r"\Theta = A\Gamma + D,\ \gamma_{\text{root}} = \gamma 1,\ D \text{ diagonal} \geq 0",
        )

    def _bind(self, sample: Sample) -> list[Split]:
        return [NamedTree(restricted(self.tree, sample.names))]

    def _reading(self, solved: Solved) -> Reading:
        """Name each block after its node, with a * where some of that node's leaves are missing."""
        split = solved.split
        labels = solved.labels
        assert isinstance(split, NamedTree)
        owners = split.owners(solved.z)
        if labels is None or not np.array_equal(labels, renumbered(owners)):
            return Reading(tree=split.tree)
        _, leaders, sizes = np.unique(labels, return_index=True, return_counts=True)
        nodes = split.tree.nodes
        full = split.A.sum(axis=0)
        names = [
            nodes[u] if n == full[u] else f"{nodes[u]}*" for u, n in zip(owners[leaders], sizes)
        ]
        distinct = len(set(names)) == len(names)
        return Reading(cluster_names=names if distinct else None, tree=split.tree)


class NamedTree(TreeNorms):
    """The split, with the pruned tree whose nodes are its rows."""

    def __init__(self, tree: Tree) -> None:
        super().__init__(tree.parents, len(tree.leaves))
        self.tree = tree
