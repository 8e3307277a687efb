"""The splits for the linear part of a compiled cost, and for a cost that is zero."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.numerics.linalg import Array, diagonal, inner, rounding, tall
from convexgraph.splits.base import Conic, Direct, Parts, Split

if TYPE_CHECKING:
    import cvxpy as cp


class Tilt(Direct):
    """The linear term λ(⟨C, Θ⟩ + constant), whose only multiplier is λC."""

    def __init__(self, C: Array, constant: float) -> None:
        self.C = C
        self.constant = constant
        self.homogeneous = constant == 0
        self.free_diagonal = not diagonal(C).any()

    def least(self) -> float:
        return -np.inf if self.C.any() else self.lam[0] * self.constant

    def prox(self, v: Array, step: Array) -> Array:
        return v - self.lam[0] * step * self.C

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        return self.lam[0] * (inner(self.C, theta) + self.constant), {}

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        error = rounding(theta.size) * inner(np.abs(self.C), np.abs(theta))
        return self.lam[0] * self.C, self.lam[0] * (error - self.constant)

    def conjugate(self, z: Array, u: Array) -> float:
        return -self.lam[0] * self.constant

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        return Conic([cp.sum(cp.multiply(tall(self.C), theta)) + self.constant], [])


class NoCost(Split):
    """A placeholder for a cost that compiled to nothing, so that the cost is still checked."""

    @property
    def idle(self) -> bool:
        return True

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        return 0.0, {}

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        return Conic([], [])
