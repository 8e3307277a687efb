"""The logarithm, for cvxpy's `log` and `log_det` where they are terms of a cost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from convexgraph.compiler.atoms.spectral import Spectral
from convexgraph.compiler.rows import Rows
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import Atom

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader


class NegativeLog(Atom):
    """φ(z) = −Σ log z_i."""

    homogeneous = False
    signed = True
    nests = False

    def values(self, z: Array) -> Array:
        return self.sums(np.where(z > 0, -np.log(np.abs(z) + 1e-300), np.inf))

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        """Return the positive root of z² − vz − pull = 0.

        The two roots multiply to −pull. We compute the larger in size, which has no cancellation,
        and divide by it where the other one is wanted.
        """
        pull = self.spread(weights) * step
        larger = (np.abs(v) + np.sqrt(v * v + 4 * pull)) / 2
        return np.where(v > 0, larger, pull / (larger + 1e-300))

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return np.minimum(u, 0.0)

    def conjugate(self, u: Array, weights: Array) -> float:
        """The conjugate of −w·log z is w·log w − w − w·log(−u), for u < 0."""
        w = self.spread(weights)
        return float((xlogy(w, w) - w - xlogy(w, np.maximum(-u, 0.0))).sum())

    def curvature(self, z: Array) -> Array:
        return z**-2.0


def read(e: cp.Expression, reader: Reader) -> Rows:
    rows = reader.read(e.args[0])
    if type(e).__name__ == "log1p":
        rows = rows._replace(offset=rows.offset + 1)
    return reader.add(NegativeLog(np.ones(e.size, dtype=int)), rows, e.shape).scaled(-1.0)


def read_determinant(e: cp.Expression, reader: Reader) -> Rows:
    rows = reader.read(e.args[0])
    atom = Spectral(NegativeLog(np.array(rows.shape[:1])), rows.shape, symmetric=True)
    return reader.add(atom, rows, e.shape).scaled(-1.0)


READERS = {"log": read, "log_det": read_determinant}
