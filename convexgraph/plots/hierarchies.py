"""Pictures of hierarchies: a fit's tree with its blocks, and a clusterpath's dendrogram."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from convexgraph.numerics.linalg import Array
from convexgraph.plots import style
from convexgraph.results.fit import Fit
from convexgraph.tuning.path import Path

FAR_FUSION = 30  # A fusion at more than this multiple of the median strength is drawn cut short.


def tree(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw a fit's tree with its cut: a dot on each block's node, and its leaves in its colour."""
    if fit.tree is None:
        raise ValueError("This fit has no tree. It comes with TreeAggregation.")
    parents = fit.tree.parents
    p = len(fit.names)
    ax = style.axes(ax, 7.2, 6.2)
    heights = np.zeros(len(parents))
    for node, parent in enumerate(parents[:-1]):
        heights[parent] = max(heights[parent], heights[node] + 1)
    palette = style.cluster_colours(fit.labels)
    sizes = np.bincount(fit.labels)
    cuts = _common_ancestors(parents, fit.labels)
    colours = [style.GREY] * len(parents)
    for leaf, label in enumerate(fit.labels):
        node = leaf
        while node != cuts[label] and colours[node] == style.GREY != palette[label]:
            colours[node] = palette[label]
            node = parents[node]
    y = _draw(ax, parents, heights, fit.names, colours)
    areas = np.where(sizes > 1, 45, np.clip(600 / p, 1, 14))
    ax.scatter(
        heights[cuts], y[cuts], areas, palette, edgecolors=style.INK, linewidths=0.4, zorder=3
    )
    for name, node, size in zip(fit.clusters, cuts, sizes):
        if size > max(1, p / 50):
            ax.annotate(
                f"{style.short(name)} ({size})",
                (heights[node], y[node]),
                (-5, 4),
                bbox=style.BACKING,
                textcoords="offset points",
                ha="right",
                **style.lettering([name]),
            )
    ax.set(xlim=(1.22 * heights.max(), -0.02 * heights.max()), xticks=[])
    ax.spines["bottom"].set_visible(False)
    style.title(ax, f"The tree, cut into {len(sizes)} blocks (* lacks some of its node's leaves)")
    return ax


def dendrogram(path: Path, ax: Axes | None = None) -> Axes:
    """Draw a path's `linkage`. Fusions far beyond all the others are cut short and dashed."""
    merges = path.linkage()
    names = path[0].names
    ax = style.axes(ax, 7.2, 6.2)
    p = len(names)
    if p == 1:
        raise ValueError("A dendrogram needs at least two variables.")
    parents = np.full(2 * p - 1, -1)
    parents[merges[:, :2].astype(int)] = np.arange(p, 2 * p - 1)[:, None]
    # A logarithmic axis cannot show a fusion at zero, so it goes at a thousandth of the last one.
    floor = 1e-3 * merges[:, 2].max() if merges[0, 2] == 0 else 0.0
    levels = np.maximum(merges[:, 2], floor + 1e-300)
    near = levels[levels <= FAR_FUSION * np.median(levels)].max()
    far = np.append(np.zeros(p, dtype=bool), levels > near)
    heights = np.append(np.full(p, levels[0] / 1.2), np.minimum(levels, 1.25 * near))
    _draw(ax, parents, heights, names, [style.BLUE] * len(parents), far[parents])
    ax.set(xscale="log", xlim=(1.1 * heights.max(), heights[0]))
    beyond = f"; dashed: up to {levels[-1]:.2g}" if far.any() else ""
    ax.set_xlabel(f"{path.parameter} at which clusters fuse{beyond}")
    style.plain_log_ticks(ax)
    style.title(ax, f"The clusterpath of {p} variables")
    return ax


def _common_ancestors(parents: Array, labels: Array) -> Array:
    """Return, for each cluster, the lowest node that holds all of it."""
    cuts = np.full(labels.max() + 1, -1)
    for node, label in enumerate(labels):
        other = node if cuts[label] < 0 else cuts[label]
        # A node comes before its parent, so the earlier of the two cannot be the common ancestor.
        while node != other:
            node, other = parents[min(node, other)], max(node, other)
        cuts[label] = node
    return cuts


def _draw(
    ax: Axes,
    parents: Array,
    heights: Array,
    names: Sequence[Hashable],
    colours: list[str],
    dashed: Array | None = None,
) -> Array:
    """Draw each node's elbow to its parent, with the leaves on the right. Return the rows."""
    p = len(names)
    count = len(parents)
    order = style.leaf_order(parents, p)
    low = np.full(count, np.inf)
    high = np.full(count, -np.inf)
    low[order] = high[order] = np.arange(p)
    for node, parent in enumerate(parents[:-1]):
        middle = (low[node] + high[node]) / 2
        low[parent] = min(low[parent], middle)
        high[parent] = max(high[parent], middle)
    y = (low + high) / 2
    drawn = sorted(range(count - 1), key=lambda node: colours[node] != style.GREY)
    elbows = [
        [(heights[u], y[u]), (heights[parents[u]], y[u]), (heights[parents[u]], y[parents[u]])]
        for u in drawn
    ]
    lines = LineCollection(
        elbows,
        colors=[colours[u] for u in drawn],
        linewidths=np.clip(90 / p, 0.4, 1.5),
        linestyles=["--" if dashed is not None and dashed[u] else "-" for u in drawn],
    )
    ax.add_collection(lines)
    if p > 105:  # Only about 40 of the leaves are named.
        every = math.ceil(p / 40)
        size = 7.0
    else:
        every = 1
        size = 8 if p <= style.NAMED_UP_TO else max(380 / p, 4)
    labels = [style.short(names[j]) for j in order[::every]]
    ax.yaxis.tick_right()
    ax.set_yticks(range(0, p, every), labels, **style.lettering(names, size))
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(p, -1)
    ax.spines["left"].set_visible(False)
    return y
