"""What a fit says about each variable."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from convexgraph.data.names import for_each
from convexgraph.errors import listing
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import renumbered
from convexgraph.results.graph import Edges, edge_list

if TYPE_CHECKING:
    from convexgraph.results.fit import Fit

RESTARTS = 8  # Louvain's method is greedy, so the best of this many runs is taken.
RESTARTED_UP_TO = 2000  # Edges. A larger graph gets one run.


def centralities(edges: Edges, p: int) -> dict[str, Array]:
    """Return the count, the absolute sum and the signed sum of each variable's associations."""
    ends = np.append(edges.j, edges.k)
    sizes = np.tile(edges.association, 2)
    return {
        "degree": np.bincount(ends, minlength=p),
        "strength": np.bincount(ends, np.abs(sizes), p).astype(float),
        "expected_influence": np.bincount(ends, sizes, p).astype(float),
    }


def communities(edges: Edges, p: int) -> Array:
    """Number Louvain's communities under the absolute associations, in order of appearance."""
    import networkx as nx

    graph = nx.Graph()
    labels = np.arange(p)
    sizes = np.abs(edges.association).tolist()
    graph.add_weighted_edges_from(zip(edges.j.tolist(), edges.k.tolist(), sizes))
    seeds = range(RESTARTS if 0 < len(sizes) <= RESTARTED_UP_TO else 1)
    found = [nx.community.louvain_communities(graph, seed=seed) for seed in seeds]
    best = max(found, key=partial(nx.community.modularity, graph)) if found[1:] else found[0]
    for members in best:
        labels[list(members)] = min(members)
    return renumbered(labels)


def _predictability(fit: Fit) -> Array | None:
    """Each component of Θ has an inverse of its own."""
    from scipy.sparse.csgraph import connected_components

    theta = fit.sparse
    explained = np.zeros(len(fit.names))
    labels = connected_components(theta, directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = np.flatnonzero(labels == label)
        block = theta[members][:, members].toarray()
        if (inverse := linalg.inverse(block)) is None:
            return None
        explained[members] = 1 - 1 / (block.diagonal() * inverse.diagonal())
    return np.maximum(explained, 0.0)


def bridges(edges: Edges, names: Sequence[Hashable], groups: Any) -> dict[str, Array]:
    """Return the absolute and the signed sum of each variable's associations with other groups."""
    if isinstance(groups, list | tuple) and groups and all(map(is_list_like, groups)):
        groups = dict(enumerate(groups))
    labels = pd.Series(for_each(groups, names, "groups"), dtype=object)
    if labels.hasnans:
        lacking = listing(name for name, label in zip(names, labels) if pd.isna(label))
        raise ValueError(f"groups gives no group for {lacking}. Give every variable one.")
    numbers = pd.factorize(labels)[0]
    is_bridge = numbers[edges.j] != numbers[edges.k]
    sums = centralities(Edges(*(column[is_bridge] for column in edges)), len(names))
    return {"bridge_strength": sums["strength"], "bridge_influence": sums["expected_influence"]}


def table(fit: Fit, groups: Any = None) -> pd.DataFrame:
    """Do the work of `Fit.nodes`."""
    edges = edge_list(fit)
    known = fit._node_attributes()
    p = len(fit.names)
    columns: dict[str, object] = {**centralities(edges, p)}
    if groups is not None:
        columns |= bridges(edges, fit.names, groups)
    if fit.kind != "interaction" and (explained := _predictability(fit)) is not None:
        columns["predictability"] = explained
    columns["community"] = communities(edges, p)
    if fit._details.cluster_names is not None:
        columns["cluster"] = known["cluster"]
    for finding in fit._marking_findings:
        columns[finding.noun] = known[finding.noun]
    return pd.DataFrame(columns, pd.Index(fit.names, name="name", tupleize_cols=False))
