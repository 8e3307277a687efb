"""How much an estimate varies over resamples of the rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.inference.stability import ENOUGH_CORRELATION, Stability
from convexgraph.inference.variation import Bootstrap
from convexgraph.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SHOWN = 40


def intervals(result: Bootstrap, ax: Axes | None = None) -> Axes:
    """Draw the strongest edges, each with its interval and how often it is an edge.

    Of several classes, the largest differences are drawn.
    """
    table = result.edges if result.differences is None else result.differences
    edges = table[(table["frequency"] > 0) | (table["estimate"] != 0)]
    what = "edges" if result.differences is None else "differences"
    order = np.lexsort((edges["frequency"], edges["estimate"].abs()))
    shown = edges.iloc[order[-MOST_SHOWN:]].sort_values("estimate", kind="stable")
    ax = style.axes(ax, 7.2, 1.6 + 0.17 * len(shown))
    rows = np.arange(len(shown))
    up, down = (style.BLUE, style.RED) if result.differences is None else style.CHANGES
    colours = [down if value < 0 else up for value in shown["estimate"]]
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.hlines(rows, shown["lower"], shown["upper"], colors=colours, alpha=0.45, linewidth=3)
    ax.scatter(shown["estimate"], rows, 16, colours, zorder=3)
    ends = zip(shown["source"], shown["target"])
    names = [f"{style.short(a, 20)} – {style.short(b, 20)}" for a, b in ends]
    if result.differences is not None:
        classes = zip(names, shown["first"], shown["second"])
        names = [
            f"{pair} ({style.short(b, 12)} less {style.short(a, 12)})" for pair, a, b in classes
        ]
    ax.set_yticks(rows, names, **style.lettering(names))
    right = ax.secondary_yaxis("right")
    right.set_yticks(rows, [f"{often:.0%}" for often in shown["frequency"]], fontsize=8)
    right.set_ylabel("how often not zero", fontsize=9)
    ax.set(xlabel=style.SCALES[result.fit.kind], ylim=(-1, max(len(shown), 1)))
    style.title(ax, f"The {len(shown)} strongest {what}, and 95% of {result.draws:,} draws")
    return ax


def stability(result: Stability, ax: Axes | None = None) -> Axes:
    """Draw how each centrality correlates with the full sample's, as more rows are dropped."""
    ax = style.axes(ax, 7.2, 4.2)
    for (name, own), colour in zip(result.table.groupby("centrality", sort=False), style.GROUPS):
        title = f"{name.replace('_', ' ')} ({result.coefficients[name]:.2f})"
        ax.fill_between(own["dropped"], own["lower"], own["upper"], color=colour, alpha=0.2, lw=0)
        ax.plot(own["dropped"], own["correlation"], "o-", color=colour, ms=4, label=title)
    ax.axhline(ENOUGH_CORRELATION, color=style.GREY, linewidth=0.8, linestyle="--")
    ax.set(xlabel="share of the rows dropped", ylabel="correlation with the full sample")
    ax.set_ylim(top=1.02)
    ax.legend(frameon=False, fontsize=8, loc="lower left")
    style.title(ax, f"The mean, and 95% of {result.draws:,} draws")
    return ax
