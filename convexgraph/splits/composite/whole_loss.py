"""The split for a user's own loss, which is compiled into a stack as a penalty is."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array, rounding, sym
from convexgraph.splits.base import Parts, Split
from convexgraph.splits.capabilities import Absorbing
from convexgraph.splits.composite.balance import Balance
from convexgraph.splits.composite.split import WithVariables
from convexgraph.splits.composite.stack import Stack


class WholeLoss(WithVariables):
    """A stack that is the model's loss, plus a constant.

    The model's loss function is then `Flat`. So in the Lagrangian, Θ is a free variable like the
    stack's own, and the multipliers of all the terms must cancel exactly.
    """

    lam = (1.0,)

    def __init__(self, stack: Stack, metric: Array, constant: float) -> None:
        super().__init__(stack, metric)
        self.constant = constant

    def least(self) -> float:
        return super().least() + self.strength * self.constant

    def equalities(self) -> sparse.csr_array | None:
        return self.stack.L[self.stack.equalities] if self.stack.equalities.any() else None

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        """Return the multiplier's image, without a bound. The bound comes from `bound`."""
        pull = self.stack.transposed @ u + self.stack.cost
        return sym(pull[: theta.size].reshape(theta.shape)), np.inf

    def as_penalty(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        """Return a multiplier and its conjugate as for a penalty, for use where Θ is held fixed."""
        Y, conjugate = super().dual(theta, z, u)
        return Y + sym(self.stack.cost[: theta.size].reshape(Y.shape)), conjugate - self.constant

    def priced(self, x: Array) -> tuple[float, Parts]:
        value, parts = super().priced(x)
        return value + self.strength * self.constant, parts

    def bound(self, z: Array, u: Array, others: Sequence[tuple[Split, Array, float]]) -> float:
        """Return a lower bound on the optimum, given each penalty's multiplier and conjugate.

        Once `Balance` has made the multipliers cancel, the Lagrangian does not depend on x. Its
        value is the constant less all the conjugates.
        """
        shape = self.metric.shape

        def absorbed(G: Array) -> tuple[Array, float]:
            """Return a multiplier near G that the penalties can give, and their conjugates.

            Θ is symmetric, so G's antisymmetric part has no effect and can stay as it is.
            """
            mismatch = sym(G) - sum(Y for _, Y, _ in others)
            conjugates = 0.0
            for split, Y, value in others:
                if isinstance(split, Absorbing):
                    taken, value = split.absorb(Y, value, mismatch)
                    mismatch = mismatch - (taken - Y)
                conjugates += value + rounding(G.size) * abs(value)
            return G - mismatch, conjugates

        def opposite(G: Array) -> Array:
            return absorbed(G.reshape(shape))[0].ravel()

        repaired = Balance(self.stack, 1.0, self.units, z, opposite).repaired(u)
        if repaired is None:
            return -np.inf
        state, conjugate = repaired
        return self.constant - conjugate - absorbed(state[len(u) :].reshape(shape))[1]
