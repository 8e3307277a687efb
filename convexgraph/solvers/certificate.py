"""From an approximate point to a matrix with exact structure, and a bound on the optimum."""

from typing import NamedTuple

import numpy as np

from convexgraph.numerics.linalg import Array, outer, rounding
from convexgraph.numerics.pattern import Pattern
from convexgraph.solvers.problem import Point, Problem
from convexgraph.splits.base import Lifted, Parts, Proximal, Split
from convexgraph.splits.capabilities import Anchored


class Candidate(NamedTuple):
    """A matrix that could be returned."""

    matrix: Array
    objective: float
    pattern: Pattern
    parts: list[tuple[Split, Parts]]
    point: Point
    rounding: float = 0.0  # In the penalties' values. The loss's bound allows for its own.


def identify(problem: Problem, point: Point, dust: float) -> Point:
    """Take one exact prox step in each split, which gives z its zeros.

    At the optimum the step returns z itself. Its multiplier is cut by the fraction `dust`, so
    that what is non-zero only by a hair, as rounding leaves it, becomes zero.
    """
    if point.exact:
        return point
    metric, z = outer(problem.weights(point.theta)), list(point.z)
    for k, split in enumerate(problem.splits):
        if isinstance(split, Proximal):
            step = 1 / split.weigh(metric)
            z[k] = split.prox(z[k] + (1 - dust) * step * point.u[k], step)
    return point._replace(z=z)


def primal(problem: Problem, point: Point) -> Candidate:
    """Impose the structure of z on Θ, and evaluate the objective there."""
    pattern, theta = Pattern(), point.theta
    # The last anchor wins, and a lifted split's parts need it most.
    for split, z in sorted(zip(problem.splits, point.z), key=lambda s: isinstance(s[0], Lifted)):
        pattern &= split.pattern(z)
        # A term that only cvxpy reads cannot follow Θ, so then it moves no more than it must.
        if isinstance(split, Anchored) and (isinstance(split, Lifted) or not problem.opaque):
            theta = split.anchor(z)
    if not point.exact:
        theta = pattern.project(theta, problem.weights(point.theta))
    for matrix in problem.loss.admissible(theta):
        objective = problem.loss.value(matrix)
        if objective < np.inf:
            settled = [split.settle(matrix, z) for split, z in zip(problem.splits, point.z)]
            objective += sum(value for value, _ in settled)
            if objective < np.inf:
                parts = [(split, named) for split, (_, named) in zip(problem.splits, settled)]
                error = rounding(matrix.size) * sum(abs(value) for value, _ in settled)
                return Candidate(matrix, float(objective), pattern, parts, point, error)
    return Candidate(theta, np.inf, pattern, [], point)


def lower_bound(problem: Problem, point: Point) -> float:
    """Return a proven lower bound on the optimum, or −∞ where the multipliers give none."""
    multipliers = []
    for split, z, u in zip(problem.splits, point.z, point.u):
        if not isinstance(split, Proximal):
            return -np.inf
        multipliers.append((split, *split.dual(point.theta, z, u)))
    bound = float(problem.loss.bound(multipliers, point.theta))
    return bound if np.isfinite(bound) else -np.inf
