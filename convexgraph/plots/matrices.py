"""Matrices as heat maps."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Rectangle

from convexgraph.numerics.linalg import Array, off
from convexgraph.plots import style
from convexgraph.results.fit import Fit
from convexgraph.results.summary import counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def heatmap(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw Θ with the variables ordered by cluster, and each cluster's block outlined."""
    ax, p = style.axes(ax, 7.2, 6.2), len(fit.names)
    order = _order(fit)
    _show(
        ax, _without_diagonal(fit.matrix[np.ix_(order, order)]), f"entry of the {fit.kind} matrix"
    )
    starts = np.flatnonzero(np.diff(fit.labels[order], prepend=-1))
    sizes, titles = np.diff(starts, append=p), list(fit.clusters)
    for start, size in zip(starts[sizes > 1], sizes[sizes > 1]):
        corner = (start - 0.5, start - 0.5)
        ax.add_patch(Rectangle(corner, size, size, fill=False, edgecolor=style.INK, linewidth=1.2))
    if p <= style.NAMED_UP_TO or not (large := sizes >= p / 40).any():
        at = _some(fit, order)
        _ticks(ax, at, [fit.names[j] for j in order[at]])
    else:
        names = [
            f"{style.short(titles[k], 20)} ({n})"
            for k, n in zip(fit.labels[order[starts[large]]], sizes[large])
        ]
        _ticks(ax, (starts + (sizes - 1) / 2)[large], names)
    style.title(ax, counts(fit))
    return ax


def parts(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw Z and V side by side for a hub model, or Z and L for a latent one."""
    other = next((name for name in ("V", "L") if name in fit.parts), None)
    if other is None or "Z" not in fit.parts:
        raise ValueError("This fit has no Z and V. They come with Hub, and not with its refit.")
    ax, p = style.axes(ax, 9.5, 4.9), len(fit.names)
    gap = max(p // 12, 1)
    left, right = (_without_diagonal(fit.parts[name]) for name in ("Z", other))
    _show(ax, np.hstack([left, np.zeros((p, gap)), right]), "entry")
    second = "V: edges of hubs" if other == "V" else "L: hidden variables"
    for start, text in ((0, "Z: ordinary edges"), (p + gap, second)):
        ax.add_patch(
            Rectangle((start - 0.5, -0.5), p, p, fill=False, edgecolor=style.GREY, clip_on=False)
        )
        ax.annotate(text, (start - 0.5, -0.5), (0, 4), textcoords="offset points", fontsize=10)
    ax.spines[:].set_visible(False)
    at = _some(fit, np.arange(p))
    names = [fit.names[j] for j in at]
    _ticks(ax, at, names, [*at, *(at + p + gap)] if p <= 25 else at + p + gap)
    return ax


def _order(fit: Fit) -> Array:
    """Keep each cluster together, and follow the tree where there is one."""
    p = len(fit.names)
    rank = np.arange(p) if fit.tree is None else np.argsort(style.leaf_order(fit.tree.parents, p))
    first = np.full(p, p)
    np.minimum.at(first, fit.labels, rank)
    return np.lexsort((rank, first[fit.labels]))


def _some(fit: Fit, order: Array) -> Array:
    """Return the positions to name: all if they fit, else hubs or a sample, well apart."""
    p = len(order)
    if p <= style.NAMED_UP_TO:
        return np.arange(p)
    degrees, hubs = np.count_nonzero(fit.matrix, axis=0)[order], set(fit.hubs)
    wanted = [at for at in np.argsort(-degrees, kind="stable") if fit.names[order[at]] in hubs]
    chosen: list[int] = []
    for at in wanted or range(0, p, -(-p // 25)):
        if all(abs(at - other) >= p / 34 for other in chosen):
            chosen.append(at)
    return np.sort(chosen)


def _without_diagonal(matrix: Array) -> Array:
    return off(matrix) + np.diag(np.full(len(matrix), np.nan))


def _show(ax: Axes, values: Array, label: str) -> None:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    limit = (
        np.quantile(sizes, 0.97) if sizes.size else 1.0
    )  # A few large entries would wash it out.
    stops = colormaps["RdBu"]([0.05, 0.25, 0.75, 0.95])
    colours = LinearSegmentedColormap.from_list("signed", [*stops[:2], "white", *stops[2:]], 255)
    image = ax.imshow(values, cmap=colours.with_extremes(bad=style.GREY), vmin=-limit, vmax=limit)
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.6, pad=0.02, extend="both")
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    ax.spines[:].set(visible=True, color=style.GREY)


def _ticks(ax: Axes, at: Array, names: Sequence[Hashable], across: Any = None) -> None:
    text, labels = (
        style.lettering(names, 8 if len(names) <= 32 else 6.5),
        list(map(style.short, names)),
    )
    across = at if across is None else across
    ax.set_yticks(at, labels, **text)
    ax.set_xticks(across, labels * (len(across) // len(at)), rotation=90, **text)
    ax.tick_params(length=2, color=style.GREY)
