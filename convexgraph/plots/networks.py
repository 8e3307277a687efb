"""Graphs as networks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.lines import Line2D

from convexgraph.data.names import for_each
from convexgraph.numerics.linalg import Array
from convexgraph.plots import layouts, style
from convexgraph.plots.labels import Labels
from convexgraph.plots.view import View, thinned, view_of
from convexgraph.results.fit import Fit
from convexgraph.results.graph import Aggregate
from convexgraph.results.joint import AnyFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKED_SIZE = 1.55  # The size of a marked node, such as a hub, against the others.
DOT = 0.55  # The size of a node whose name stands beside it.
LETTER = 0.0105  # The radius that each letter of a name needs, to be read inside its node.
MOST_NAMED = 150
GIANT = 5  # The largest edge is at most this many strong ones.
WIDEST = 2  # No line is wider than this many strong ones.
KEY_SHARES = (0.25, 0.5, 1.0)  # Of a strong edge, for the scale of widths.
STRONG = 0.93  # The quantile of the edges from which they are fully opaque.


class Drawing(NamedTuple):
    """A network, laid out."""

    view: View
    xy: Array
    radii: Array
    texts: list[str]
    inside: bool  # Whether the names fit in the nodes.

    @property
    def strong(self) -> float:
        """The association of a strong edge. One giant must not fade all the others."""
        sizes = np.abs(self.view.edges.association)
        return float(max(np.quantile(sizes, STRONG), sizes.max() / GIANT)) if sizes.any() else 1.0

    @property
    def weights(self) -> Array:
        """Each edge's size, where 1 is a strong one."""
        return np.minimum(np.abs(self.view.edges.association) / self.strong, WIDEST)

    @property
    def widths(self) -> Array:
        return self.width_of(self.weights)

    def width_of(self, weights: Array) -> Array:
        """In points."""
        return 0.3 + weights * np.clip(17 / len(self.xy) ** 0.5, 1.2, 4)

    @property
    def key(self) -> list[tuple[str, float, float]]:
        """Some round associations, each with the width and the opacity of its line."""
        if not len(self.view.edges.j):
            return []
        sizes = np.unique([float(f"{share * self.strong:.1g}") for share in KEY_SHARES])
        weights = sizes / self.strong
        return list(zip(map("{:g}".format, sizes), self.width_of(weights), style.opacity(weights)))


def network(
    graph: Fit | Aggregate,
    ax: Axes | None = None,
    *,
    groups: Any = None,
    layout: Any = "groups",
    labels: Any = True,
    threshold: float | None = None,
) -> Axes:
    """Draw a fit's graph, or an aggregate's with its nodes sized by their members.

    Blue edges are positive associations and red ones negative. Hubs are larger, and ringed.

    Parameters
    ----------
    graph : Fit or Aggregate
    ax : Axes, optional
    groups : mapping or list, optional
        Each variable's group, or each group's variables. They colour the nodes. By default they
        are the fit's clusters, or else its communities.
    layout : {"groups", "spring", "circle"}, mapping or array
        Springs that also gather each group, springs alone, a ring, or each variable's (x, y).
    labels : bool, mapping or list
        Whether to name the nodes, or each variable's text. A name that has no room is left out.
    threshold : float, optional
        The least association, in size, to draw. By default a dense graph shows its strongest.
    """
    drawing = laid_out(graph, groups, layout, labels, threshold)
    view, xy, radii, texts, inside = drawing
    ax = style.axes(ax, 7.6, 7.8)
    j, k, _, association = view.edges
    colours = style.signed(association, drawing.weights)
    lines = list(np.stack([xy[j], xy[k]], axis=1))
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=drawing.widths, zorder=1))
    nodes = EllipseCollection(
        2 * radii,
        2 * radii,
        0,
        units="xy",
        offsets=xy,
        offset_transform=ax.transData,
        facecolors=view.colours,
        edgecolors=np.where(view.marked, style.INK, style.RIM),
        linewidths=np.where(view.marked, 2.0, 0.5),
        zorder=2,
    )
    ax.add_collection(nodes)
    ranked = np.lexsort((-view.strengths, -radii))[:MOST_NAMED]
    Labels(ax, xy, radii, {node: texts[node] for node in ranked if texts[node]}, inside)
    are_nodes = isinstance(graph, Aggregate) and groups is None  # Its groups need no legend.
    keys = _keys(view._replace(titles=[]) if are_nodes else view)
    for size, width, opacity in drawing.key:
        keys.append((Line2D([], [], color=style.INK, linewidth=width, alpha=opacity), f"± {size}"))
    handles, names = zip(*keys)
    style.legend(ax, handles, names, columns=4)
    style.title(ax, view.caption)
    margin = radii.max() + np.array([0.02, 0.02] if inside else [0.3, 0.1])
    ax.update_datalim([xy.min(axis=0) - margin, xy.max(axis=0) + margin, (-0.7, 0), (0.7, 0)])
    ax.margins(0)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return ax


def laid_out(
    graph: AnyFit | Aggregate,
    groups: Any = None,
    layout: Any = "groups",
    labels: Any = True,
    threshold: float | None = None,
) -> Drawing:
    """Decide all that does not depend on the medium."""
    whole = view_of(graph, groups)
    if isinstance(labels, bool | None):
        labels = [None if labels is False else name for name in graph.names]
    given = for_each(labels, graph.names, "labels")
    texts = ["" if given[j] is None else style.short(given[j]) for j in whole.chosen]
    p = len(texts)
    room = layouts.radius(len(texts))
    if isinstance(layout, str) and layout == "circle":
        room = min(room, 2.6 / p)
    usual = np.quantile([len(text) for text in texts], 0.9)
    inside = bool(usual) and room >= LETTER * usual and isinstance(layout, str)
    sizes = np.where(whole.marked, MARKED_SIZE, 1.0)
    if isinstance(graph, Aggregate):
        members = graph.sizes[whole.chosen]
        sizes = 0.7 + 2.3 * np.sqrt(members / max(members.max(), 12))
        inside = False
    radii = room * sizes * (1 if inside else DOT)
    xy = layouts.positions(whole, layout, graph.names, np.maximum(radii, room))
    return Drawing(thinned(whole, threshold), xy, radii, texts, inside)


def _keys(view: View) -> list[tuple[Line2D, str]]:
    keys = [(_dot(c), style.short(name)) for c, name in zip(style.GROUPS, view.titles)]
    if view.marked.any():
        keys.append((_dot("white", style.INK, 2.0), view.mark))
    signs = {style.BLUE: "positive", style.RED: "negative"}
    return [*keys, *((Line2D([], [], color=c, linewidth=2), name) for c, name in signs.items())]


def _dot(colour: str, rim: str = style.RIM, width: float = 0.5) -> Line2D:
    return Line2D([], [], marker="o", linestyle="", ms=8, mfc=colour, mec=rim, mew=width)
