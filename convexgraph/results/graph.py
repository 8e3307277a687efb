"""A symmetric matrix read as a graph among named variables."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from convexgraph.errors import counted
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, to_correlation

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Graph:
    """What a fit and its aggregate have in common."""

    matrix: Array
    names: list[Hashable]
    kind: str

    @cached_property
    def precision(self) -> Array:
        """The inverse covariance matrix. The Ising loss has none."""
        return self._as("precision")

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix. The Ising loss has none."""
        return self._as("covariance")

    @cached_property
    def partial_correlation(self) -> Array:
        """The matrix of −ω_jk/√(ω_jj·ω_kk), with ones on its diagonal."""
        return linalg.shifted(0.0 - to_correlation(self.precision), 2.0)

    def _as(self, kind: str) -> Array:
        if self.kind == "interaction":
            raise AttributeError(f"An Ising fit has no {kind}. Its interactions are in .matrix.")
        result = self.matrix if kind == self.kind else linalg.inverse(self.matrix)
        if result is None:
            raise AttributeError(f"This estimate is not positive definite, so it has no {kind}.")
        return result

    @property
    def _adjacency(self) -> Array:
        return self.matrix

    def edges(self) -> pd.DataFrame:
        """Return the edges, strongest first.

        Returns
        -------
        DataFrame
            `source`, `target` and `weight`, the entry of the matrix. A precision matrix adds
            `partial_correlation`, and a covariance matrix adds `correlation`.
        """
        j, k = np.nonzero(np.triu(self._adjacency, 1))
        strengths = associations(self)[j, k]
        order = np.argsort(-np.abs(strengths), kind="stable")
        j, k, names = j[order], k[order], pd.Index(self.names, tupleize_cols=False)
        columns = {"source": names[j], "target": names[k], "weight": self._adjacency[j, k]}
        if self.kind != "interaction":
            label = "partial_correlation" if self.kind == "precision" else "correlation"
            columns[label] = strengths[order]
        return pd.DataFrame(columns)

    def _node_attributes(self) -> dict[str, Sequence[object]]:
        return {}

    def to_networkx(self) -> networkx.Graph:
        """Return a `networkx.Graph` with every node, and the columns of `edges` on its edges."""
        import networkx as nx

        graph, attributes = nx.Graph(), self._node_attributes()
        for j, name in enumerate(self.names):
            graph.add_node(name, **{key: values[j] for key, values in attributes.items()})
        for edge in self.edges().to_dict("records"):
            graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
        return graph


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Aggregate(Graph):
    """The graph among a fit's clusters, where each node is the **sum** of its members.

    For the means, which the clusterpath paper speaks of, multiply the precision's rows and
    columns by `sizes`. The edges and partial correlations are the same.

    Attributes
    ----------
    matrix : ndarray
        K×K, of the same kind as the fit's. For a precision matrix it is (MᵀΘ⁻¹M)⁻¹, where M
        marks the members. It has `precision`, `covariance`, `partial_correlation`, `edges` and
        `to_networkx` like a fit.
    names : list
        The clusters' names.
    sizes : ndarray
        How many variables each cluster holds.
    """

    sizes: Array

    def _node_attributes(self) -> dict[str, Sequence[object]]:
        return {"size": self.sizes.tolist()}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the network with nodes sized by their members, and return the Axes."""
        from convexgraph import plots

        return plots.network(self, ax)

    def __repr__(self) -> str:
        return (
            f"Aggregate({counted(len(self.names), 'cluster')}, {counted(edge_count(self), 'edge')})"
        )


def adjacency(graph: Graph) -> Array:
    """Return the matrix whose non-zero entries are the edges."""
    return graph._adjacency


def associations(graph: Graph) -> Array:
    """Return each edge's signed size, free of units."""
    if graph.kind == "interaction":
        return linalg.off(adjacency(graph))
    sign = -1 if graph.kind == "precision" else 1
    return linalg.off(sign * to_correlation(adjacency(graph)))


def edge_count(graph: Graph) -> int:
    """Return the number of edges."""
    A = adjacency(graph)
    return int(np.count_nonzero(A) - np.count_nonzero(A.diagonal())) // 2


def node_attributes(graph: Graph) -> dict[str, Sequence[object]]:
    """Return what is known of each node, by attribute."""
    return graph._node_attributes()


def aggregated(theta: Array, labels: Array, kind: str) -> Array:
    """Return the matrix among the clusters' sums, with exact zeros, from Θ = MCMᵀ + D."""
    if kind == "covariance":
        M = np.eye(labels.max() + 1)[labels]
        return linalg.sym(M.T @ theta @ M)
    members = [np.flatnonzero(labels == k) for k in range(labels.max() + 1)]
    leaders = [group[0] for group in members]
    C = theta[np.ix_(leaders, leaders)]
    for k, group in enumerate(members):
        if len(group) > 1:
            C[k, k] = theta[group[0], group[1]]
            d = theta[group, group] - C[k, k]
            if kind == "precision" and d.all():
                C[k, k] += 1 / (1 / d).sum()
    return C
