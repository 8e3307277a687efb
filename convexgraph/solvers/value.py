"""The penalties' value at a given matrix."""

import numpy as np

from convexgraph.errors import ConvergenceWarning, NoMinimumError, warn
from convexgraph.fidelities.pinned import Pinned
from convexgraph.numerics.linalg import Array
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem
from convexgraph.splits.composite.split import Composite


def penalty_value(problem: Problem, theta: Array, tol: float) -> float:
    """Return Σ g_k(Θ). A penalty with variables of its own is minimised over them."""
    value = 0.0
    for split in problem.splits:
        own, parts = split.settle(theta, split.lift(theta))
        if parts or isinstance(split, Composite) and split.has_unknowns:
            try:
                solution = driver.solve(Problem(Pinned(problem.loss, theta), [split]), "auto", tol)
            except NoMinimumError:
                return np.inf
            own = solution.best.objective
            if not solution.converged:
                message = f"The value of {split.source} is known only to within {solution.gap:.1e}."
                warn(message, ConvergenceWarning)
        value += own
    return float(value)
