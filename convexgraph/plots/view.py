"""What a picture shows of a graph: which variables, which edges, and in which groups."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from convexgraph.arguments import non_negative
from convexgraph.data.names import for_each
from convexgraph.numerics.linalg import Array
from convexgraph.plots import style
from convexgraph.results.graph import Aggregate, Edges
from convexgraph.results.joint import AnyFit
from convexgraph.results.nodes import centralities, communities

MOST_NODES = 500  # Of more, the best connected are drawn.
ALONE_UP_TO = 150  # In a larger network, the variables without an edge are left out.
FEW_EDGES = 200  # So many edges are always drawn,
EDGES_PER_NODE = 5  # or this many for each node if that is more. The weakest are left out.


class View(NamedTuple):
    """Positions count the variables that are shown."""

    chosen: Array  # Their positions in the graph.
    names: list[Hashable]
    edges: Edges
    groups: Array  # Each one's group, the largest first, or −1.
    titles: list[str]  # The groups' names.
    marked: Array  # Whether a finding singles each one out, as it does a hub.
    mark: str  # The legend's word for those.
    caption: str

    @property
    def colours(self) -> list[str]:
        known = dict(enumerate(style.GROUPS))
        return [known.get(group, style.PALE) for group in self.groups]

    @property
    def strengths(self) -> Array:
        return centralities(self.edges, len(self.names))["strength"]


def view_of(
    graph: AnyFit | Aggregate, groups: Any = None, most: int = MOST_NODES, alone: int = ALONE_UP_TO
) -> View:
    """Show up to `most` variables, and those without an edge among up to `alone`."""
    edges = graph._mean_edges
    p = len(graph.names)
    chosen = np.arange(p)
    strength = centralities(edges, p)["strength"]
    caption = graph._counts
    if p > alone:
        count = min(np.count_nonzero(strength) or alone, most)
        chosen = np.sort(np.argsort(-strength, kind="stable")[:count])
        caption += f"; the {count:,} best connected are drawn" if count < p else ""
    labels = _labels(graph, groups, edges)[chosen]
    counts = labels.value_counts(sort=False)
    if isinstance(graph, Aggregate) and groups is None:  # So that it has its fit's colours.
        counts[:] = graph.sizes[chosen][labels.notna()]
    order = counts.sort_values(ascending=False, kind="stable").index
    local = np.full(p, -1)
    local[chosen] = np.arange(len(chosen))
    edges = among(edges._replace(j=local[edges.j], k=local[edges.k]), local[edges.j] >= 0)
    edges = among(edges, edges.k >= 0)

    findings = [] if isinstance(graph, Aggregate) else graph._marking_findings
    marked = np.isin(chosen, [j for finding in findings for j in finding.variables or ()])
    mark = " or ".join(finding.noun for finding in findings if finding.count)
    names = [graph.names[j] for j in chosen]
    titles = [str(title) for title in order]
    return View(chosen, names, edges, order.get_indexer(labels), titles, marked, mark, caption)


def _labels(graph: AnyFit | Aggregate, groups: Any, edges: Edges) -> pd.Series:
    """Name each variable's group. The library's own have at least two members."""
    if groups is not None:
        return pd.Series(for_each(groups, graph.names, "groups"), dtype=object)
    if isinstance(graph, Aggregate):
        return pd.Series(graph.names, dtype=object).where(graph.sizes > 1)
    first, *others = graph._members
    if not others and 1 < len(first.clusters) < len(graph.names):
        numbers = first.labels
        titles = list(first.clusters)
    else:
        numbers = communities(edges, len(graph.names))
        titles = [f"community {number}" for number in range(numbers.max() + 1)]
    return (
        pd.Series(titles, dtype=object)
        .where(np.bincount(numbers) > 1)[numbers]
        .reset_index(drop=True)
    )


def among(edges: Edges, kept: Array) -> Edges:
    return Edges(*(column[kept] for column in edges))


def thinned(view: View, threshold: float | None = None) -> View:
    """Keep the edges to draw, weakest first. Of a dense graph, each node keeps its strongest."""
    edges = view.edges
    p = len(view.names)
    edges = among(edges, np.argsort(np.abs(edges.association), kind="stable"))
    count = len(edges.j)
    most = max(FEW_EDGES, EDGES_PER_NODE * p)
    if threshold is not None:
        kept = np.abs(edges.association) >= non_negative(threshold, "threshold")
        remark = f"{kept.sum():,} reach {threshold:g}"
    else:
        last = np.full(p, -1)
        np.maximum.at(last, np.append(edges.j, edges.k), np.tile(np.arange(count), 2))
        kept = (np.arange(count) >= count - most) | np.isin(np.arange(count), last)
        remark = f"the strongest {kept.sum():,} edges are drawn"
    caption = view.caption if kept.all() else f"{view.caption}; {remark}"
    return view._replace(edges=among(edges, kept), caption=caption)
