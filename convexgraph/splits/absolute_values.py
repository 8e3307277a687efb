"""The weighted sum of absolute values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, off, soft
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Conic, Parts
from convexgraph.splits.capabilities import (
    Absorbing,
    Boxed,
    Roomy,
    Saturating,
    Screenable,
    Vanishing,
    linked_components,
)

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.loss_functions.base import OfCovariance


class AbsoluteValues(Boxed, Screenable, Roomy, Absorbing, Vanishing, Saturating):
    """λ Σ w_jk·|θ_jk|. Equal weights stay a scalar, which spares a large problem a matrix."""

    screened_from = 200  # Below this, the graphical lasso passes over the zeros more quickly.

    def __init__(self, weights: Array | float, diagonal: Array | float) -> None:
        self.weights = weights
        self.diagonal = diagonal
        self.free_diagonal = not (diagonal.any() if isinstance(diagonal, np.ndarray) else diagonal)

    def matrix(self, p: int) -> Array:
        """Return all the weights."""
        W = np.empty((p, p))
        W[:] = self.weights
        W.flat[:: p + 1] = self.diagonal
        return W

    def box(self) -> tuple[Array | float, Array | float]:
        return self.room(), self.lam[0] * self.diagonal

    def prox(self, v: Array, step: Array) -> Array:
        z = soft(v, self.room() * step)
        if isinstance(self.diagonal, np.ndarray) or self.diagonal:
            np.fill_diagonal(z, soft(v.diagonal(), self.lam[0] * self.diagonal * step.diagonal()))
        else:
            z.flat[:: len(z) + 1] = v.diagonal()
        return z

    def pattern(self, z: Array) -> Pattern:
        return Pattern(zeros=z == 0)

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        return self.lam[0] * _weighted_sum(theta, self.weights, self.diagonal), {}

    def limit(self, p: int) -> Pattern:
        return Pattern(zeros=self.matrix(p) > 0)

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        return _clipped(u, *self.box(), np.empty(u.shape)), 0.0

    def absorb(self, Y: Array, conjugate: float, extra: Array) -> tuple[Array, float]:
        return self.dual(Y, Y, Y + extra)

    def room(self) -> Array | float:
        return self.lam[0] * self.weights

    def components(self, loss: OfCovariance) -> Array:
        radius = self.room()
        if isinstance(radius, np.ndarray):
            return linked_components(np.abs(loss.isolating()) > radius)
        return loss.components(radius)

    def on_variables(self, chosen: Array) -> Self:
        part = self.at(self.lam)
        if isinstance(self.weights, np.ndarray) and isinstance(self.diagonal, np.ndarray):
            part.weights = self.weights[np.ix_(chosen, chosen)]
            part.diagonal = self.diagonal[chosen]
        return part

    def ceiling(self, G: Array, which: int) -> float:
        W = off(self.matrix(len(G)))
        return float(np.max(np.abs(G[W > 0]) / W[W > 0], initial=0.0))

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        size = cp.abs(cp.multiply(1 / unit, theta))
        return Conic([cp.sum(cp.multiply(self.matrix(len(unit)) * unit, size))], [])


@kernel
def _weighted_sum(theta: Array, weights: Array | float, diagonal: Array | float) -> float:
    p = len(theta)
    W = np.broadcast_to(np.asarray(weights), (p, p))
    d = np.broadcast_to(np.asarray(diagonal), (p,))
    total = 0.0
    for j in range(p):
        row = d[j] * abs(theta[j, j])
        for k in range(p):
            row += W[j, k] * abs(theta[j, k]) if k != j else 0.0
        total += row
    return total


@kernel
def _clipped(u: Array, radii: Array | float, diagonal: Array | float, Y: Array) -> Array:
    p = len(u)
    R = np.broadcast_to(np.asarray(radii), (p, p))
    d = np.broadcast_to(np.asarray(diagonal), (p,))
    for j in range(p):
        for k in range(p):
            Y[j, k] = min(max(u[j, k], -R[j, k]), R[j, k])
        Y[j, j] = min(max(u[j, j], -d[j]), d[j])
    return Y
