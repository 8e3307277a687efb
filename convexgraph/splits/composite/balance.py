"""Repair a multiplier until it gives a bound, where some variables are free.

Minimising the Lagrangian over a free variable gives −∞, unless that variable's entry of Lᵀu + c is
zero. So u must lie on that plane and in each atom's domain. Project on the two in turn, until
what is left is rounding. An entry that its z pins is moved least, which keeps the bound tight.
Where that stalls, stay on the plane and shrink u, since most domains hold a ball around zero.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from convexgraph.numerics.anderson import fixed_point
from convexgraph.numerics.linalg import Array, rounding
from convexgraph.splits.composite.stack import Stack, Units

ROUNDS = 200
RESIDUAL = 1e-13  # The share of its terms' sizes by which an equation may miss zero.
REACH = 10  # We allow for that miss at variables up to this many times the largest present row.
PINNED = 1e-5  # The weight of a pinned entry's change, against the others'.
# The same for Θ's multiplier, under a penalty and under a loss.
FREE = 1e12
RELUCTANT = 1e-4
REFINEMENTS = 3
SHRINKAGE = np.geomspace(1e-11, 1e-1, 21)


class Balance:
    """One repair. Its state is u, followed by the other terms' multiplier if Θ is free too.

    `opposite` then returns the nearest multiplier that those terms can give.
    """

    def __init__(
        self,
        stack: Stack,
        lam: float,
        units: Units,
        z: Array,
        opposite: Callable[[Array], Array] | None = None,
    ) -> None:
        self.stack = stack
        self.lam = lam
        self.units = units
        self.z = z
        self.opposite = opposite
        self.rows = len(z)
        self.entries = stack.entries
        self.cost = lam * stack.cost
        self.unit = np.sqrt(units.variance)
        self.slack = units.weights.copy()
        self.outer_slack = np.zeros(len(self.cost))
        for block in stack.blocks:
            pinned = block.atom.pinned(z[block.rows] + stack.offset[block.rows])
            self.slack[block.rows] *= np.where(pinned, PINNED, 1.0)
        outer = FREE if opposite is None else RELUCTANT
        self.outer_slack[: self.entries] = outer / units.variance[: self.entries]

    def repaired(self, u: Array) -> tuple[Array, float] | None:
        """Return the state and the sum of the atoms' conjugates, rounded up. None is a failure."""
        stack = self.stack
        rows = self.rows
        state = self._from_the_top(u)
        if self.opposite is not None:
            pull = (stack.transposed @ state + self.cost)[: self.entries]
            state = np.append(state, self.opposite(-pull))
        terms = (stack.sizes.T @ np.abs(state[:rows]) + np.abs(self.cost)) * self.unit
        self.allowed = RESIDUAL * (terms + terms.max() / REACH)
        self.last = state
        if not self._holds(state):
            norm = 1 / np.append(self.slack, self.outer_slack[: len(state) - rows])
            found = fixed_point(self._step, state, norm, ROUNDS)
            if (found := self._shrunk(self.last) if found is None else found) is None:
                return None
            state = found
        largest = np.abs(self.z * np.sqrt(self.units.weights)).max()
        error = REACH * largest * np.abs(self._miss(state)) @ self.unit
        return state, conjugate(stack, self.lam, state[:rows]) + error

    def _miss(self, state: Array) -> Array:
        residual = self.stack.transposed_times(state[: self.rows]) + self.cost
        if self.opposite is None:
            residual[: self.entries] = 0.0
        else:
            residual[: self.entries] += state[self.rows :]
        return residual

    def _holds(self, state: Array) -> bool:
        return bool((np.abs(self._miss(state)) * self.unit <= self.allowed).all())

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        return self.stack.system.factored("balance", self.outer_slack, self.slack)

    def _on_plane(self, state: Array) -> Array:
        shift = self._solve(self._miss(state))
        outer = (self.outer_slack * shift)[: len(state) - self.rows]
        return state - np.append(self.slack * self.stack.times(shift), outer)

    def _in_domain(self, state: Array) -> Array:
        state = state.copy()
        for block in self.stack.blocks:
            at = block.rows
            state[at] = block.atom.nearest(state[at], 1 / self.slack[at], self.lam * block.weights)
        if self.opposite is not None:
            state[self.rows :] = self.opposite(state[self.rows :])
        return state

    def _step(self, state: Array) -> tuple[Array, bool]:
        self.last = self._in_domain(self._on_plane(state))
        return self.last, self._holds(self.last)

    def _shrunk(self, state: Array) -> Array | None:
        if self.cost.any():  # The plane does not pass through zero.
            return None
        # Hold the other terms' multiplier still, and let every entry of u give way alike.
        outer = self.outer_slack.copy()
        if self.opposite is not None:
            outer[: self.entries] *= PINNED
        solve = self.stack.system.factored("balance", outer, self.units.weights)
        state = state.copy()
        for _ in range(REFINEMENTS):
            state[: self.rows] -= self.units.weights * self.stack.times(solve(self._miss(state)))
        trials = (self._in_domain((1 - share) * state) for share in SHRINKAGE)
        return next(filter(self._holds, trials), None)

    def _from_the_top(self, u: Array) -> Array:
        """Clip each block. A nested atom's weight is what its users charge, so they go first."""
        stack = self.stack
        u = u.copy()
        step = 1 / self.units.weights
        for block in sorted(reversed(stack.blocks), key=lambda block: block.defines is not None):
            at = block.rows
            if block.defines is not None:
                charged = stack.transposed[block.defines] @ u + self.cost[block.defines]
                u[at.stop - len(block.defines) : at.stop] -= charged
            u[at] = block.atom.clip(u[at], step[at], self.lam * block.weights)
        return u


def conjugate(stack: Stack, lam: float, u: Array) -> float:
    """Return Σ h_k*(u_k) − ⟨b, u⟩, rounded up."""
    values = [block.atom.conjugate(u[block.rows], lam * block.weights) for block in stack.blocks]
    shifts = u * stack.offset
    sizes = sum(map(abs, values)) + np.abs(shifts).sum()
    return float(sum(values) - shifts.sum() + rounding(len(u)) * sizes)
