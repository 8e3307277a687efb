"""The dual value of each constraint in a user's statement, given the statement's multiplier.

The compiler merges and rewrites constraints, so its own multipliers are not the user's. But Y is a
subgradient of the term g at the fit Θ̂. So Θ̂ also minimises g(Θ) − ⟨Y, Θ⟩ + ½‖Θ − Θ̂‖², under the
same conditions on the dual values as in the whole model. That problem has no loss in it. We give it
to cvxpy, which returns the values in its own shapes and signs.
"""

import copy
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from convexgraph.compiler import pickling
from convexgraph.compiler.conic_form import for_cvxpy
from convexgraph.compiler.expressions import nodes
from convexgraph.compiler.statement import Statement
from convexgraph.errors import warn
from convexgraph.numerics.linalg import Array, each, outer

CLARABEL_UP_TO = 30  # Variables. Beyond that, a semidefinite cone would make it slow.
SCS_ACCURACY = 1e-8


def of(statement: Statement, lam: float, theta: Array, Y: Array) -> list[Any]:
    """Return a value for each constraint that the user's function returned."""
    import cvxpy as cp

    # A solve leaves values in its variables, so it gets copies of them.
    cost, constraints, matrices = copy.deepcopy(
        (statement.cost, statement.constraints, statement.matrices)
    )
    for node in nodes([*constraints, *([] if cost is None else [cost])]):
        vars(node).pop(pickling.CACHED_FORM, None)
    constraints = [for_cvxpy(constraint) for constraint in constraints]
    objective = lam * for_cvxpy(cost) if lam and cost is not None else 0.0
    for matrix, at, own in zip(matrices, each(theta), each(Y)):
        # The distance is measured in the units in which the loss has a curvature of about one.
        sizes = np.abs(at.diagonal())
        unit = outer(np.sqrt(np.where(sizes > 0, sizes, np.abs(at).max() or 1.0)))
        distance = cp.sum_squares(cp.multiply(1 / unit, matrix - at))
        objective = objective - cp.sum(cp.multiply(own, matrix)) + distance / 2

    problem = cp.Problem(cp.Minimize(objective), constraints)
    attempts: list[dict[str, Any]] = [{"solver": cp.SCS, "eps": SCS_ACCURACY}]
    if theta.shape[-1] <= CLARABEL_UP_TO:
        attempts.insert(0, {"solver": cp.CLARABEL})
    for options in attempts:
        with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
            problem.solve(**options)
        if problem.status == cp.OPTIMAL:
            return [own.dual_value for own in constraints[: statement.returned]]
    warn(
        f"cvxpy could not find the dual values of {statement.title}, so they are NaN. The lower "
        "bound and the multipliers do not depend on them. Standardise the data, or lower tol."
    )
    return [np.full(own.shape, np.nan) for own in constraints[: statement.returned]]
