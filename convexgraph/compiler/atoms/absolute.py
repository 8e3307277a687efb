"""The absolute value, for cvxpy's `abs` and `norm1`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.rows import Rows
from convexgraph.numerics.linalg import Array, soft
from convexgraph.splits.composite.atom import Atom, Face, Piecewise

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader


class Absolute(Atom):
    """φ(z) = Σ |z_i|."""

    degree = 1

    def values(self, z: Array) -> Array:
        return self.sums(np.abs(z))

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return soft(v, self.spread(weights) * step)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        radius = self.spread(weights)
        return np.minimum(np.maximum(u, -radius), radius)

    def face(self, z: Array) -> Face:
        return Face(z == 0)

    def pinned(self, z: Array) -> Array:
        return z != 0

    def piecewise(self, weights: Array) -> Piecewise:
        return Piecewise(self.spread(weights))

    def as_inequalities(self) -> tuple[float, ...]:
        return (1.0, -1.0) if self.size == len(self.lengths) else ()


def absolute(rows: Rows, reader: Reader) -> Rows:
    """Return the entries' absolute values."""
    return reader.add(Absolute(np.ones(rows.size, dtype=int)), rows, rows.shape)


def read_abs(e: cp.Expression, reader: Reader) -> Rows:
    """Read |x|. A non-negative x that holds other atoms is its own absolute value."""
    rows = reader.read(e.args[0])
    return rows if rows.depth and e.args[0].is_nonneg() else absolute(rows, reader)


def read_norm1(e: cp.Expression, reader: Reader) -> Rows:
    rows, lengths = read_abs(e, reader).along(e.axis)
    return rows.summed(np.append(0, np.cumsum(lengths)), e.shape)


READERS = {"abs": read_abs, "norm1": read_norm1}
