"""What follows from a fit's zeros and ties: its degrees of freedom, and its refit."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from convexgraph.errors import listing, naming
from convexgraph.loss_functions.base import Smooth
from convexgraph.numerics import freedom, subspace
from convexgraph.numerics.linalg import off, outer
from convexgraph.numerics.pattern import Pattern
from convexgraph.numerics.threads import blas_threads
from convexgraph.results.details import Detailed, details_of, with_details
from convexgraph.solvers import safeguard
from convexgraph.solvers.problem import pose
from convexgraph.solvers.record import Solution
from convexgraph.splits.base import Split
from convexgraph.splits.composite.kinks import Kinks
from convexgraph.splits.composite.split import Equations
from convexgraph.splits.restriction import Restriction
from convexgraph.splits.tilt import NoCost

if TYPE_CHECKING:
    from convexgraph.results.fit import Fit
    from convexgraph.results.joint import AnyFit

REFIT = "The loss alone, under the structure found by\n"
EIGENVALUES = "The refit does not keep zero or equal eigenvalues, which form no convex set."


def pattern_of(fit: AnyFit) -> Pattern:
    """Return the matrices that have the fit's structure."""
    kept = details_of(fit).pattern
    return Pattern(off(fit.matrix == 0), kept.ties, kept.floors)


def degrees_of_freedom(fit: Fit) -> float:
    """Count the free parameters, less the share that squares take back."""
    details = details_of(fit)
    p = len(fit.names)
    if details.degrees is not None:
        return details.degrees
    if fit.objective == np.inf:
        return _counted(fit)
    curvatures = [split.curvature(p) for split in details.squares]
    if not details.refitted:
        curvatures += [B for s, z in details.compiled if (B := s.curvature(z)) is not None]
    loss = details.sample and details.sample.loss_function
    count = _counted(fit)
    with blas_threads(p):
        lost = count - _within_structure(fit) if details.compiled or details.equalities else 0.0
        if isinstance(loss, Smooth) and (curvatures or details.low_rank):
            hessian = loss.hessian(fit.matrix)
            metric = outer(loss.weights(fit.matrix))
            shrunk = freedom.effective_count(
                pattern_of(fit), details.low_rank, curvatures, hessian, metric
            )
            return shrunk * (1 - lost / count)
    return count - lost


def _within_structure(fit: AnyFit) -> float:
    """Count the directions in the pattern that kinks and equality constraints leave free."""
    details = details_of(fit)
    kinks = [Kinks(split.stack, z) for split, z in details.compiled]
    equations = [*(each.equations[0] for each in kinks), *details.equalities]
    fixed = 0 if details.refitted else sum(each.codimension for each in kinks)
    return subspace.dimension(pattern_of(fit).classes(fit.matrix.shape), equations, fixed)


def lost_to_couplings(fit: AnyFit) -> float:
    """Count the parameters that a joint fit's couplings take, beyond the ties that it shows."""
    details = details_of(fit)
    if not (details.compiled or details.equalities) or fit.objective == np.inf:
        return 0.0
    return pattern_of(fit).degrees_of_freedom(fit.matrix.shape) - _within_structure(fit)


def _counted(fit: Fit) -> float:
    details = details_of(fit)
    p = len(fit.names)
    if details.pattern.ties is None:
        return float(np.count_nonzero(off(fit.matrix)) // 2 + p)
    return float(pattern_of(fit).degrees_of_freedom(p))


def refitted(fit: Fit, solver: str, tol: float) -> Fit:
    """Do the work of `Fit.refit`, without its warning."""
    details = details_of(fit)
    if details.no_refit or details.sample is None:
        raise ValueError(f"This fit cannot be refitted: {details.no_refit}.")
    loss = details.sample.loss_function
    splits = [*loss.splits, Restriction(pattern_of(fit)), *held(fit), *to_check(fit)]
    with naming(fit.names):  # No warm start, so that equal structures get equal scores.
        solution = safeguard.solve(pose(loss, splits), solver, tol)
    notes = [note for note in fit.notes if note != details.trouble]
    if any(Kinks(split.stack, z).curved for split, z in details.compiled):
        notes.append(EIGENVALUES)
    notes += [*dropped_notes(fit), *solution.notes]
    if solution.trouble:
        notes.append(solution.trouble)
    description = REFIT + fit.description.removeprefix(REFIT)
    refit = replace(
        fit,
        **outcome(solution),
        matrix=solution.best.matrix,
        parts={},
        description=description,
        notes=tuple(dict.fromkeys(notes)),
    )
    return with_details(
        refit,
        history=solution.history,
        trouble=solution.trouble,
        point=solution.best.point,
        remarks=solution.notes,
        squares=(),
        refitted=True,
    )


def held(fit: AnyFit) -> list[Split]:
    """Return what a refit must keep, beyond the pattern. Most often that says all there is."""
    details = details_of(fit)
    kept = [*details.constraints, *(part for s, z in details.compiled for part in s.held(z))]
    return [_for_refit(split) for split in kept if not _implied(split, fit)]


def _for_refit(split: Split) -> Split:
    """Return the split with its statement cut to the constraints that a refit keeps."""
    if split.written is None:
        return split
    kept = split.at(split.lam)
    kept.written = split.written.for_refit()
    return kept


def to_check(fit: AnyFit) -> list[Split]:
    """Return idle splits that bring the user's constraints, as written, to a refit's last check."""
    splits: list[Split] = []
    for statement in details_of(fit).statements:
        split = NoCost()
        split.term = statement.term
        split.written = statement.for_refit()
        splits.append(split)
    return splits


def dropped_notes(fit: Detailed) -> list[str]:
    """Say which of the user's constraints a refit has let go."""
    return [
        f"The refit drops {listing(statement.dropped_in_refit, 3)} from {statement.source}, as a "
        "bound that only shrinks. To make it hold, wrap it in cg.keep_in_refit."
        for statement in details_of(fit).statements
        if statement.dropped_in_refit
    ]


def _implied(split: Split, fit: AnyFit) -> bool:
    if not isinstance(split, Equations):
        return isinstance(split, Restriction)
    classes = pattern_of(fit).classes(fit.matrix.shape)
    return not split.stack.offset.any() and subspace.is_free(classes, split.stack.L)


def outcome(solution: Solution) -> dict[str, Any]:
    """Return the fields of a fit that come straight from the driver."""
    return {
        "objective": solution.best.objective,
        "gap": solution.gap,
        "certified": solution.certified,
        "converged": solution.converged,
        "solver": solution.solver,
        "iterations": solution.iterations,
    }
