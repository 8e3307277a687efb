"""Names on a network that do not collide, at whatever size the figure is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist

from convexgraph.numerics.linalg import Array
from convexgraph.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LARGEST = 11.0  # Points.
BESIDE = 8.0  # The size of a name beside its node.
# Above, below, right and left; then the corners.
SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


class Labels(Artist):
    """Draws nothing itself. It places the names just before they are drawn.

    A name goes inside its node or on the first free side of it. Without room, it is left out.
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
        self.texts = {
            node: ax.annotate(
                name, xy[node], (0, 0), bbox=backing, **centred, **style.lettering([name], BESIDE)
            )
            for node, name in names.items()
        }
        for artist in (self, *self.texts.values()):
            artist.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        point = renderer.points_to_pixels(1.0)
        centres = self.ax.transData.transform(self.xy) / point
        radii = self.radii * np.ptp(self.ax.transData.transform([(0, 0), (1, 0)])[:, 0]) / point
        halves = {}
        for node, text in self.texts.items():
            text.set(visible=True, fontsize=BESIDE)
            halves[node] = text.get_window_extent(renderer).size / point / 2
        if self.inside:
            self._shrink(radii, halves)
        else:
            self._place(centres, radii, halves, self.ax.bbox.get_points() / point)

    def _shrink(self, radii: Array, halves: dict[int, Array]) -> None:
        sizes = {node: BESIDE * radii[node] / np.hypot(*half) for node, half in halves.items()}
        usual = min(0.9 * np.quantile([*sizes.values()] or [BESIDE], 0.25), LARGEST)
        for node, size in sizes.items():
            self.texts[node].set_fontsize(min(usual, 1.06 * size))

    def _place(self, centres: Array, radii: Array, halves: dict[int, Array], frame: Array) -> None:
        middles = np.zeros((0, 2))
        sizes = np.zeros((0, 2))
        for node, half in halves.items():
            half = half + 0.7
            reach = radii[node] / np.linalg.norm(SIDES, axis=1)[:, None]
            spots = centres[node] + SIDES * (reach + half + 0.5)
            clash = (np.abs(spots[:, None] - middles) < half + sizes).all(axis=2).any(axis=1)
            beyond = ((spots - half < frame[0]) | (spots + half > frame[1])).any(axis=1)
            nearest = np.maximum(np.abs(spots[:, None] - centres) - half, 0.0)
            covered = (np.linalg.norm(nearest, axis=2) < radii).sum(axis=1)
            best = np.argmin(np.where(clash, np.inf, covered + 2.5 * beyond))
            shown = not clash[best] and (covered[best] < 2 or len(halves) <= style.NAMED_UP_TO)
            self.texts[node].set(visible=shown, position=tuple(spots[best] - centres[node]))
            if shown:
                middles = np.vstack([middles, spots[best]])
                sizes = np.vstack([sizes, half])
