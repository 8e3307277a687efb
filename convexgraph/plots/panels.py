"""Several classes side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from convexgraph.plots import layouts, style
from convexgraph.plots.labels import Labels
from convexgraph.plots.view import view_of
from convexgraph.results.graph import associations
from convexgraph.results.joint import JointFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SPACING = 2.55  # Of the panels, each of which is 2 wide.
IN_ONE_ROW = 3
EDGES_PER_NODE = 3  # Of a denser graph, the strongest are drawn, and the largest differences.
NAMED = 30  # The most variables that are named in a row of panels.


def classes(fit: JointFit, ax: Axes | None = None) -> Axes:
    """Draw each class's network on one layout.

    An edge is grey where it has the classes' median entry. Elsewhere it is coloured by whether
    its association is higher or lower than their median, and the bolder the further it is.
    """
    count = len(fit)
    p = len(fit.names)
    across = count if count <= IN_ONE_ROW else int(np.ceil(np.sqrt(1.25 * count)))
    down = -(-count // across)
    inches = min(4.6, 12 / across)
    ax = style.axes(ax, across * inches, down * inches + 0.9)
    j, k = np.triu_indices(p, 1)
    sizes = np.array([associations(own)[j, k] for own in fit._members])
    entries = fit.matrix[:, j, k]
    change = (sizes - np.median(sizes, axis=0)) * (entries != np.median(entries, axis=0))
    view = view_of(fit, most=p, alone=p)
    radii = np.full(p, layouts.radius(p))
    xy = layouts.positions(view, "spring", fit.names, radii)
    xy /= np.abs(xy).max() or 1.0
    largest = np.abs(sizes).max(initial=1e-300)
    widest = np.abs(change).max(initial=1e-300)
    for number, name in enumerate(fit.classes):
        corner = SPACING * np.array([number % across, -(number // across)])
        at = xy + corner
        for values, scale, coloured in ((sizes, largest, False), (change, widest, True)):
            shown = np.argsort(np.abs(values[number]), kind="stable")[-EDGES_PER_NODE * p :]
            shown = shown[values[number, shown] != 0]
            weight = np.abs(values[number, shown]) / scale
            colours: Any = style.GREY
            if coloured:
                colours = style.signed(values[number, shown], weight, style.CHANGES)
            widths = (0.3 + 2.2 * weight) * min(inches / 4, 1.0)
            lines = list(np.stack([at[j[shown]], at[k[shown]]], axis=1))
            ax.add_collection(LineCollection(lines, colors=colours, linewidths=widths, zorder=1))
        ax.scatter(
            at[:, 0], at[:, 1], np.clip(60 * inches / p, 2, 30), style.INK, linewidths=0, zorder=2
        )
        ax.text(
            corner[0],
            corner[1] + 1.16,
            style.short(name),
            ha="center",
            **style.lettering([name], 10),
        )
    if p <= NAMED and down == 1:
        ranked = [(j, n) for j in np.argsort(-view.strengths) for n in range(count)]
        texts = {n * p + j: style.short(fit.names[j], 18) for j, n in ranked}
        places = np.vstack([xy + (SPACING * n, 0) for n in range(count)])
        Labels(ax, places, np.tile(radii / 4, count), texts, inside=False)
    keys = dict(zip((style.GREY, *style.CHANGES), ("edge", "higher than in the others", "lower")))
    style.legend(ax, [Line2D([], [], color=colour) for colour in keys], list(keys.values()))
    style.title(ax, fit._counts)
    right = SPACING * (across - 1) + 1.2
    bottom = -SPACING * (down - 1) - 1.15
    names = 0.3 if p <= NAMED and down == 1 else 0.0  # The room for them.
    ax.set(xlim=(-1.2 - names, right + names), ylim=(bottom, 1.4), aspect="equal")
    ax.set_axis_off()
    return ax
