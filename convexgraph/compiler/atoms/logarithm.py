"""The logarithm, for cvxpy's `log` and `log_det`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from convexgraph.compiler.atoms.spectral import Spectral
from convexgraph.compiler.rows import Rows
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, outer, sym
from convexgraph.splits.composite.atom import SmoothAtom

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader


class NegativeLog(SmoothAtom):
    """φ(z) = −Σ log z_i."""

    signed = True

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

    def bears_weight(self, u: Array) -> Array | bool:
        """Require u < 0: the slope never reaches 0, so the conjugate is ∞ there."""
        return self.sums((u >= 0) * 1) == 0

    def conjugate(self, u: Array, weights: Array) -> float:
        """The conjugate of −w·log z is w·log w − w − w·log(−u), for u < 0."""
        w = self.spread(weights)
        return float((xlogy(w, w) - w - xlogy(w, np.maximum(-u, 0.0))).sum())

    def gradient(self, z: Array) -> Array:
        return -1 / z

    def curvature(self, z: Array) -> Array:
        return z**-2.0


class NegativeLogDeterminant(Spectral, SmoothAtom):
    """φ(M) = −log det of M's symmetric part."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(NegativeLog(np.array(shape[:1])), shape, symmetric=True)

    def _inverse(self, z: Array) -> Array:
        inverse = linalg.inverse(sym(z.reshape(self.shape)))
        return np.full(self.shape, np.nan) if inverse is None else inverse

    def evaluated(self, z: Array) -> tuple[Array, Callable[[], Array]]:
        return np.array([-linalg.logdet(sym(z.reshape(self.shape)))]), lambda: self.gradient(z)

    def gradient(self, z: Array) -> Array:
        return -self._inverse(z).ravel()

    def curvature(self, z: Array) -> Array:
        return outer(self._inverse(z).diagonal()).ravel()

    def hessian(self, z: Array) -> Callable[[Array], Array]:
        inverse = self._inverse(z)
        return lambda change: sym(inverse @ change.reshape(self.shape) @ inverse).ravel()


def read(e: cp.Expression, reader: Reader) -> Rows:
    rows = reader.read(e.args[0])
    if type(e).__name__ == "log1p":
        rows = rows._replace(offset=rows.offset + 1)
    return reader.add(NegativeLog(np.ones(e.size, dtype=int)), rows, e.shape).scaled(-1.0)


def read_determinant(e: cp.Expression, reader: Reader) -> Rows:
    rows = reader.read(e.args[0])
    return reader.add(NegativeLogDeterminant(rows.shape), rows, e.shape).scaled(-1.0)


READERS = {"log": read, "log_det": read_determinant}
