"""Heat maps of a fit's matrix, and of the parts that it is the sum of."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Rectangle

from convexgraph.numerics.linalg import Array, off
from convexgraph.plots import layouts, style
from convexgraph.plots.view import View, view_of
from convexgraph.results.fit import Fit
from convexgraph.results.graph import association_sign

MOST_ROWS = 1000  # Variables in a heat map. With more, a row would be thinner than a pixel.
MOST_TICKS = 40  # Names along an axis, where there is no room for all.


def heatmap(fit: Fit, ax: Axes | None = None, *, raw: bool = False, groups: Any = None) -> Axes:
    """Draw the associations that `edges` reports: for a precision matrix, partial correlations.

    Parameters
    ----------
    fit : Fit
    ax : Axes, optional
    raw : bool
        Draw Θ itself. A positive association stays blue, whatever the sign of its entry.
    groups : mapping or list, optional
        As for `network`. Each group is kept together, and its block is outlined.
    """
    view = view_of(fit, groups, MOST_ROWS, MOST_ROWS)
    ax = style.axes(ax, 7.2, 6.2)
    p = len(view.names)
    j, k, _, association = view.edges
    clustered = groups is None and len(fit.clusters) < len(fit.names) == p
    order = _cluster_order(fit) if clustered else layouts.order(view)
    if raw:
        values = fit.sparse[view.chosen][:, view.chosen].toarray()
        label = f"entry of the {fit.kind} matrix"
        sign = association_sign(fit.kind)
    else:
        values = np.zeros((p, p))
        label = style.SCALES[fit.kind]
        sign = 1
        values[j, k] = values[k, j] = association
    _show(ax, _without_diagonal(values[np.ix_(order, order)]), label, sign)

    labels, titles = (fit.labels, list(fit.clusters)) if clustered else (view.groups, view.titles)
    # Outline each run of equal labels. The label −1 means no group.
    starts = np.flatnonzero(np.diff(labels[order], prepend=-2))
    sizes = np.diff(starts, append=p)
    numbers = labels[order[starts]]
    blocks = (sizes > 1) & (numbers >= 0)
    line: dict[str, Any] = {"edgecolor": style.INK, "linewidth": 1.2 if clustered else 0.6}
    for start, size in zip(starts[blocks], sizes[blocks]):
        ax.add_patch(Rectangle((start - 0.5, start - 0.5), size, size, fill=False, **line))
    large = blocks & (sizes >= p / MOST_TICKS)
    if p > style.NAMED_UP_TO and large.any() and (clustered or groups is not None):
        named = zip(numbers[large], sizes[large])
        names = [f"{style.short(titles[number], 22)} ({size})" for number, size in named]
        _ticks(ax, (starts + (sizes - 1) / 2)[large], names)
    else:
        at = _positions_to_name(view, order)
        _ticks(ax, at, [view.names[j] for j in order[at]])
    style.title(ax, view.caption)
    return ax


def parts(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw Z and V side by side for a hub model, or Z and −L for a latent one."""
    other = next((name for name in ("V", "L") if name in fit.parts), None)
    if other is None or "Z" not in fit.parts:
        raise ValueError("This fit has no Z and V. They come with Hub, and not with its refit.")
    view = view_of(fit, most=MOST_ROWS, alone=MOST_ROWS)
    ax = style.axes(ax, 9.5, 4.9)
    p = len(view.names)
    spacing = max(p // 12, 1)
    shown = np.ix_(view.chosen, view.chosen)
    left, right = (_without_diagonal(fit.parts[name][shown]) for name in ("Z", other))
    both = np.hstack([left, np.zeros((p, spacing)), right if other == "V" else -right])
    _show(ax, both, "entry", association_sign(fit.kind))
    second = "V: edges of hubs" if other == "V" else "−L: hidden variables"
    frame: dict[str, Any] = {"fill": False, "edgecolor": style.GREY, "clip_on": False}
    for start, text in ((0, "Z: ordinary edges"), (p + spacing, second)):
        ax.add_patch(Rectangle((start - 0.5, -0.5), p, p, **frame))
        ax.annotate(text, (start - 0.5, -0.5), (0, 4), textcoords="offset points", fontsize=10)
    ax.spines[:].set_visible(False)
    at = _positions_to_name(view, np.arange(p))
    names = [view.names[j] for j in at]
    _ticks(ax, at, names, [*at, *(at + p + spacing)] if p <= 25 else at + p + spacing)
    return ax


def _cluster_order(fit: Fit) -> Array:
    """Keep each cluster together, and follow the tree where there is one."""
    p = len(fit.names)
    rank = np.arange(p) if fit.tree is None else np.argsort(style.leaf_order(fit.tree.parents, p))
    first = np.full(p, p)
    np.minimum.at(first, fit.labels, rank)
    return np.lexsort((rank, first[fit.labels]))


def _positions_to_name(view: View, order: Array) -> Array:
    """Return the positions to name: all if they fit, else hubs and the strongest, well apart."""
    p = len(order)
    if p <= style.NAMED_UP_TO:
        return np.arange(p)
    chosen: list[int] = []
    for at in np.lexsort((-view.strengths[order], ~view.marked[order])):
        if all(abs(at - other) >= p / MOST_TICKS for other in chosen):
            chosen.append(at)
    return np.sort(chosen)


def _without_diagonal(matrix: Array) -> Array:
    return off(matrix) + np.diag(np.full(len(matrix), np.nan))


def _show(ax: Axes, values: Array, label: str, sign: int) -> None:
    """Draw the values with a colour bar. A `sign` of −1 makes the negative ones blue."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    limit = 1.0
    if sizes.size:  # A few large entries must not wash it out, nor many equal ones fill it.
        limit = min(max(np.quantile(sizes, 0.97), 2.5 * np.median(sizes)), sizes.max())
    stops = ["#8F3300", style.RED, "#F3C3A0", "white", "#A6CEE6", style.BLUE, "#00406B"]
    colours = LinearSegmentedColormap.from_list("signed", stops[::sign], 255)
    image = ax.imshow(values, cmap=colours.with_extremes(bad=style.GREY), vmin=-limit, vmax=limit)
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.6, pad=0.02, extend="both")
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    ax.spines[:].set(visible=True, color=style.GREY)


def _ticks(ax: Axes, at: Array, names: Sequence[Hashable], across: Any = None) -> None:
    """Name the rows at `at`, and the columns there too, or at `across` for several panels."""
    text = style.lettering(names, 8 if len(names) <= 32 else 6.5)
    labels = list(map(style.short, names))
    across = at if across is None else across
    ax.set_yticks(at, labels, **text)
    ax.set_xticks(across, labels * (len(across) // len(at)), rotation=90, **text)
    ax.tick_params(length=2, color=style.GREY)
