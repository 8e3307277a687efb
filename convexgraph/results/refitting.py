"""The refit: the loss alone, minimised under the structure that a fit has found."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from convexgraph.errors import Runaway, listing
from convexgraph.numerics import subspace
from convexgraph.numerics.linalg import off
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.certificate import Proof
from convexgraph.solvers import partition
from convexgraph.solvers.problem import Solving, pose
from convexgraph.solvers.record import Solution
from convexgraph.splits.base import Split
from convexgraph.splits.composite.split import Equations
from convexgraph.splits.restriction import Restriction
from convexgraph.splits.tilt import NoCost

if TYPE_CHECKING:
    from convexgraph.results.base import BaseFit

F = TypeVar("F", bound="BaseFit")

REFIT = "The loss alone, under the structure found by\n"
EIGENVALUES = "The refit does not keep zero or equal eigenvalues, which form no convex set."


def refitted(fit: F, solver: str, tol: float) -> F:
    """Do the work of `refit`, without its warning."""
    sample = fit._details.sample
    if fit._details.no_refit or sample is None:
        raise ValueError(f"This fit cannot be refitted: {fit._details.no_refit}.")
    loss = sample.loss_function
    problem = pose(loss, [*loss.splits, *fit._restrictions()])
    try:  # There is no warm start, so that equal structures get equal scores.
        return fit._with_refit(partition.solve(problem, Solving(solver, tol)))
    except Runaway as error:
        raise error.named(sample.names, sample.classes or ()) from None


def with_outcome(fit: F, solution: Solution, **estimate: Any) -> F:
    """Return the fit with a refit's outcome and notes, and with the new `estimate`."""
    details = fit._details
    notes = [note for note in fit.notes if note != details.trouble]
    notes += _what_is_let_go(fit)
    notes += [note for member in fit._members for note in _what_is_let_go(member)]
    notes += [*solution.notes, solution.trouble]
    of_loss = [own for split, own in solution.best.parts if split.term < 0 and split.member is None]
    own_parts = {name: part for own in of_loss for name, part in own.items()}
    return replace(
        fit,
        **solution.outcome,
        **estimate,
        parts=own_parts,
        description=REFIT + fit.description.removeprefix(REFIT),
        notes=tuple(dict.fromkeys(filter(None, notes))),
        _details=details._replace(
            history=solution.history,
            trouble=solution.trouble,
            point=solution.start,
            proof=None if solution.witness is None else Proof(solution.witness, None),
            squares=(),
            refitted=True,
        ),
    )


def depends_on_users_terms(fit: BaseFit) -> bool:
    """Tell whether a refit can depend on more than the zeros and ties, as on a tuned constraint."""
    sample = fit._details.sample
    if sample is not None and sample.tunable is not None and sample.tunable._tuned:
        return True
    return any(each._details.statements for each in (fit, *fit._members))


def pattern_of(fit: BaseFit) -> Pattern:
    """Return the matrices that have the fit's zeros and ties."""
    kept = fit._details.pattern
    return Pattern(off(fit.matrix == 0), kept.ties, kept.floors)


def constraints_of(fit: BaseFit) -> list[Split]:
    """Return what a refit must keep beyond the pattern. Most often there is nothing."""
    details = fit._details
    found = [part for split, z in details.compiled for part in split.held(z)]
    kept = []
    for split in (*details.constraints, *found):
        if _is_implied(split, fit):
            continue
        if split.written is not None:  # Its statement must lose the constraints that only shrink.
            written = split.written.for_refit()
            split = split.at(split.lam)
            split.written = written
        kept.append(split)
    return kept


def checks_of(fit: BaseFit) -> list[Split]:
    """Return idle splits that bring the user's constraints, as written, to a refit's last check."""
    splits: list[Split] = []
    for statement in fit._details.statements:
        split = NoCost()
        split.term = statement.term
        split.written = statement.for_refit()
        splits.append(split)
    return splits


def _is_implied(split: Split, fit: BaseFit) -> bool:
    """Tell whether every matrix of the fit's pattern meets a constraint."""
    if not isinstance(split, Equations):
        return isinstance(split, Restriction)
    classes = pattern_of(fit).classes(fit.matrix.shape)
    return not split.stack.offset.any() and subspace.is_free(classes, split.F)


def _what_is_let_go(fit: BaseFit) -> list[str]:
    """Say which structure, and which of the user's constraints, a refit does not keep."""
    notes = []
    if any(split.kinks(z).curved for split, z in fit._details.compiled):
        notes.append(EIGENVALUES)
    for statement in fit._details.statements:
        if statement.dropped_in_refit:
            notes.append(
                f"The refit drops {listing(statement.dropped_in_refit, 3)} from "
                f"{statement.source}, as a bound that only shrinks. To make it hold, wrap it in "
                "cg.keep_in_refit."
            )
    return notes
