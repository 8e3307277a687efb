"""The split that fuses the matrices of several classes along the edges of any graph."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array, components, inner, soft, sym
from convexgraph.numerics.pattern import Pattern, untied
from convexgraph.splits.base import Conic, Coupled, Linear, Parts, Projection
from convexgraph.splits.capabilities import Saturating, Vanishing

if TYPE_CHECKING:
    import cvxpy as cp


class Neighbours(Linear, Coupled, Vanishing, Saturating):
    """The penalty λ Σ_e w_e·‖Θ_a − Θ_b‖₁ over the edges e = (a, b). z stacks the differences."""

    def __init__(self, shape: tuple[int, ...], first: Array, second: Array, weights: Array) -> None:
        self.shape = shape
        self.first = first
        self.second = second
        self.weights = weights[:, None, None]
        eye = sparse.eye_array(shape[0], format="csr")
        self.incidence = sparse.csr_array(eye[first] - eye[second])

    def size(self, entries: int) -> int:
        return entries + len(self.first) * entries // self.shape[0]

    def lift(self, theta: Array) -> Array:
        return theta[self.first] - theta[self.second]

    def adjoint(self, u: Array) -> Array:
        return (self.incidence.T @ u.reshape(len(u), -1)).reshape(self.shape)

    def weigh(self, metric: Array) -> Array:
        return metric[self.first] / 2

    def prox(self, v: Array, step: Array) -> Array:
        return soft(v, self.lam[0] * self.weights * step)

    def projector(self, metric: Array, weights: Array) -> Projection:
        """Return the projection, which solves with I plus a multiple of the graph's Laplacian.

        All the matrices have the same metric, so one small system serves every entry.
        """
        from scipy.sparse.linalg import splu

        ratio = weights.flat[0] / metric.flat[0]
        count = len(metric)
        system = sparse.eye_array(count) + ratio * self.incidence.T @ self.incidence
        solve = splu(sparse.csc_matrix(system)).solve

        def project(theta: Array, z: Array) -> tuple[Array, Array]:
            pull = ratio * self.adjoint(z - self.lift(theta))
            theta = theta + solve(pull.reshape(count, -1)).reshape(self.shape)
            return theta, self.lift(theta)

        return project

    def pattern(self, z: Array) -> Pattern:
        own = untied(self.shape)
        merged = components(own.max() + 1, own[self.first][z == 0], own[self.second][z == 0])
        return Pattern(ties=merged[own])

    def limit(self, p: int) -> Pattern:
        return self.pattern(np.zeros((len(self.first), p, p)))

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        return self.lam[0] * inner(self.weights, np.abs(self.lift(theta)).sum(axis=(1, 2))), {}

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        radii = self.lam[0] * self.weights
        return self.adjoint(np.clip(sym(u), -radii, radii)), 0.0

    def ceiling(self, G: Array, which: int) -> float:
        return float(np.abs(G).sum(axis=0).max() / (2 * self.weights.mean()))

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        size = unit[self.first].reshape(len(self.first), -1)
        scaled = cp.Variable(size.shape)
        shape = (-1, *self.shape[1:])
        differences = self.incidence @ cp.reshape(theta, (self.shape[0], -1), order="C")
        link = cp.multiply(1 / size, differences) == scaled

        def read(_: object) -> tuple[Array, Array]:
            z = (size * scaled.value).reshape(shape)
            return sym(z), sym((link.dual_value / size).reshape(shape))

        return Conic([cp.sum(cp.multiply(self.weights[:, 0] * size, cp.abs(scaled)))], [link], read)
