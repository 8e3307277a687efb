"""The last defence: no answer leaves for another model than the one that the user wrote.

The solvers minimise what the compiler made of the user's cvxpy expressions. So at the matrix that
they return, each expression is evaluated as it was written. Where the two disagree, the compiler
has a fault, and the model is solved again as written, through cvxpy.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from convexgraph.numerics.linalg import Array, shifted
from convexgraph.solvers import driver, registry
from convexgraph.solvers.certificate import Candidate
from convexgraph.solvers.conic.solver import CONIC_NOTE
from convexgraph.solvers.problem import Problem
from convexgraph.solvers.record import Solution
from convexgraph.splits.base import Opaque, Parts, Split

SLACK = 1e-7  # The share of its largest number by which a compiled fit may miss a constraint.
SHARE_OF_TOLERANCE = 0.1  # A difference this small cannot make a certificate wrong in practice.
ROUNDING = 1e-10  # The relative difference between two ways to compute one cost.
HAIRS = np.logspace(-11, -7, 5)  # Shares of Θ's largest entry to add to its diagonal.


class Comparison(NamedTuple):
    """One of the user's statements at the solution, as compiled and as written."""

    statement: Opaque
    parts: Parts
    compiled: float
    written: float  # It is infinite where a constraint does not hold.


def checked(problem: Problem, solution: Solution, tol: float) -> Solution:
    """Return the solution if the user's own statements bear it out, and else the right one."""
    statements = problem.statements
    if not (statements or problem.opaque or CONIC_NOTE in problem.memo):
        return solution
    notes = [note for split in (*statements, *problem.opaque) for note in split.notes]
    if conic_note := problem.memo.get(CONIC_NOTE):
        notes.append(conic_note)
    if statements and solution.best.objective == np.inf:
        solution = _with_value_at_matrix(problem, solution)
    elif statements:
        solution, fault = _compared_with_statements(problem, solution, tol)
        if fault:
            solution = _solved_as_written(problem, tol, fault)
            notes.append(
                f"{fault} So the model was solved as written, through cvxpy. This is a fault in "
                "convexgraph's compiler: please report it."
            )
    return replace(solution, notes=tuple(dict.fromkeys(notes))) if notes else solution


def _compared_with_statements(
    problem: Problem, solution: Solution, tol: float
) -> tuple[Solution, str]:
    """Return the solution with its objective as written, or else say what is wrong with it."""
    # A conic solver may have found the matrix from some of the statements themselves.
    direct = {_owner(split) for split, _ in solution.best.parts if isinstance(split, Opaque)}
    compiled = [each for each in problem.statements if _owner(each) not in direct]
    comparisons = [_compared(statement, solution.best) for statement in compiled]
    faults = (_fault(each, problem, solution, tol) for each in comparisons)
    fault = next(filter(None, faults), "")
    if not fault:
        return _with_written_objective(solution, comparisons), ""
    if any(statement.has_cone_forms for statement in compiled) and not direct:
        inside = _moved_inside(problem, solution, comparisons, tol)
        if inside is not None:
            return inside, ""
    return solution, fault


def _owner(split: Split) -> tuple[int, int | None]:
    return split.term, split.member


def _compared(statement: Opaque, best: Candidate) -> Comparison:
    compiled = 0.0
    parts: Parts = {}
    for (split, own), value in zip(best.parts, best.values):
        if split.written is not None and _owner(split) == _owner(statement):
            compiled += value
            parts |= own
    written = statement.value(best.matrix[statement.view], parts, SLACK)
    return Comparison(statement, parts, compiled, written)


def _fault(comparison: Comparison, problem: Problem, solution: Solution, tol: float) -> str:
    """Say how the compiled form differs from the statement, if it does."""
    statement, parts, compiled, written = comparison
    if written == np.inf:
        return f"The compiled form of {statement.source} gave a matrix that it should exclude."
    size = problem.loss.size
    allowed = SHARE_OF_TOLERANCE * tol * size + ROUNDING * (abs(compiled) + size)
    allowed += solution.best.rounding
    difference = abs(compiled - written)
    if statement.has_cone_forms and compiled > written:
        # A cone form bounds its atom from above, and is tight only at the optimum.
        allowed += solution.gap
    theta = solution.best.matrix[statement.view]
    if difference <= allowed or difference <= allowed + statement.rounding(theta, parts):
        return ""
    return (
        f"The compiled form of {statement.source} gave {compiled:.8g} at its solution, where the "
        f"expression as written gives {written:.8g}."
    )


def _solved_as_written(problem: Problem, tol: float, fault: str) -> Solution:
    written = problem.as_written()
    if refusal := registry.SOLVERS["cvxpy"].refusal(written):
        raise ValueError(
            f"{fault} This is a fault in convexgraph's compiler: please report it. The model "
            f"cannot be solved as written either, because {refusal}."
        )
    return driver.solve(written, "cvxpy", tol)


def _with_written_objective(solution: Solution, comparisons: list[Comparison]) -> Solution:
    """Take the slack of any cone forms out of the objective, and out of the gap."""
    slack = sum(c.compiled - c.written for c in comparisons if c.statement.has_cone_forms)
    if not slack:
        return solution
    best = solution.best._replace(objective=solution.best.objective - slack)
    return replace(solution, best=best, gap=max(solution.gap - slack, best.rounding))


def _moved_inside(
    problem: Problem, solution: Solution, comparisons: list[Comparison], tol: float
) -> Solution | None:
    """Return the solution with a hair added to Θ's diagonal, if that explains the difference.

    An atom such as `matrix_frac` can have its minimum where Θ is singular. Its cones then hold to
    rounding, while its value as written is a ratio of two rounding errors.
    """
    best = solution.best
    allowed = SHARE_OF_TOLERANCE * tol * problem.loss.size
    for share in HAIRS:
        theta = shifted(best.matrix, share * np.abs(best.matrix).max())
        objective = _objective(problem, best, theta, [(c.statement, c.parts) for c in comparisons])
        change = objective - best.objective
        if abs(change) <= allowed:
            moved = best._replace(matrix=theta, objective=objective)
            return replace(solution, best=moved, gap=max(solution.gap + change, best.rounding))
    return None


def _with_value_at_matrix(problem: Problem, solution: Solution) -> Solution:
    """The solver found no point inside its cones, yet the model may have a value at its matrix."""
    statements = problem.statements
    if any(statement.identities for statement in (*statements, *problem.opaque)):
        return solution
    best = solution.best
    objective = _objective(problem, best, best.matrix, [(each, {}) for each in statements])
    if not objective < np.inf:
        return solution
    return replace(solution, best=best._replace(objective=objective), trouble="")


def _objective(
    problem: Problem, best: Candidate, theta: Array, statements: list[tuple[Opaque, Parts]]
) -> float:
    """Return the model's value at Θ, with these statements in place of their compiled forms."""
    objective = problem.loss.value(theta)
    if objective == np.inf:
        return objective
    objective += sum(each.value(theta[each.view], parts, SLACK) for each, parts in statements)
    # A conic solver's point is for the statements themselves, so its z are those of other splits.
    point = best.point if best.point.outline == problem.outline else problem.point_at(theta)
    for split, z in zip(problem.splits, point.z, strict=True):
        if split.written is None:
            objective += split.settle(theta[split.view], z)[0]
    return objective
