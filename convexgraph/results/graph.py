"""A symmetric matrix read as a graph among named variables."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from convexgraph.errors import counted
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, to_correlation

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes


class Edges(NamedTuple):
    """A graph's edges j < k, in the order of the columns."""

    j: Array
    k: Array
    weight: Array
    association: Array  # The signed size, free of units.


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
    def _adjacency(self) -> Any:
        """The matrix, dense or sparse, whose entries are the edges."""
        return self.matrix

    def edges(self) -> pd.DataFrame:
        """Return the edges, strongest first.

        Returns
        -------
        DataFrame
            `source`, `target` and `weight`, the entry of the matrix. A precision matrix adds
            `partial_correlation`, and a covariance matrix adds `correlation`. Those are NaN for a
            variable whose diagonal entry is not positive, as a custom loss may allow.
        """
        found = edge_list(self)
        names = pd.Index(self.names, tupleize_cols=False)
        order = np.argsort(-np.abs(found.association), kind="stable")
        j, k, weight, association = (column[order] for column in found)
        columns = {"source": names[j], "target": names[k], "weight": weight}
        if self.kind != "interaction":
            label = "partial_correlation" if self.kind == "precision" else "correlation"
            is_positive = self._adjacency.diagonal() > 0
            columns[label] = np.where(is_positive[j] & is_positive[k], association, np.nan)
        return pd.DataFrame(columns)

    @property
    def _mean_edges(self) -> Edges:
        return edge_list(self)

    def _node_attributes(self) -> dict[str, Sequence[object]]:
        """Return what is known of each node, by attribute."""
        return {}

    def to_networkx(self) -> networkx.Graph:
        """Return a `networkx.Graph` with every node, and the columns of `edges` on its edges.

        An edge also has a positive `strength` and a `sign`. Use those, as in ``weight="strength"``:
        `weight` is the entry of Θ, and in a precision matrix its sign is the opposite.
        """
        import networkx as nx

        graph = nx.Graph()
        attributes = self._node_attributes()
        for j, name in enumerate(self.names):
            graph.add_node(name, **{key: values[j] for key, values in attributes.items()})
        for edge in with_strengths(self.edges()).to_dict("records"):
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

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the network with nodes sized by their members, and return the Axes."""
        from convexgraph import plots

        return plots.network(self, ax, **options)

    @property
    def _counts(self) -> str:
        return f"{counted(len(self.names), 'cluster')}, {counted(edge_count(self), 'edge')}"

    def __repr__(self) -> str:
        return f"Aggregate({self._counts})"


def with_strengths(edges: pd.DataFrame) -> pd.DataFrame:
    """Add each association's size and sign to a table from `edges`, which ends with it."""
    sign = association_sign("precision" if "partial_correlation" in edges else "covariance")
    association = edges.iloc[:, -1].astype(float).fillna(sign * edges["weight"].astype(float))
    return edges.assign(strength=association.abs(), sign=np.sign(association).astype(int))


def adjacency(graph: Graph) -> Array:
    """Return the dense matrix whose non-zero entries are the edges."""
    return graph.matrix if sparse.issparse(A := graph._adjacency) else A


def association_sign(kind: str) -> int:
    """A precision's entry has the opposite sign of its association."""
    return -1 if kind == "precision" else 1


def edge_list(graph: Graph) -> Edges:
    """Return the edges, without forming a dense matrix."""
    A = graph._adjacency
    j, k = A.nonzero()
    j, k = j[j < k].astype(np.int64), k[j < k].astype(np.int64)
    weight = A[j, k] if len(j) else np.zeros(0)
    if graph.kind == "interaction":
        return Edges(j, k, weight, weight)
    sign = association_sign(graph.kind)
    root = _roots(A.diagonal())
    return Edges(j, k, weight, sign * weight / (root[j] * root[k]))


def _roots(diagonal: Array) -> Array:
    """Return each variable's unit. A diagonal entry that is not positive gives none, so it is 1."""
    return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def associations(graph: Graph) -> Array:
    """Return each edge's signed size, free of units."""
    if graph.kind == "interaction":
        return linalg.off(adjacency(graph))
    A = adjacency(graph)
    return linalg.off(association_sign(graph.kind) * (A / linalg.outer(_roots(A.diagonal()))))


def edge_count(graph: Graph) -> int:
    """Return the number of edges."""
    return entries_above_diagonal(graph._adjacency)


def entries_above_diagonal(A: Any) -> int:
    """Count the non-zero ones, in a symmetric matrix that is dense or sparse."""
    entries = np.count_nonzero(A if isinstance(A, np.ndarray) else A.data)
    return int(entries - np.count_nonzero(A.diagonal())) // 2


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
