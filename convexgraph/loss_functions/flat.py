"""The loss function that stands in for a user's own loss, which is compiled into a split."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.loss_functions.base import LossFunction, Multipliers
from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    import cvxpy as cp


class Flat(LossFunction):
    """The loss that is zero at every symmetric matrix. It only gives the solvers their units."""

    title = "CustomLoss"

    def __init__(self, diagonal: Array, size: float) -> None:
        self.diagonal = diagonal
        self.size = size
        self.shape = (len(diagonal),) * 2

    def value(self, theta: Array) -> float:
        return 0.0

    def start(self) -> Array:
        return np.diag(self.diagonal)

    def weights(self, theta: Array) -> Array:
        return np.sqrt(self.size / len(theta)) / self.diagonal

    def proximal(self, weights: Array) -> Callable[[Array], Array]:
        return lambda M: M

    def bound(self, multipliers: Multipliers, theta: Array) -> float:
        return -np.inf  # The multipliers must cancel exactly, which `WholeLoss.bound` sees to.

    def conic(
        self, scaled: cp.Expression, unit: Array
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        return 0.0, []
