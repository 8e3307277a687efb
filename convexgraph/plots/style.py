"""What the pictures share: colours that colour-blind readers can tell apart, and safe text."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from convexgraph.numerics.linalg import Array

BLUE = "#0072B2"  # Positive associations.
RED = "#D55E00"  # Negative associations.
GREY = "#B8B8B8"  # Whatever is in the background.
INK = "#222222"  # Outlines and text.
# Okabe and Ito's palette, for curves.
PALETTE = [BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", RED, "#F0E442", "#000000"]
# For groups: pale, so that a name can be read on them, and none is taken for an edge's colour.
GROUPS = ["#EEDD88", "#99DDFF", "#FFAABB", "#44BB99", "#C9B2E8", "#F5A873", "#BBCC33", "#77AADD"]
GROUPS += ["#C9A98C", "#BFF0D8", "#DD88BB", "#9AA5A8"]
PALE = "#F2F2F2"  # The fill of a node that is in no group.
RIM = "#666666"  # The outline of a node.
BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.75}  # Behind a name.
# The colours for higher and for lower than in other classes. They differ from those for signs.
CHANGES = "#009E73", "#A23B9B"
SCALES = {  # What an edge's association is, for each kind of fit.
    "precision": "partial correlation",
    "covariance": "correlation",
    "interaction": "interaction",
}
NAMED_UP_TO = 45  # Beyond this many variables, their names do not fit.


def axes(ax: Axes | None, width: float = 6.8, height: float = 4.6) -> Axes:
    """Return the given Axes, or one on a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize=10)


def short(name: Hashable, most: int = 26) -> str:
    """Return a name as printable text of at most `most` characters."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= most else text[: most - 1] + "…"


def lettering(names: Iterable[Hashable], size: float = 8) -> dict[str, Any]:
    """Return text properties under which names stay text: no mathematics, no missing glyphs."""
    # The default font covers Latin, Greek and Cyrillic, which end at this code point.
    exotic = {c for name in names for c in str(name) if ord(c) > 0x52F}
    fallbacks = sorted(filter(None, set(map(_family_with, exotic))))
    families = [*rcParams["font.family"], *fallbacks]
    return {"fontsize": size, "parse_math": False, "usetex": False, "fontfamily": families}


@cache
def _family_with(character: str) -> str | None:
    """Return an installed font family that has this character, preferably one without serifs."""
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: "Sans" not in font.name):
        if "Last Resort" not in font.name and _covers(font.fname, character):
            return str(font.name)
    return None


def _covers(file: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(file).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # A font that was removed, or that FreeType cannot open.
        return False


def opacity(weights: Array) -> Array:
    return 0.14 + 0.82 * np.minimum(weights, 1)


def signed(values: Array, weights: Array, pair: tuple[str, str] = (BLUE, RED)) -> Array:
    """Return blue for positive values and red for negative ones, faded by weights in [0, 1]."""
    colours = np.where(values[:, None] > 0, to_rgba(pair[0]), to_rgba(pair[1]))
    colours[:, 3] = opacity(weights)
    return colours


def cluster_colours(labels: Array) -> list[str]:
    """Colour the largest clusters, and leave the others and single variables grey."""
    sizes = np.bincount(labels)
    colours = [GREY] * len(sizes)
    for label, colour in zip(np.argsort(-sizes, kind="stable"), GROUPS):
        colours[label] = colour if sizes[label] > 1 else GREY
    return colours


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[str], columns: int = 3) -> None:
    """Put a legend below the Axes."""
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.0)}
    # The names are set afterwards, since matplotlib would skip one that starts with an underscore.
    box = ax.legend(handles, [""] * len(names), ncols=columns, frameon=False, fontsize=8, **below)
    for text, name in zip(box.get_texts(), names):
        text.set(text=name, **lettering([name]))


def leaf_order(parents: Array, p: int) -> list[int]:
    """Return a tree's leaves from left to right, for nodes that come before their parents."""
    children: list[list[int]] = [[] for _ in parents]
    for node, parent in enumerate(parents[:-1]):
        children[parent].append(node)
    order = []
    stack = [len(parents) - 1]
    while stack:
        node = stack.pop()
        if node < p:
            order.append(node)
        stack += children[node]
    return order[::-1]


def plain_log_ticks(ax: Axes) -> None:
    """Write a logarithmic x axis in plain numbers, with more of them where its range is short."""
    low, high = sorted(ax.get_xlim())
    steps = [1, 1.5, 2, 3, 4, 5, 7]
    if high > 300 * low:
        steps = [1]
    elif high > 12 * low:
        steps = [1, 2, 5]
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
