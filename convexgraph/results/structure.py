"""What follows from a fit's zeros and ties: its degrees of freedom, and its refit."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from convexgraph.errors import naming
from convexgraph.numerics import freedom
from convexgraph.numerics.linalg import off, outer
from convexgraph.numerics.pattern import Pattern
from convexgraph.numerics.threads import blas_threads
from convexgraph.results.details import details_of, with_details
from convexgraph.results.graph import edge_count
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem
from convexgraph.solvers.record import Solution
from convexgraph.splits.restriction import Restriction

if TYPE_CHECKING:
    from convexgraph.results.fit import Fit

REFIT = "The loss alone, under the structure found by\n"


def pattern_of(fit: Fit) -> Pattern:
    """Return the matrices that have the fit's structure."""
    kept = details_of(fit).pattern
    return Pattern(off(fit.matrix == 0), kept.ties, kept.floors)


def degrees_of_freedom(fit: Fit) -> float:
    """Count the free parameters, less the share that squares take back."""
    details, p = details_of(fit), len(fit.names)
    if details.degrees is not None:
        return details.degrees
    if details.sample and (details.squares or details.low_rank) and fit.objective < np.inf:
        loss, curvatures = details.sample.fidelity, [s.curvature(p) for s in details.squares]
        with blas_threads(p):
            hessian, metric = loss.hessian(fit.matrix), outer(loss.weights(fit.matrix))
            return freedom.effective_count(
                pattern_of(fit), details.low_rank, curvatures, hessian, metric
            )
    if details.pattern.ties is None:
        return float(edge_count(fit) + p)
    return float(pattern_of(fit).degrees_of_freedom(p))


def refitted(fit: Fit, solver: str, tol: float) -> Fit:
    """Do the work of `Fit.refit`, without its warning."""
    details = details_of(fit)
    if details.no_refit or details.sample is None:
        raise ValueError(f"This fit cannot be refitted: {details.no_refit}.")
    # The structure implies any zeros and ties that were constraints.
    others = [split for split in details.constraints if not isinstance(split, Restriction)]
    problem = Problem(details.sample.fidelity, [Restriction(pattern_of(fit)), *others])
    with naming(fit.names):  # No warm start, so that equal structures get equal scores.
        solution = driver.solve(problem, solver, tol)
    notes = [note for note in fit.notes if note != details.trouble]
    if solution.trouble:
        notes.append(solution.trouble)
    description = REFIT + fit.description.removeprefix(REFIT)
    refit = replace(fit, **outcome(solution), parts={}, description=description, notes=tuple(notes))
    return with_details(
        refit,
        history=solution.history,
        trouble=solution.trouble,
        point=solution.best.point,
        squares=(),
    )


def outcome(solution: Solution) -> dict[str, Any]:
    """Return the fields of a fit that come straight from the driver."""
    return {
        "matrix": solution.best.matrix,
        "objective": solution.best.objective,
        "gap": solution.gap,
        "certified": solution.certified,
        "converged": solution.converged,
        "solver": solution.solver,
        "iterations": solution.iterations,
    }
