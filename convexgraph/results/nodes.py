"""What a fit says about each variable."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import renumbered
from convexgraph.results.details import details_of
from convexgraph.results.graph import associations, node_attributes
from convexgraph.results.summary import seeks_hubs

if TYPE_CHECKING:
    from convexgraph.results.fit import Fit


def centralities(sizes: Array) -> dict[str, Array]:
    """Return the count, the absolute sum and the signed sum of each variable's associations."""
    return {
        "degree": np.count_nonzero(sizes, axis=0),
        "strength": np.abs(sizes).sum(axis=0),
        "expected_influence": sizes.sum(axis=0),
    }


def communities(sizes: Array) -> Array:
    """Number Louvain's communities under the absolute associations, in order of appearance."""
    import networkx as nx

    graph, (j, k) = nx.empty_graph(len(sizes)), np.nonzero(np.triu(sizes, 1))
    graph.add_weighted_edges_from(zip(j.tolist(), k.tolist(), np.abs(sizes[j, k]).tolist()))
    labels = np.empty(len(sizes), dtype=int)
    for number, members in enumerate(nx.community.louvain_communities(graph, seed=0)):
        labels[list(members)] = number
    return renumbered(labels)


def table(fit: Fit) -> pd.DataFrame:
    """Do the work of `Fit.nodes`."""
    sizes, known = associations(fit), node_attributes(fit)
    columns: dict[str, object] = {**centralities(sizes)}
    if fit.kind != "interaction" and (inverse := linalg.inverse(fit.matrix)) is not None:
        unexplained = 1 / (fit.matrix.diagonal() * inverse.diagonal())
        columns["predictability"] = np.maximum(1 - unexplained, 0.0)
    columns["community"] = communities(sizes)
    if details_of(fit).cluster_names is not None:
        columns["cluster"] = known["cluster"]
    if seeks_hubs(fit):
        columns["hub"] = known["hub"]
    return pd.DataFrame(columns, pd.Index(fit.names, name="name", tupleize_cols=False))
