"""The split for a user's own loss, which is compiled into a stack as a penalty is."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array, off, rounding, sym
from convexgraph.numerics.operators import written_out
from convexgraph.splits.base import Parts, Proximal
from convexgraph.splits.capabilities import Absorbing
from convexgraph.splits.composite.balance import Balance, Others
from convexgraph.splits.composite.centring import Centring
from convexgraph.splits.composite.kinks import Kinks
from convexgraph.splits.composite.smooth import Expansion, is_smooth
from convexgraph.splits.composite.split import WithVariables
from convexgraph.splits.composite.stack import Stack
from convexgraph.splits.mapped import Mapped

ROOM = 2  # An entry has room if its multiplier can move by this many times the largest mismatch.
RUNAWAY = 1e8  # A Θ this many times larger than what the loss sees of it gets no bound.
STUCK_SHARE = 1e-3  # It is stuck if it can move by only this share of that.


class Multiplier(NamedTuple):
    """One penalty's z and u, the Y that its `dual` makes of them, and the conjugate there."""

    split: Proximal
    z: Array
    u: Array
    Y: Array
    conjugate: float

    def with_more(self, theta: Array, extra: Array) -> tuple[Array, float]:
        """Add as much of `extra` to Y as is easy, and return that with its conjugate."""
        split = self.split
        if isinstance(split, Absorbing):
            return split.absorb(self.Y, self.conjugate, extra)
        if isinstance(split, Mapped) and (coverage := split.coverage) is not None:
            shares = np.divide(extra, coverage, out=np.zeros_like(extra), where=coverage > 0)
            return split.dual(theta, self.z, self.u + split.lift(shares))
        return self.Y, self.conjugate


class WholeLoss(WithVariables):
    """A stack that is the model's loss, plus a constant.

    The model's loss function is then `Flat`. So in the Lagrangian, Θ is a free variable like the
    stack's own, and the multipliers of all the terms must cancel exactly.
    """

    lam = (1.0,)

    def __init__(self, stack: Stack, metric: Array, constant: float) -> None:
        super().__init__(stack, metric)
        self.constant = constant

    def with_units(self, metric: Array, factor: float) -> Self:
        """Return the same loss under another metric, in which Θ is larger by this factor."""
        changed = self.at(self.lam)
        changed.metric = metric
        changed.stack = copy.copy(self.stack)  # This keeps what it has cached.
        vars(changed.stack)["unit"] = factor * self.stack.unit
        return changed

    def counts_pairs_twice(self) -> bool:
        """Tell whether θ_jk and θ_kj enter separate terms, as in a regression for each variable."""
        stack = self.stack
        summed = stack.of_terms([block for block in stack.blocks if not block.atom.is_set])
        labels = summed.components(ignored=np.arange(len(stack.cost)) >= stack.entries)
        labels = labels[: stack.entries].reshape(stack.shape)
        is_read = off(
            (summed.T @ np.ones(summed.shape[0]))[: stack.entries].reshape(stack.shape) > 0
        )
        twice = is_read & is_read.T & (labels != labels.T)
        return bool(2 * twice.sum() > (is_read | is_read.T).sum())

    def edge_curvature(self, theta: Array, parts: Parts) -> Array | None:
        """Return a smooth loss's curvature in each entry, when the intercepts follow it."""
        stack = self.stack
        if not is_smooth(stack):
            return None
        expansion = Expansion(stack, 1.0, stack.L @ stack.vector(theta, parts))
        return Centring(stack, self.units, expansion.curvature, free_diagonal=True).left

    def least(self) -> float:
        return super().least() + self.strength * self.constant

    def equalities(self) -> sparse.csr_array | None:
        rows = self.stack.equalities
        return written_out(self.stack.L[rows]) if rows.any() else None

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        """Return the multiplier's image, without a bound. The bound comes from `bound`."""
        pull = self.stack.transposed @ u + self.stack.cost
        return sym(pull[: theta.size].reshape(theta.shape)), np.inf

    def as_penalty(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        """Return a multiplier and its conjugate as for a penalty, for use where Θ is held fixed."""
        Y, conjugate = super().dual(theta, z, u)
        return Y + sym(self.stack.cost[: theta.size].reshape(Y.shape)), conjugate - self.constant

    def kinks(self, z: Array) -> Kinks:
        """A residual that is zero, as in a quantile loss, is no structure of Θ and is left out."""
        stack = self.stack
        is_sum = stack.has_products | (np.diff(stack.plain.indptr) > 2)
        return Kinks(stack, z, ignored=is_sum & ~stack.equalities)

    def priced(self, x: Array) -> tuple[float, Parts]:
        value, parts = super().priced(x)
        return value + self.strength * self.constant, parts

    def bound(
        self, theta: Array, z: Array, u: Array, penalties: Sequence[Multiplier]
    ) -> tuple[float, list[Array]]:
        """Return a lower bound on the optimum, and the penalties' multipliers as it has used them.

        Once `Balance` has made the multipliers cancel, the Lagrangian does not depend on x. Its
        value is the constant less all the conjugates.
        """
        # Θ can be far out in a direction that the loss does not see, where a penalty's logarithm
        # still falls. Its multiplier is then below rounding, and would pass for zero.
        size = float(np.abs(theta * np.sqrt(self.metric)).max())
        if size > RUNAWAY * max(np.abs(z * np.sqrt(self.units.weights)).max(), 1.0):
            return -np.inf, []
        total = sum((each.Y for each in penalties), np.zeros_like(theta))

        def absorbed(wanted: Array) -> tuple[Array, float, list[Array]]:
            """Return a sum that the penalties can give, their conjugates, and each one's share.

            Θ is symmetric, so the antisymmetric part has no effect and can stay as it is.
            """
            G = wanted.reshape(theta.shape)
            mismatch = sym(G) - total
            conjugates = 0.0
            shares = []
            for each in penalties:
                taken, value = each.with_more(theta, mismatch)
                mismatch = mismatch - (taken - each.Y)
                conjugates += value + rounding(G.size) * abs(value)
                shares.append(taken)
            return (G - mismatch).ravel(), conjugates, shares

        def nearby(wanted: Array) -> Array:
            return absorbed(wanted)[0]

        # A penalty's multiplier is pinned where Θ is not zero. Moving it there loosens the bound to
        # first order, where moving that of a smooth loss does so only to second order.
        is_pinned = (theta != 0) & is_smooth(self.stack)

        def first(wanted: Array) -> Array:
            G = wanted.reshape(theta.shape)
            return nearby(G - is_pinned * (sym(G) - total))

        # The repair is quickest if it can ignore the entries in which the penalties have room.
        pull = (self.stack.transposed @ u + self.stack.cost)[: theta.size]
        wanted = sym(-pull.reshape(theta.shape)).ravel()
        unit = np.sqrt(self.metric).ravel()
        reach = ROOM * np.abs((first(wanted) - wanted) / unit).max() * unit
        above = nearby(wanted + reach)
        below = nearby(wanted - reach)
        has_room = (above - below > (2 - 1 / ROOM) * reach) & ~is_pinned.ravel()
        is_stuck = np.abs(above - below) < STUCK_SHARE * reach
        attempts = [has_room, np.zeros_like(has_room)] if has_room.any() else [has_room]
        for free in attempts:
            others = Others(nearby, first, free, is_stuck, size)
            repaired = Balance(self.stack, 1.0, self.units, z, others).repaired(u)
            if repaired is not None:
                state, conjugate = repaired
                error = rounding(len(u)) * (
                    abs(self.constant) + np.abs(state[: len(u)]) @ np.abs(z)
                )
                _, conjugates, shares = absorbed(state[len(u) :])
                return self.constant - conjugate - error - conjugates, shares
        return -np.inf, []
