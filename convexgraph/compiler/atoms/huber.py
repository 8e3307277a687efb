"""The Huber function, for cvxpy's `huber`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.expressions import is_fixed
from convexgraph.compiler.rows import Rows
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import Piecewise, SmoothAtom

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader


class Huber(SmoothAtom):
    """φ(z) sums z_i² where |z_i| ≤ M, and 2M|z_i| − M² elsewhere."""

    def __init__(self, lengths: Array, knee: float) -> None:
        super().__init__(lengths)
        self.knee = self.settings = knee

    def values(self, z: Array) -> Array:
        inside = np.minimum(np.abs(z), self.knee)
        return self.sums(inside * (2 * np.abs(z) - inside))

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        """Solve z + pull·clip(z, −M, M) = v, which is the condition for a minimum."""
        pull = 2 * self.spread(weights) * step
        return v - pull * np.clip(v / (1 + pull), -self.knee, self.knee)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        radius = 2 * self.knee * self.spread(weights)
        return np.clip(u, -radius, radius)

    def conjugate(self, u: Array, weights: Array) -> float:
        """The conjugate of wφ is u²/(4w), on the interval |u| ≤ 2Mw that `clip` enforces."""
        w = self.spread(weights)
        return float(np.divide(u * u, 4 * w, out=np.zeros(len(u)), where=w > 0).sum())

    def pinned(self, z: Array) -> Array:
        return np.abs(z) > self.knee

    def piecewise(self, weights: Array) -> Piecewise | None:
        w = self.spread(weights)
        return Piecewise(2 * self.knee * w, softness=1 / (2 * w)) if w.all() else None

    def gradient(self, z: Array) -> Array:
        return 2 * np.clip(z, -self.knee, self.knee)

    def curvature(self, z: Array) -> Array:
        return np.where(np.abs(z) <= self.knee, 2.0, 0.0)


def read(e: cp.Expression, reader: Reader) -> Rows | None:
    if not is_fixed(e.M):
        return None
    atom = Huber(np.ones(e.size, dtype=int), reader.value(e.M).item())
    return reader.add(atom, reader.read(e.args[0]), e.shape)


READERS = {"huber": read}
