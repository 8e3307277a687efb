"""Judge a matrix that was computed elsewhere."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import non_negative
from convexgraph.data.names import aligned, labelled
from convexgraph.data.tables import as_symmetric
from convexgraph.errors import counted
from convexgraph.results.fit import Fit
from convexgraph.results.fitting import fitted
from convexgraph.solvers.problem import Solving
from convexgraph.solvers.value import penalty_value
from convexgraph.terms.specification import Specification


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


def evaluate(spec: Specification, matrix: Any, tol: float, zero: float) -> Evaluation:
    """Do the work of `Model.evaluate`."""
    if spec.sample.classes is not None:
        raise ValueError(
            "evaluate takes one matrix, and this model has several classes. Set the variables of "
            "model.to_cvxpy() to the matrices, and read its objective."
        )
    spec.require_convex("optimum to compare with")
    # Solvers that work column by column, such as R's glasso, return nearly symmetric matrices.
    theta, names = as_symmetric(matrix, "matrix", tolerance=1e-2)
    given = labelled(theta, names) if isinstance(matrix, pd.DataFrame) else theta
    problem = spec.problem()
    theta = np.array(aligned(given, spec.sample.names, "matrix"))
    (fit,) = fitted(spec, Solving(tol=tol))._warned()._members
    objective = problem.loss.value(theta)
    if objective < np.inf:
        objective += penalty_value(problem, theta, tol, fit._details.point)
    j, k = np.nonzero(np.triu((np.abs(theta) > non_negative(zero, "zero")) != (fit.matrix != 0), 1))
    index = pd.Index(fit.names, tupleize_cols=False)
    columns = {
        "source": index[j],
        "target": index[k],
        "given": theta[j, k],
        "optimum": fit.matrix[j, k],
    }
    return Evaluation(objective, max(objective - fit.objective, 0.0), pd.DataFrame(columns), fit)
