"""Repair a compiled term's multiplier, so that it gives a finite lower bound.

The bound minimises the Lagrangian (Lᵀu + c)ᵀx + bᵀu − Σ h_k*(u_k) over x. For a variable that the
loss does not hold, that minimum is −∞ unless its entry of Lᵀu + c is zero. So u must lie on the
plane that these equations define, and also in the domain of each conjugate h_k*.

We project on the plane and on the domains in turn, until the equations hold to rounding. Entries
that z pins are moved least, because moving one loosens the bound to first order. A smooth atom's
multiplier moves along its Hessian, as its gradient would under a Newton step, and so stays in its
domain. If the projections stall, we stay on the plane and shrink u, since most domains hold a ball
around zero.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from convexgraph.numerics.anderson import fixed_point
from convexgraph.numerics.linalg import EPSILON, Array, conjugate_gradient, rounding
from convexgraph.numerics.normal_equations import Coupled, NormalEquations
from convexgraph.splits.composite.smooth import Expansion, is_smooth
from convexgraph.splits.composite.stack import Stack, Units

PROJECTION_ROUNDS = 200  # The most rounds of projections, before shrinking is tried.
ALLOWED_MISS = 1e-13  # The share of its terms' sizes by which an equation may miss zero.
REACH = 10  # The bound allows for that miss at variables up to this many times the largest row.
# A "mobility" is an inverse weight in the projections: how readily an entry moves.
PINNED_MOBILITY = 1e-5  # That of a pinned entry of u, relative to the other entries.
FREE_MOBILITY = 1e12  # That of Θ's multiplier under a penalty, where the loss accepts any value.
HELD_MOBILITY = 1e-4  # That of Θ's multiplier under a user's loss, where penalties must supply it.
STILL_MOBILITY = 1e-6  # The same under a smooth loss, whose own multiplier can do all the moving.
STUCK_MOBILITY = 1e-9  # The same in an entry for which no penalty can give anything.
FLAT_MOBILITY = 1e-9  # That of a smooth atom's entry where it is flat, relative to its others.
SAMPLE = 1000  # The number of entries from which a typical one is taken.
REDUCTION = 1e-5  # The fall of the residual that ends conjugate gradients within one projection.
MOST_STEPS = 300  # The most steps that they take.
REFINEMENTS = 3  # Repeated solves of one projection, which remove the error of its ridge.
SHRINK_FRACTIONS = np.geomspace(1e-11, 1e-1, 21)  # By which u is shrunk, tried smallest first.


class Others(NamedTuple):
    """What the penalties can do for a stack that is the loss. Each array has Θ's flat entries."""

    nearby: Callable[[Array], Array]  # From a wanted sum of multipliers to one that they can give.
    first: Callable[[Array], Array]  # The same, for the start of a repair.
    free: Array  # Marks the entries in which they can give any nearby value, at no cost.
    stuck: Array  # Marks those in which they can give no other value.
    size: float  # Θ's largest entry, in its units.


class Balance:
    """One repair of the multiplier u of λ times a stack, at the point z.

    If the stack is a penalty, only its own variables are free, and the *state* that is repaired is
    u. If it is the loss, Θ is free too, and the state is u followed by the sum of the multipliers
    of the `others`.
    """

    def __init__(
        self, stack: Stack, lam: float, units: Units, z: Array, others: Others | None = None
    ) -> None:
        self.stack = stack
        self.lam = lam
        self.units = units
        self.z = z
        self.others = others
        self.rows = len(z)
        self.entries = stack.entries
        self.cost = lam * stack.cost
        self.unit = np.sqrt(units.variance)
        self.expansion = Expansion(stack, lam, z)
        self.mobility = units.weights.copy()
        for block in stack.blocks:
            at = block.rows
            curvature = self.expansion.curvature[at]
            if block.atom.is_smooth and 0 < curvature.mean() < np.inf:
                self.mobility[at] = curvature + FLAT_MOBILITY * np.median(
                    curvature[curvature > 0][:SAMPLE]
                )
            else:
                pinned = block.atom.pinned(self.expansion.image[at])
                self.mobility[at] *= np.where(pinned, PINNED_MOBILITY, 1.0)
        self.column_mobility = self._of_columns() / units.variance

    def _of_columns(self) -> Array:
        """Return how readily each column's equation gives way. An own variable's hardly does."""
        mobility = np.zeros(len(self.cost))
        of_theta = mobility[: self.entries]
        if self.others is None:
            of_theta[:] = FREE_MOBILITY
        elif is_smooth(self.stack):
            # A loss can be flat in some directions, as log_sum_exp is along a common shift. Without
            # any mobility there, the rounding in the miss would ask for a huge shift.
            mobility[:] = STUCK_MOBILITY
            of_theta[~self.others.stuck] = STILL_MOBILITY
        else:
            of_theta[:] = HELD_MOBILITY
        if self.others is not None:
            of_theta[self.others.free] = FREE_MOBILITY
        return mobility

    def repaired(self, u: Array) -> tuple[Array, float] | None:
        """Return the repaired state and a bound on the conjugate, or None if the repair fails."""
        stack = self.stack
        rows = self.rows
        state = self._clipped(u)
        if self.others is not None:
            pull = (stack.transposed @ state + self.cost)[: self.entries]
            state = np.append(state, self.others.first(-pull))
        terms = (stack.sizes.T @ np.abs(state[:rows]) + np.abs(self.cost)) * self.unit
        # A loss on the rows sums over all of them in each equation, and rounding grows with that.
        share = max(ALLOWED_MISS, EPSILON * rows / stack.shape[-1])
        self.allowed = share * (terms + terms.max() / REACH)
        self.last = state
        if not self._holds(state):
            norm = 1 / np.append(self.mobility, self.column_mobility[: len(state) - rows])
            found = fixed_point(self._step, state, norm, PROJECTION_ROUNDS)
            if found is None:
                found = self._shrunk(self.last)
            if found is None:
                return None
            state = found
        # The Lagrangian still has the slope `miss` in x, which can lower it by |miss|·|x|.
        largest = np.abs(self.z * np.sqrt(self.units.weights)).max()
        largest = max(largest, self.others.size if self.others else 0.0)
        error = REACH * largest * np.abs(self._miss(state)) @ self.unit
        return state, conjugate(stack, self.lam, state[:rows]) + float(error)

    def _miss(self, state: Array) -> Array:
        """Return the residual of each column's equation, which is zero on the plane."""
        residual = self.stack.transposed @ state[: self.rows] + self.cost
        if self.others is None:
            residual[: self.entries] = 0.0
        else:
            residual[: self.entries] += state[self.rows :]
        return residual

    def _holds(self, state: Array) -> bool:
        return bool((np.abs(self._miss(state)) * self.unit <= self.allowed).all())

    def _moved(self, shift: Array) -> Array:
        """Return the change of u that a shift of x causes."""
        return self.expansion.hessian_times(self.stack.L @ shift, self.mobility)

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        """The map from a miss to the shift that removes it."""
        system = self.stack.system
        weights = self.column_mobility, self.mobility
        if self.expansion.is_diagonal:
            return system.factored("balance", *weights)
        if isinstance(system, NormalEquations):
            weigh = partial(self.expansion.hessian_times, diagonal=self.mobility)
            solve = system.factored("balance", *weights, Coupled(weigh, self.stack.coupled_labels))
        else:
            solve = system.factored("balance", *weights)

        def multiply(shift: Array) -> Array:
            return self.column_mobility * shift + self.stack.transposed @ self._moved(shift)

        return lambda miss: conjugate_gradient(multiply, solve, miss, REDUCTION, MOST_STEPS)

    def _on_plane(self, state: Array) -> Array:
        """Project on the plane, by weighted least squares."""
        u = state[: self.rows] - self._moved(self._solve(self._miss(state)))
        if self.others is None:
            return u
        return np.append(u, -(self.stack.transposed @ u + self.cost)[: self.entries])

    def _in_domain(self, state: Array) -> Array:
        """Project on the domains of the conjugates."""
        state = state.copy()
        for block in self.stack.blocks:
            at = block.rows
            state[at] = block.atom.nearest(
                state[at], 1 / self.mobility[at], self.lam * block.weights
            )
        if self.others is not None:
            state[self.rows :] = self.others.nearby(state[self.rows :])
        return state

    def _step(self, state: Array) -> tuple[Array, bool]:
        self.last = self._in_domain(self._on_plane(state))
        return self.last, self._holds(self.last)

    def _shrunk(self, state: Array) -> Array | None:
        """Project on the plane, and shrink towards zero until the state is in the domains too.

        If the plane passes through zero, shrinking stays on it.
        """
        if self.cost.any():  # The plane does not pass through zero.
            return None
        # Hold the other terms' multiplier still, and let every entry of u give way alike.
        of_theta = self.column_mobility.copy()
        if self.others is not None:
            of_theta[: self.entries] *= PINNED_MOBILITY
        solve = self.stack.system.factored("balance", of_theta, self.units.weights)
        state = state.copy()
        for _ in range(REFINEMENTS):
            state[: self.rows] -= self.units.weights * (self.stack.L @ solve(self._miss(state)))
        trials = (self._in_domain((1 - share) * state) for share in SHRINK_FRACTIONS)
        return next(filter(self._holds, trials), None)

    def _clipped(self, u: Array) -> Array:
        """Clip each block's multiplier to its domain, from the outermost atoms inward.

        The column t of a nested atom has the equation "what its readers charge for t, less the
        atom's weight, is zero". Once the readers are clipped, we solve that for the weight.
        """
        stack = self.stack
        u = u.copy()
        step = 1 / self.units.weights
        for block in sorted(reversed(stack.blocks), key=lambda block: block.defines is not None):
            at = block.rows
            if block.defines is not None:
                charged = (stack.transposed @ u + self.cost)[block.defines]
                u[at.stop - len(block.defines) : at.stop] -= charged
            u[at] = block.atom.clip(u[at], step[at], self.lam * block.weights)
        return u


def conjugate(stack: Stack, lam: float, u: Array) -> float:
    """Return Σ h_k*(u_k) − ⟨b, u⟩, rounded up. It is the conjugate of z ↦ Σ h_k(z_k + b_k)."""
    values = [block.atom.conjugate(u[block.rows], lam * block.weights) for block in stack.blocks]
    shifts = u * stack.offset
    sizes = sum(map(abs, values)) + np.abs(shifts).sum()
    return float(sum(values) - shifts.sum() + rounding(len(u)) * sizes)
