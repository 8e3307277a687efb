"""The `Tree`, a hierarchy whose leaves are the variables.

Each constructor reduces its input to a list of parents and a list of labels. `_build` then prunes
that tree, orders its nodes and names them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.data import newick
from convexgraph.data.levels import nested_order
from convexgraph.data.names import Names, bare, positions, unique_names
from convexgraph.data.tables import as_table
from convexgraph.errors import counted, listing, warn
from convexgraph.numerics.linalg import Array, frozen


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """A rooted tree with one leaf for each variable. Build it with a ``from_…`` method.

    A node with one child is dropped, and so is a node below the root that holds every
    variable. Where two inner nodes share a name, each is named by its path.

    Attributes
    ----------
    nodes : tuple
        The nodes' names: the leaves first, each node before its parent, the root last.
    parents : ndarray
        The position in `nodes` of each node's parent, and −1 for the root.
    """

    nodes: Names
    parents: Array
    # Other lists of names for the leaves, as where a table gives both tickers and companies.
    _aliases: tuple[Names, ...] = field(default=(), kw_only=True)

    @property
    def leaves(self) -> Names:
        """The variables' names."""
        return self.nodes[: self.parents[:-1].min()]

    @property
    def matrix(self) -> pd.DataFrame:
        """The matrix A: A[j, u] = 1 where node u is leaf j or one of its ancestors."""
        A = np.eye(len(self.nodes), len(self.leaves))
        for node, parent in enumerate(self.parents[:-1]):
            A[parent] += A[node]
        return pd.DataFrame(A.T, index=list(self.leaves), columns=list(self.nodes))

    def __repr__(self) -> str:
        inner = len(self.nodes) - len(self.leaves)
        return f"Tree({counted(len(self.leaves), 'variable')}, {counted(inner, 'inner node')})"

    @classmethod
    def from_table(cls, levels: pd.DataFrame) -> Tree:
        """Build a tree from a table of levels.

        Parameters
        ----------
        levels : DataFrame, Series or dict
            A row for each variable, named by the index, and a column for each level, coarsest
            first. A blank means no node at that level. A node is its whole path, so equal
            names in different branches are different nodes. Where a level lies within a later
            one, the levels are put in order, with a warning.
        """
        if isinstance(levels, dict) and all(map(np.isscalar, levels.values())):
            levels = pd.Series(levels)
        table = _coarsest_first(pd.DataFrame(levels))
        parents: list[int] = [-1]
        labels: list[Hashable] = [None]
        known: dict[tuple[int, int, str], int] = {}  # Each node, by its parent, level and label.
        leaves = []
        for name, row in zip(table.index, table.to_numpy(dtype=object)):
            node = 0
            for level, cell in enumerate(row):
                label = "" if pd.isna(cell) else str(cell).strip()
                if label:
                    parent = node
                    node = known.setdefault((node, level, label), len(parents))
                    if node == len(parents):
                        parents.append(parent)
                        labels.append(label)
            leaves.append(len(parents))
            parents.append(node)
            labels.append(name)
        _warn_of_similar_names(known)
        return _build(parents, labels, leaves)

    @classmethod
    def from_newick(cls, text: str) -> Tree:
        """Build a tree from Newick text, such as ``"((a,b)left,c);"``. Lengths are ignored."""
        if not isinstance(text, str):
            raise TypeError("text must be a string. To read a file, use cg.read_tree(path).")
        parents, labels = newick.parse(text)
        return _build(parents, labels, sorted(set(range(len(parents))) - set(parents)))

    @classmethod
    def from_linkage(cls, linkage: Any, names: Sequence[Hashable] | None = None) -> Tree:
        """Build a tree from a SciPy linkage matrix. Its leaves are `names`, or 0, 1, …"""
        merges = as_table(linkage, "linkage")[0][:, :2]
        p = len(merges) + 1
        inner = np.arange(p, 2 * p - 1)  # Row i of the linkage makes node p + i.
        each_merged_once = np.array_equal(np.sort(merges, axis=None), np.arange(2 * p - 2))
        if not each_merged_once or (merges.max(axis=1) >= inner).any():
            raise ValueError("linkage is not a matrix from scipy.cluster.hierarchy.linkage.")
        parents = np.full(2 * p - 1, -1)
        parents[merges.astype(int)] = inner[:, None]
        return _build(parents.tolist(), [*_leaf_names(names, p), *[None] * (p - 1)], range(p))

    @classmethod
    def from_networkx(cls, graph: Any, root: Hashable | None = None) -> Tree:
        """Build a tree from networkx. Directed edges give the root; otherwise name it."""
        import networkx as nx

        if not isinstance(graph, nx.Graph) or len(graph) < 2 or not nx.is_tree(graph):
            raise ValueError("graph must be a networkx tree: connected, and without cycles.")
        if root is None and graph.is_directed():
            # The edges may point away from the root or towards it.
            sources = [node for node, degree in graph.in_degree if degree == 0]
            sinks = [node for node, degree in graph.out_degree if degree == 0]
            root = next((ends[0] for ends in (sources, sinks) if len(ends) == 1), None)
        if root is None or root not in graph:
            raise ValueError("Cannot tell the root of this graph. Pass one of its nodes as root=.")
        position = {node: u for u, node in enumerate(graph)}
        parents = [-1] * len(graph)
        for parent, child in nx.bfs_edges(graph.to_undirected(as_view=True), root):
            parents[position[child]] = position[parent]
        return _build(parents, list(graph), sorted(set(range(len(graph))) - set(parents)))

    @classmethod
    def from_matrix(cls, A: Any, names: Sequence[Hashable] | None = None) -> Tree:
        """Build a tree from the matrix A, with a row for each variable and a column for each node.

        The variables are `names`, or a DataFrame's index, or 0, 1, … The columns for the
        leaves and the root may be left out.
        """
        values, columns = as_table(A, "A")
        if not np.isin(values, (0, 1)).all():
            raise ValueError("A must hold only 0 and 1: a 1 where the node holds the variable.")
        labelled = isinstance(A, pd.DataFrame)
        names = _leaf_names(A.index if labelled and names is None else names, len(values))
        parents: list[int] = [-1]
        labels: list[Hashable] = [None]
        # Add the nodes from largest to smallest. In a tree, all of a node's members then have the
        # same deepest node so far, which is its parent.
        deepest = np.zeros(len(values), dtype=int)
        for u in np.argsort(-values.sum(axis=0), kind="stable"):
            members = values[:, u] == 1
            above = np.unique(deepest[members])
            if len(above) > 1:
                raise ValueError(
                    f"A is not a tree: column {columns[u]!r} partly overlaps another. Any two "
                    "nodes must be nested or disjoint, and the variables go in rows."
                )
            if len(above) == 1:
                deepest[members] = len(parents)
                parents.append(int(above[0]))
                labels.append(columns[u] if labelled else None)
        leaves = range(len(parents), len(parents) + len(values))
        return _build(parents + deepest.tolist(), [*labels, *names], leaves)


def _coarsest_first(table: pd.DataFrame) -> pd.DataFrame:
    order = nested_order(table)
    swapped = [(a, b) for a, b in pairwise(order) if a > b]
    if not swapped:
        return table
    coarse, fine = (table.columns[j] for j in swapped[0])
    warn(
        f"The tree's level {coarse!r} is coarser than {fine!r}, which comes before it. Took the "
        f"levels from coarsest to finest: {listing(table.columns[order])}."
    )
    return table.iloc[:, order]


def _warn_of_similar_names(nodes: Iterable[tuple[int, int, str]]) -> None:
    """Warn of sibling nodes whose names differ only by what is probably a slip."""
    spellings: dict[tuple[int, int, str], str] = {}
    for parent, level, label in nodes:
        first = spellings.setdefault((parent, level, bare(label)), label)
        if first != label and not any(map(str.isdigit, label)) and bare(label):
            warn(f"The tree's {first!r} and {label!r} are two nodes. To merge, spell alike.")


def _leaf_names(names: Any, p: int) -> list[Hashable]:
    names = list(range(p) if names is None else names)
    if len(names) != p:
        raise ValueError(f"The tree has {p} leaves, but {len(names)} names were given.")
    return names


def _build(parents: list[int], labels: Sequence[Hashable], leaves: Sequence[int]) -> Tree:
    """Keep the given leaves and the nodes at which they branch, in the canonical order."""
    names = unique_names((labels[leaf] for leaf in leaves), "The tree")
    if not names:
        raise ValueError("The tree has no variables.")
    if blank := [j for j, name in enumerate(names) if name is None or name != name]:
        raise ValueError(f"The tree's variables at positions {listing(blank)} have no name.")
    # The extra last entry collects the root, whose parent is −1.
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    for node, parent in enumerate(parents):
        children[parent].append(node)
    downward = list(children[-1])
    for node in downward:  # The list grows as it is read: a breadth-first walk.
        downward.extend(children[node])

    size = Counter(leaves)  # The number of kept leaves below each node.
    for node in reversed(downward[1:]):
        size[parents[node]] += size[node]
    branching = [u for u in reversed(downward) if sum(size[c] > 0 for c in children[u]) > 1]
    kept = [*leaves, *(branching or downward[:1])]
    position = {node: u for u, node in enumerate(kept)}

    above: dict[int, int] = {downward[0]: -1}  # The nearest kept ancestor.
    for node in downward[1:]:
        above[node] = position.get(parents[node], above[parents[node]])
    new_parents = [above[node] for node in kept]
    inner = [labels[node] for node in kept[len(names) :]]
    return Tree(_node_names(names, inner, new_parents), frozen(np.array(new_parents)))


def _node_names(leaves: Names, inner: list[Hashable], parents: list[int]) -> Names:
    """Name each inner node: by its label, by its path where that is shared, else by number."""
    nodes = [*leaves, *inner]
    count = Counter(map(str, nodes))
    taken = set(map(str, leaves))
    for u in range(len(nodes) - 1, len(leaves) - 1, -1):
        name = nodes[u]
        if name is None:
            name = "root" if parents[u] < 0 else f"node {u}"
        elif count[str(name)] > 1 and 0 <= parents[u] < len(nodes) - 1:
            name = f"{str(nodes[parents[u]])[-60:]}/{name}"
        while str(name) in taken:
            name = f"{name} ({u})"
        nodes[u] = name
        taken.add(str(name))
    return tuple(nodes)


def with_aliases(tree: Tree, aliases: Iterable[Names]) -> Tree:
    """Return the tree with other lists of names for its leaves, which the data may use."""
    return replace(tree, _aliases=tuple(aliases))


def restricted(tree: Tree, names: Names) -> Tree:
    """Return the tree on these variables alone, with its leaves in their order."""
    if names == tree.leaves:
        return tree
    wanted = set(map(str, names))
    namings = (tree.leaves, *tree._aliases)
    closest = max(namings, key=lambda own: len(wanted.intersection(map(str, own))))
    leaves = positions(closest, names, "the tree's leaves").tolist()
    labels = list(tree.nodes)
    for leaf, name in zip(leaves, names):
        labels[leaf] = name
    return _build(tree.parents.tolist(), labels, leaves)
