"""A loss function that holds Θ in place, to minimise a penalty over its own variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.loss_functions.base import LossFunction, Multipliers, total
from convexgraph.numerics.linalg import Array, inner

if TYPE_CHECKING:
    import cvxpy as cp


class Pinned(LossFunction):
    """The loss that is zero at one matrix, and infinite elsewhere. It borrows `loss`'s units."""

    def __init__(self, loss: LossFunction, theta: Array) -> None:
        self.shape = loss.shape
        self.size = loss.size
        self.theta = theta
        self.own_weights = loss.weights(theta)

    def value(self, theta: Array) -> float:
        return 0.0 if np.array_equal(theta, self.theta) else np.inf

    def nearest(self, theta: Array) -> Array:
        return theta if self.value(theta) == 0 else self.theta

    def start(self) -> Array:
        return self.theta

    def weights(self, theta: Array) -> Array:
        return self.own_weights

    def proximal(self, weights: Array) -> Callable[[Array], Array]:
        return lambda M: self.theta

    def admissible(self, theta: Array) -> Iterator[Array]:
        yield self.theta

    def bound(self, multipliers: Multipliers, theta: Array) -> float:
        Y, conjugates = total(multipliers, theta)
        return inner(Y, self.theta) - conjugates

    def conic(
        self, scaled: cp.Expression, unit: Array
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        return 0.0, [scaled == self.theta / unit]
