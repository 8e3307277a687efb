"""The names on a network, placed so that they do not collide at any size of the figure."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from convexgraph.numerics.linalg import Array
from convexgraph.plots import style

LARGEST_FONT = 11.0  # In points, the limit for a name inside its node.
USUAL_FONT = 8.0  # In points, the size of a name beside its node.
# Above, below, right and left; then the corners.
SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


class Labels(Artist):
    """An invisible artist that places the nodes' names just before they are drawn.

    Only then is the size of the figure known. A name goes inside its node, or on the side of it
    that covers the fewest nodes. A name for which there is no room is left out.
    """

    zorder = 0

    def __init__(self, ax: Axes, xy: Array, radii: Array, names: dict[int, str], inside: bool):
        """`names` has the most important node first."""
        super().__init__()
        self.ax = ax
        self.xy = xy
        self.radii = radii
        self.inside = inside
        centred: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        backing = None if inside else style.BACKING
        self.texts = {}
        for node, name in names.items():
            font = style.lettering([name], USUAL_FONT)
            self.texts[node] = ax.annotate(name, xy[node], (0, 0), bbox=backing, **centred, **font)
        for artist in (self, *self.texts.values()):
            artist.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        point = renderer.points_to_pixels(1.0)
        centres = self.ax.transData.transform(self.xy) / point
        radii = self.radii * np.ptp(self.ax.transData.transform([(0, 0), (1, 0)])[:, 0]) / point
        extents = {}  # Half of each name's width and height.
        for node, text in self.texts.items():
            text.set(visible=True, fontsize=USUAL_FONT)
            extents[node] = text.get_window_extent(renderer).size / point / 2
        if self.inside:
            self._fit_inside(radii, extents)
        else:
            self._place_beside(centres, radii, extents, self.ax.bbox.get_points() / point)

    def _fit_inside(self, radii: Array, extents: dict[int, Array]) -> None:
        """Give the names a common size that fits most nodes, and shrink those that need it."""
        sizes = {node: USUAL_FONT * radii[node] / np.hypot(*half) for node, half in extents.items()}
        usual = min(0.9 * np.quantile([*sizes.values()] or [USUAL_FONT], 0.25), LARGEST_FONT)
        for node, size in sizes.items():
            self.texts[node].set_fontsize(min(usual, 1.06 * size))

    def _place_beside(
        self, centres: Array, radii: Array, extents: dict[int, Array], frame: Array
    ) -> None:
        """Place the names in order of importance. All lengths are in points.

        A side where a name would overlap an earlier one is ruled out. Among the others, leaving the
        frame counts as much as covering 2.5 nodes.
        """
        middles = np.zeros((0, 2))
        sizes = np.zeros((0, 2))
        for node, half in extents.items():
            half = half + 0.7
            reach = radii[node] / np.linalg.norm(SIDES, axis=1)[:, None]
            spots = centres[node] + SIDES * (reach + half + 0.5)
            clash = (np.abs(spots[:, None] - middles) < half + sizes).all(axis=2).any(axis=1)
            beyond = ((spots - half < frame[0]) | (spots + half > frame[1])).any(axis=1)
            nearest = np.maximum(np.abs(spots[:, None] - centres) - half, 0.0)
            covered = (np.linalg.norm(nearest, axis=2) < radii).sum(axis=1)
            best = np.argmin(np.where(clash, np.inf, covered + 2.5 * beyond))
            shown = not clash[best] and (covered[best] < 2 or len(extents) <= style.NAMED_UP_TO)
            self.texts[node].set(visible=shown, position=tuple(spots[best] - centres[node]))
            if shown:
                middles = np.vstack([middles, spots[best]])
                sizes = np.vstack([sizes, half])
