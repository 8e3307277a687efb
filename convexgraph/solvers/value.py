"""The value of the penalties at a given matrix."""

import numpy as np

from convexgraph.errors import ConvergenceWarning, NoMinimumError, warn
from convexgraph.loss_functions.pinned import Pinned
from convexgraph.numerics.linalg import Array
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Point, Problem
from convexgraph.splits.composite.split import Composite


def penalty_value(problem: Problem, theta: Array, tol: float, near: Point | None = None) -> float:
    """Return Σ g_k(Θ). A penalty with variables of its own is minimised over them.

    That is a solve with Θ held in place. It is hardest at an optimum, where the solution `near` is
    a good start.
    """
    value = 0.0
    for k, split in enumerate(problem.splits):
        own, parts = split.settle(theta, split.lift(theta))
        if parts or (isinstance(split, Composite) and split.has_unknowns):
            pinned = Problem(Pinned(problem.loss, theta), [split])
            start = None
            if near is not None and len(near.z) == len(problem.splits):
                start = Point(theta, [near.z[k]], [near.u[k]], outline=pinned.outline)
            try:
                solution = driver.solve(pinned, "auto", tol, start=start)
            except NoMinimumError:
                return np.inf
            own = solution.best.objective
            if not solution.converged:
                message = f"The value of {split.source} is known only to within {solution.gap:.1e}."
                warn(message, ConvergenceWarning)
        value += own
    return float(value)
