"""Judge a matrix that was computed elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.compiler.opaque import Opaque
from convexgraph.data.tables import aligned, as_symmetric, labelled, non_negative
from convexgraph.errors import ConvergenceWarning, NoMinimumError, counted, warn
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array, inner
from convexgraph.results.fit import Fit
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem
from convexgraph.terms.loss import Loss, Multipliers, total


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How a given matrix compares with a model's optimum.

    Attributes
    ----------
    objective : float
        The model's objective at the matrix, with the penalties' own variables at their best.
        It is infinite where the matrix is outside the loss's domain or breaks a constraint.
    excess : float
        How far that is above the optimum, to within `fit.gap`.
    differences : DataFrame
        The pairs that are an edge in only one of the two: `source`, `target`, and their entries
        `given` and `optimum`.
    fit : Fit
        The optimum.
    """

    objective: float
    excess: float
    differences: pd.DataFrame
    fit: Fit

    def __repr__(self) -> str:
        extra = int((self.differences["optimum"] == 0).sum())
        verdict = f"objective {self.objective:.8g}, {self.excess:.2e} above the optimum"
        if self.objective == np.inf:
            verdict = "objective ∞: the matrix is not positive definite, or breaks a constraint"
        missing = len(self.differences) - extra
        return f"Evaluation: {verdict}\n{counted(extra, 'edge')} too many, {missing} missing"


def evaluate(model: Model, matrix: Any, tol: float, zero: float) -> Evaluation:
    """Do the work of `Model.evaluate`."""
    # Solvers that work column by column, such as R's glasso, return nearly symmetric matrices.
    theta, names = as_symmetric(matrix, "matrix", tolerance=1e-2)
    given = labelled(theta, names) if isinstance(matrix, pd.DataFrame) else theta
    problem = model._problem()
    theta = np.array(aligned(given, problem.loss.names, "matrix"))
    objective = problem.loss._value(theta)
    if objective < np.inf:
        objective += penalty_value(problem, theta, tol)
    fit = model.solve(tol=tol)
    j, k = np.nonzero(np.triu((np.abs(theta) > non_negative(zero, "zero")) != (fit.matrix != 0), 1))
    index = pd.Index(fit.names, tupleize_cols=False)
    columns = {
        "source": index[j],
        "target": index[k],
        "given": theta[j, k],
        "optimum": fit.matrix[j, k],
    }
    return Evaluation(objective, max(objective - fit.objective, 0.0), pd.DataFrame(columns), fit)


def penalty_value(problem: Problem, theta: Array, tol: float) -> float:
    """Return Σ g_k(Θ). A penalty with variables of its own is minimised over them."""
    value = 0.0
    for split in problem.splits:
        if isinstance(split, Opaque) and (split.statement.variables or split.statement.constraints):
            own, solve = 0.0, True
        else:
            own, parts = split.settle(theta, split.lift(theta))
            solve = bool(parts)
        if solve:
            try:
                solution = driver.solve(Problem(_Pinned(problem.loss, theta), [split]), "auto", tol)
            except NoMinimumError:
                return np.inf
            own = solution.best.objective
            if not solution.converged:
                message = f"The value of {split.source} is known only to within {solution.gap:.1e}."
                warn(message, ConvergenceWarning)
        value += own
    return float(value)


class _Pinned(Loss):
    """Zero at one matrix, and infinite elsewhere."""

    def __init__(self, loss: Loss, theta: Array) -> None:
        self.names, self._size, self.theta = loss.names, loss._size, theta
        self.weights, self._rows = loss._weights(theta), None

    def _value(self, theta: Array) -> float:
        return 0.0

    def _start(self) -> Array:
        return self.theta

    def _weights(self, theta: Array) -> Array:
        return self.weights

    def _proximal(self, weights: Array) -> Callable[[Array], Array]:
        return lambda M: self.theta

    def _admissible(self, theta: Array) -> Iterator[Array]:
        yield self.theta

    def _bound(self, multipliers: Multipliers, theta: Array) -> float:
        Y, conjugates = total(multipliers, theta)
        return inner(Y, self.theta) - conjugates

    def _conic(self, scaled: Any, unit: Array) -> tuple[Any, list[Any]]:
        return 0.0, [scaled == self.theta / unit]
