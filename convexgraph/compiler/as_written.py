"""A user's term exactly as it was written, for the conic solvers and to check what was compiled."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from math import prod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from convexgraph.compiler import dual_values, families, products
from convexgraph.compiler.calling import require_convex
from convexgraph.compiler.conic_form import for_cvxpy, without_roots
from convexgraph.compiler.evaluation import as_array
from convexgraph.compiler.expressions import brief, kinds
from convexgraph.compiler.rescaling import Sizes
from convexgraph.compiler.statement import Statement
from convexgraph.compiler.violation import size_without_cancelling
from convexgraph.numerics.linalg import Array, tall
from convexgraph.numerics.operators import written_out
from convexgraph.splits.base import Conic, Opaque, Parts, Split
from convexgraph.splits.composite.sets import Zero

if TYPE_CHECKING:
    import cvxpy as cp

CONIC_SLACK = 1e-5  # The relative error by which a conic solver's answer may miss a constraint.
ROUNDING = 1e-13  # The share of its terms' sizes by which two ways to compute a sum may differ.


class AsWritten(Opaque):
    """A split that hands a user's statement to cvxpy without compiling it.

    z holds the statement's own variables, end to end. Without a strength the split has no cost, and
    only its constraints are left.
    """

    users_code = True
    homogeneous = False
    is_asymptotic = False  # Whether its cvxpy form is only for the slope far from the origin.

    def __init__(self, statement: Statement, reason: str = "", note: str = "") -> None:
        self.statement = statement
        self.reason = reason
        self.source = statement.title
        self.variant = statement
        self.notes = (*statement.notes, note) if note else tuple(statement.notes)

    @property
    def identities(self) -> Collection[int]:
        return self.statement.variables.keys()

    @property
    def idle(self) -> bool:
        return False  # Its constraints hold at any strength.

    @property
    def dropped_in_refit(self) -> Sequence[str]:
        pairs = zip(self.statement.constraints, self.statement.dropped)
        return [brief(constraint) for constraint, dropped in pairs if dropped]

    def constraints(self) -> list[Split]:
        return [self.at(())] if self.statement.constraints else []

    def for_refit(self) -> Self:
        kept = self.at(())
        kept.statement = kept.variant = self.statement.for_refit()
        kept.notes = ()
        return kept

    def asymptotic(self) -> Self:
        far = self.at(self.lam)
        far.is_asymptotic = True
        return far

    def equalities(self) -> sparse.csr_array | None:
        """Return the matrix of the linear equality constraints, to count degrees of freedom."""
        equal = [c for c in self.statement.constraints if kinds(c)[0] in ("Equality", "Zero")]
        with suppress(Exception):  # If only cvxpy can read them, they go uncounted.
            statement = self.statement.with_constraints(equal)
            reading = families.read(statement, np.ones(statement.shape))
            rows = [family.L for family in reading.families if isinstance(family.atom, Zero)]
            if rows:
                of_theta = np.arange(len(reading.cost)) < prod(statement.shape)
                F, _ = products.operator(sparse.vstack(rows, "csr"), reading.products, of_theta)
                return written_out(F)
        return None

    def lift(self, theta: Array) -> Array:
        return np.zeros(sum(variable.size for variable in self._variables))

    def least(self) -> float:
        return 0.0 if not self.lam or self.statement.cost.is_nonneg() else -np.inf

    @property
    def _variables(self) -> list[Any]:
        """The own variables that are in use. Without a cost, only the constraints use any."""
        statement = self.statement
        if self.lam:
            return list(statement.variables.values())
        used = {v.id for constraint in statement.constraints for v in constraint.variables()}
        return [variable for key, variable in statement.variables.items() if key in used]

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        variables = self._variables
        ends = np.cumsum([variable.size for variable in variables], dtype=int)
        names = self.statement.names
        parts = {}
        for variable, flat in zip(variables, np.split(z, ends)):
            entries = flat if variable.is_complex() else flat.real
            parts[names[variable.id]] = entries.reshape(variable.shape)
        return self.value(theta, parts, CONIC_SLACK), parts

    def value(self, theta: Array, parts: Parts, slack: float) -> float:
        own = self._by_id(parts)
        if not self.statement.holds(theta, slack, own):
            return np.inf
        if not any(self.lam):
            return 0.0
        return self.lam[0] * self.statement.value(theta, slack, self._zeros | own)

    def rounding(self, theta: Array, parts: Parts) -> float:
        if not any(self.lam):
            return 0.0
        values = self._zeros | self._by_id(parts) | self.statement.at(theta)
        return ROUNDING * self.lam[0] * size_without_cancelling(self.statement.cost, values)

    def dual_values(self, theta: Array, Y: Array) -> list[Any]:
        return dual_values.of(self.statement, self.lam[0] if self.lam else 0.0, theta, Y)

    def _by_id(self, parts: Parts) -> dict[int, Array]:
        return {key: parts[name] for key, name in self.statement.names.items() if name in parts}

    @property
    def _zeros(self) -> dict[int, Array]:
        """Zero for each own variable. It stands in for those that the solver had no need to set."""
        return {key: np.zeros(own.shape) for key, own in self.statement.variables.items()}

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        """Return the statement on its own matrices, with a constraint that makes them equal Θ."""
        import cvxpy as cp

        statement = self.statement
        variables = self._variables
        require_convex(statement.cost, statement.title)
        upper = np.nonzero(tall(np.triu(np.ones_like(unit))))
        link = cp.multiply(1 / tall(unit), cp.vstack(statement.matrices) - theta)[upper] == 0
        sizes = Sizes(statement.at(unit), statement.variables.values())

        def form(piece: Any) -> Any:
            return for_cvxpy(without_roots(piece) if self.is_asymptotic else piece, sizes)

        def read(values: Mapping[int, Array]) -> tuple[Array, Array]:
            for matrix in statement.matrices:
                matrix.value = None  # With a value, cvxpy can fail to compile sum_largest.
            own = [np.ravel(as_array(values[v.id], v.shape)) for v in variables]
            return np.concatenate([np.zeros(0), *own]), np.zeros(1)

        costs = [form(statement.cost)] if self.lam else []
        return Conic(costs, [link, *map(form, statement.constraints)], read)
