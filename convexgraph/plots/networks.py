"""Graphs as networks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from convexgraph.numerics.linalg import Array
from convexgraph.plots import style
from convexgraph.results import summary
from convexgraph.results.fit import Fit
from convexgraph.results.graph import Aggregate, associations, edge_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def network(graph: Fit | Aggregate, ax: Axes | None = None) -> Axes:
    """Draw a fit's graph with its clusters or hubs marked, or an aggregate's with sized nodes.

    Blue edges are positive associations and red ones negative. Of a dense graph, each
    node's three strongest edges are drawn, and the title says so.
    """
    ax, p = style.axes(ax, 7.2, 6.8), len(graph.names)
    strengths = associations(graph)
    drawn, total = strengths != 0, edge_count(graph)
    if total > max(3 * p, 200):
        best = np.zeros_like(drawn)
        np.put_along_axis(best, np.argsort(-np.abs(strengths), kind="stable")[:, :3], True, axis=1)
        drawn &= best | best.T
    j, k = np.nonzero(np.triu(drawn))
    order = np.argsort(-np.abs(strengths[j, k]), kind="stable")
    j, k = j[order], k[order]
    size = np.abs(strengths[j, k]) / np.abs(strengths[j, k]).max(initial=1e-300)
    xy = layout(p, j, k, size)
    lines = LineCollection(
        list(np.stack([xy[j], xy[k]], axis=1)[::-1]),
        colors=np.where(strengths[j, k] > 0, style.BLUE, style.RED)[::-1],
        linewidths=(0.35 + (2.5 if p <= 60 else 1.4) * size)[::-1],
        alpha=0.55,
        zorder=1,
    )
    ax.add_collection(lines)
    keys = [
        (Line2D([], [], color=style.BLUE), "positive"),
        (Line2D([], [], color=style.RED), "negative"),
    ]
    areas, colours = np.full(p, float(np.clip(2500 / p, 9, 110))), np.full(p, style.GREY)
    rank = np.bincount(np.append(j, k), np.tile(size, 2), p).astype(float)
    if isinstance(graph, Aggregate):
        areas = np.maximum(areas / 2, 1400 * graph.sizes / max(graph.sizes.max(), 12))
        colours[graph.sizes > 1], rank = style.ORANGE, rank + graph.sizes * (p + 1)
    else:
        palette = style.cluster_colours(graph.labels)
        colours = np.array(palette)[graph.labels]
        keys += [
            (_dot(c), style.short(n)) for n, c in zip(graph.clusters, palette) if c != style.GREY
        ]
        hub_names = set(graph.hubs)
        hubs = np.array([name in hub_names for name in graph.names])
        if hubs.any():
            colours[hubs & (colours == style.GREY)] = style.ORANGE
            areas[hubs], rank = 2.5 * areas[hubs], rank + p * hubs
            keys.append((_dot(style.ORANGE), "hub (drawn larger)"))
    ax.scatter(xy[:, 0], xy[:, 1], areas, colours, edgecolors="white", linewidths=0.6, zorder=2)
    _label(ax, graph, xy, np.argsort(-rank, kind="stable"), areas)
    style.legend(ax, [handle for handle, _ in keys], [name for _, name in keys])
    counts = summary.counts(graph) if isinstance(graph, Fit) else f"{p} clusters, {total:,} edges"
    if len(j) < total:
        counts += "; each node's 3 strongest edges are drawn"
    style.title(ax, counts)
    ax.set(xlim=(-1.25, 1.25), ylim=(-1.12, 1.15))
    ax.set_axis_off()
    return ax


def _dot(colour: str) -> Line2D:
    return Line2D([], [], color=colour, marker="o", linestyle="")


def layout(p: int, j: Array, k: Array, size: Array) -> Array:
    """Spread the joined nodes evenly over a disc, by springs, and ring them with the others."""
    graph, xy = nx.Graph(), np.zeros((p, 2))
    graph.add_weighted_edges_from(zip(j.tolist(), k.tolist(), 0.15 + size))
    joined, loose = list(graph), sorted(set(range(p)) - set(graph))
    if joined:
        springs = nx.spring_layout(graph, k=1.6 / np.sqrt(len(joined)), iterations=150, seed=0)
        at = np.array([springs[node] for node in joined])
        at -= np.median(at, axis=0)
        # Springs leave a crowded core and far outliers, so keep only the ranks of radius and angle.
        polar = np.hypot(*at.T), np.arctan2(at[:, 1], at[:, 0])
        area, turn = ((np.argsort(np.argsort(values)) + 0.5) / len(joined) for values in polar)
        spread = np.sqrt(area) * np.exp(2j * np.pi * turn) * (0.88 if loose else 1.0)
        xy[joined] = np.column_stack([spread.real, spread.imag])
    angles = np.linspace(0, 2 * np.pi, len(loose), endpoint=False) + 0.4
    xy[loose] = np.column_stack([np.cos(angles), np.sin(angles)]) * 1.03
    return xy


def _label(ax: Axes, graph: Fit | Aggregate, xy: Array, ranked: Array, areas: Array) -> None:
    """Name the nodes in order of rank, above or below, wherever the name covers no other."""
    taken: list[tuple[float, float, float]] = []
    few, size = len(xy) <= style.NAMED_UP_TO, 11 if len(xy) <= 15 else 8
    for node in ranked[: len(xy) if few else 40]:
        name, x = style.short(graph.names[node]), xy[node, 0]
        half, lift = 0.0016 * size * len(name) + 0.01, np.sqrt(areas[node]) / 2 + 0.7 * size
        spots = [(side, xy[node, 1] + side * lift / 185) for side in (1, -1)]
        free = [
            (side, y)
            for side, y in spots
            if all(abs(x - a) > half + width or abs(y - b) > size / 160 for a, b, width in taken)
        ]
        if free or few:
            side, y = (free or spots)[0]
            taken.append((x, y, half))
            place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
            ax.annotate(
                name,
                xy[node],
                (0, side * lift),
                bbox=style.BACKING,
                **place,
                **style.lettering([name], size),
            )
