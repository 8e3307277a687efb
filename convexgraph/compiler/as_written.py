"""A user's term exactly as it was written, for the conic solvers."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from convexgraph.compiler.calling import require_convex
from convexgraph.compiler.expressions import evaluate, with_true_shapes
from convexgraph.compiler.statement import Statement
from convexgraph.numerics.linalg import Array, tall
from convexgraph.splits.base import Conic, Opaque, Parts, Split

if TYPE_CHECKING:
    import cvxpy as cp

SLACK = 1e-5  # The relative error by which a conic solver's answer may miss a constraint.


class AsWritten(Opaque):
    """A statement that nothing of ours has read. z holds its own variables, end to end.

    Without a strength it has no cost, and only its constraints are left.
    """

    users_code = True
    homogeneous = False

    def __init__(
        self, statement: Statement, strengths: Mapping[str, float] | None = None, reason: str = ""
    ) -> None:
        self.statement, self.reason, self.source = statement, reason, statement.title
        self.strengths = strengths or {}
        self.variant = tuple(self.strengths.values())

    @property
    def identities(self) -> Collection[int]:
        return self.statement.variables.keys()

    @property
    def idle(self) -> bool:
        return False  # Its constraints hold at any strength.

    def constraints(self) -> list[Split]:
        return [self.at(())] if self.statement.constraints else []

    def lift(self, theta: Array) -> Array:
        return np.zeros(sum(variable.size for variable in self._variables))

    def least(self) -> float:
        return 0.0 if not self.lam or self.statement.cost.is_nonneg() else -np.inf

    @property
    def _variables(self) -> list[Any]:
        """The term's own variables that are in play."""
        statement = self.statement
        if self.lam:
            return list(statement.variables.values())
        used = {v.id for constraint in statement.constraints for v in constraint.variables()}
        return [variable for key, variable in statement.variables.items() if key in used]

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        variables = self._variables
        ends = np.cumsum([variable.size for variable in variables], dtype=int)
        values = self.statement.parameters(self.strengths) | self.statement.at(theta)
        names, parts = self.statement.names, {}
        for variable, flat in zip(variables, np.split(z, ends)):
            flat = flat if variable.is_complex() else flat.real
            values[variable.id] = parts[names[variable.id]] = flat.reshape(variable.shape)
        if not self.statement.holds(theta, SLACK, values):
            return np.inf, parts
        if not any(self.lam):
            return 0.0, parts
        cost = float(evaluate(self.statement.cost, values).real)
        return self.lam[0] * cost if np.isfinite(cost) else np.inf, parts

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        statement, variables = self.statement, self._variables
        require_convex(statement.cost, statement.title)
        upper = np.nonzero(tall(np.triu(np.ones_like(unit))))
        link = cp.multiply(1 / tall(unit), cp.vstack(statement.matrices) - theta)[upper] == 0

        def read(values: Mapping[int, Array]) -> tuple[Array, Array]:
            for matrix in statement.matrices:
                matrix.value = None  # With a value, cvxpy can fail to compile sum_largest.
            own = [np.ravel(_dense(values[variable.id])) for variable in variables]
            return np.concatenate([np.zeros(0), *own]), np.zeros(1)

        numbers = {id(own): np.array(self.strengths[k]) for k, own in statement.strengths.items()}
        costs = [with_true_shapes(statement.cost, numbers)] if self.lam else []
        constraints = [with_true_shapes(each, numbers) for each in statement.constraints]
        return Conic(costs, [link, *constraints], read)


def _dense(value: Any) -> Array:
    return value.toarray() if hasattr(value, "toarray") else value
