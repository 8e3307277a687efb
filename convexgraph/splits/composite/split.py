"""The splits through which the solvers see a stack of atoms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array, inner, rounding, sym, symmetrize_each
from convexgraph.numerics.operators import written_out
from convexgraph.splits.base import Conic, Coupled, Lifted, Linear, Parts, Projection, Split
from convexgraph.splits.composite import balance
from convexgraph.splits.composite.balance import Balance
from convexgraph.splits.composite.kinks import Kinks
from convexgraph.splits.composite.recovery import Recovery, restored
from convexgraph.splits.composite.sets import Epigraph
from convexgraph.splits.composite.stack import Origin, Stack, Units, equality_block

if TYPE_CHECKING:
    import cvxpy as cp

EQUALITY_WEIGHT = 1e3  # The factor on an equality row's weight, which makes ADMM all but meet it.
GIVEN_SLACK = 1e-9  # The share by which a matrix from elsewhere may miss a constraint.
GIVEN_ROUNDS = 50  # The most rounds of projections to find own variables for such a matrix.


class Composite(Coupled):
    """A compiled term: λ times the least value of a stack over its own variables.

    z is Lx, without the offset. `metric` holds the typical weight of each entry of Θ.
    """

    users_code = True
    has_conic = False  # The conic solvers take the statement in `written`.

    def __init__(self, stack: Stack, metric: Array) -> None:
        self.stack = stack
        self.metric = metric
        self.homogeneous = not stack.offset.any() and all(b.atom.homogeneous for b in stack.blocks)

    @property
    def units(self) -> Units:
        return self.stack.lasting_units(self.metric)

    @property
    def strength(self) -> float:
        return self.lam[0] if self.lam else 1.0

    @property
    def is_unconstrained(self) -> bool:
        """Whether it has neither constraints nor own variables."""
        return not self.stack.has_own and not any(block.atom.is_set for block in self.stack.blocks)

    @property
    def has_unknowns(self) -> bool:
        """Whether its value at a given Θ takes a minimisation."""
        nested = sum(len(columns) for *_, columns in self.stack.definitions)
        return len(self.stack.cost) > self.metric.size + nested

    @property
    def idle(self) -> bool:
        return super().idle and all(block.origin is Origin.COST for block in self.stack.blocks)

    @property
    def is_like_lasso(self) -> bool:
        """Whether it only prices or bounds sums of |θ_jk|, so that edges vanish one by one."""
        stack = self.stack
        for block in stack.blocks:
            atom = block.atom.inner if isinstance(block.atom, Epigraph) else block.atom
            rows = slice(block.rows.start, block.rows.start + atom.size)
            is_long = stack.has_products[rows] | (np.diff(stack.plain.indptr)[rows] > 1)
            single = not (is_long.any() or stack.offset[rows].any())
            if atom.degree != 1 or not single or block.origin is Origin.CONSTRAINT:
                return False
        return not stack.has_own

    def size(self, entries: int) -> int:
        return entries + sum(self.stack.L.shape)

    def constraints(self) -> list[Split]:
        return [self] if self.written is None else self.written.constraints()

    def least(self) -> float:
        signed = self.stack.cost.any() or any(block.atom.signed for block in self.stack.blocks)
        return -np.inf if signed else 0.0

    def groups(self) -> Array:
        return np.concatenate(list(self.stack.segments()))

    def lift(self, theta: Array) -> Array:
        x = np.append(theta, np.zeros(len(self.stack.cost) - theta.size))
        return self.stack.L @ self.stack.completed(x)

    def weigh(self, metric: Array) -> Array:
        return self.stack.units(metric).weights

    def prox(self, v: Array, step: Array) -> Array:
        z = v + self.stack.offset
        for block in self.stack.blocks:
            at = block.rows
            z[at] = block.atom.prox(z[at], step[at], self.strength * block.weights)
        return z - self.stack.offset

    def projector(self, metric: Array, weights: Array) -> Projection:
        """Return the weighted projection on z = Lx, which also charges the linear cost cᵀx."""
        stack = self.stack
        entries = metric.size
        x = np.zeros(len(stack.cost))
        own = np.zeros(len(stack.cost))
        own[:entries] = metric.ravel()
        solve = stack.system.factored("project", own, weights)
        cost = self.strength * stack.cost

        def project(theta: Array, z: Array) -> tuple[Array, Array]:
            # Stepping from the last answer keeps the system's ridge from biasing the limit.
            x[:entries] = theta.ravel()
            x[:] += solve(stack.transposed @ (weights * (z - stack.L @ x)) - cost)
            return x[:entries].reshape(theta.shape), stack.L @ x

        return project

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        """Return Θ's part of Lᵀu after `Balance` has repaired u. A failed repair gives ∞."""
        stack = self.stack
        repaired = Balance(stack, self.strength, self.units, z).repaired(u)
        if repaired is None:
            return sym((stack.transposed @ u)[: theta.size].reshape(theta.shape)), np.inf
        u, conjugate = repaired
        Y = (stack.transposed @ u)[: theta.size]
        sizes = (stack.sizes.T @ np.abs(u))[: theta.size]
        error = rounding(theta.shape[-1]) * inner(sizes, np.abs(theta).ravel())
        return sym(Y.reshape(theta.shape)), conjugate + error

    def kinks(self, z: Array) -> Kinks:
        """Return the exact structure of a z from `prox`."""
        return Kinks(self.stack, z)

    def recovery(self, theta: Array, z: Array, keep_kinks: bool) -> Recovery:
        """Start a search for a feasible point near Θ that has z's structure."""
        return Recovery(self.kinks(z), self.units, theta, keep_kinks)

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        """Return the value with Θ held in place. The certificate lets Θ move, by `recovery`."""
        recovery = self.recovery(theta, z, keep_kinks=False)
        rounds = GIVEN_ROUNDS if self.stack.has_own else 0
        found = restored([recovery], theta, lambda _: theta, lambda _: True, rounds)
        x = recovery.finished(theta, recovery.x[theta.size :]) if found is None else found[1][0]
        if not recovery.holds(x, GIVEN_SLACK):
            return np.inf, self.stack.parts(x)
        return self.priced(x)

    def held(self, z: Array) -> list[Split]:
        """Return what a refit must keep: the structure of z, and the user's constraints."""
        kinks = self.kinks(z)
        kept: list[Split] = []
        stack = kinks.constraints()
        if stack is not None:
            constraints = composite(stack, self.metric)
            constraints.constraint = True
            constraints.source = self.source
            constraints.term = self.term
            constraints.written = self.written
            kept.append(constraints)
        F, f = kinks.equations
        return [*kept, Equations(F, f, self.metric)] if len(f) else kept

    def curvature(self, z: Array) -> sparse.sparray | None:
        """Return B with ∇²g = BᵀB over the smooth atoms. With own variables, return None."""
        stack = self.stack
        bends = np.zeros(len(z))
        for block in stack.blocks:
            at = block.rows
            bend = block.atom.curvature(z[at] + stack.offset[at])
            if bend is not None:
                bends[at] = self.strength * block.atom.spread(block.weights) * bend
        if stack.has_own or not bends.any():
            return None
        bent = bends > 0
        return sparse.diags_array(np.sqrt(bends[bent])) @ written_out(stack.L[bent])

    def priced(self, x: Array) -> tuple[float, Parts]:
        """Return the value and the parts at a completed x."""
        value = self.strength * self.stack.value(x) if self.strength else 0.0
        return value, self.stack.parts(x)

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        raise NotImplementedError("The conic solvers take the statement that was compiled.")


class OfTheta(Composite, Linear):
    """A compiled term without own variables, so that z is a linear function of Θ."""

    def adjoint(self, u: Array) -> Array:
        return symmetrize_each((self.stack.transposed @ u).reshape(self.metric.shape))

    def lift(self, theta: Array) -> Array:
        return self.stack.L @ theta.ravel()

    def conjugate(self, z: Array, u: Array) -> float:
        return 0.0 if self.homogeneous else balance.conjugate(self.stack, self.strength, u)


class WithVariables(Composite, Lifted):
    """A compiled term with own variables: the user's, or those of nested atoms."""

    def weigh(self, metric: Array) -> Array:
        return super().weigh(metric) * np.where(self.stack.equalities, EQUALITY_WEIGHT, 1.0)


class Equations(WithVariables):
    """The constraint that Fx + f = 0 for some own variables. It keeps a structure in a refit."""

    constraint = True
    has_conic = True

    def __init__(self, F: sparse.csr_array, f: Array, metric: Array) -> None:
        stack = Stack(metric.shape, F, f, np.zeros(F.shape[1]), [equality_block(len(f))])
        super().__init__(stack, metric)
        self.F = F

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        stack = self.stack
        x = cp.vec(theta, order="C")
        if stack.has_own:
            x = cp.hstack([x, cp.Variable(len(stack.cost) - unit.size)])
        link = self.F @ x + stack.offset == 0
        return Conic([], [link], lambda _: (-stack.offset, link.dual_value))


def composite(stack: Stack, metric: Array) -> Composite:
    """Return the split for a penalty's stack."""
    return (WithVariables if stack.has_own else OfTheta)(stack, metric)
