"""The one loop around every algorithm: the iteration limit, the certificate and the history.

An algorithm only yields steps. The driver decides which of them to certify, when to stop, when to
look for a reason why there is no minimum, and when to hand over to another algorithm.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import isfinite

import numpy as np

from convexgraph.arguments import positive, whole_number
from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.threads import blas_threads
from convexgraph.solvers import registry
from convexgraph.solvers.certificate import Candidate, primal
from convexgraph.solvers.problem import Point, Problem, Task
from convexgraph.solvers.record import Record, Solution
from convexgraph.solvers.registry import Solver
from convexgraph.solvers.schedule import Schedule

DIAGNOSE_AFTER = 50  # Iterations with no bound or no feasible matrix, before asking why.
DIAGNOSE_COMPILED_AFTER = 800  # A compiled term's multipliers often give none until near the end.
RESCUED_SHARE = 5  # A compiled term gets a fifth of the iterations, where Clarabel can take over.
SECOND_LOOK = 500  # Iterations of ADMM in search of a direction that a named solver did not show.
PROOF_TOLERANCE = 0.1  # The share of the tolerance to which a conic solver's answer is checked.


def solve(
    problem: Problem,
    name: str,
    tol: float,
    max_iter: int | None = None,
    start: Point | None = None,
    options: Mapping[str, object] | None = None,
) -> Solution:
    """Run the named solver. Under "auto", run the fastest, and others if that one stalls."""
    tol = positive(tol, "tol")
    max_iter = None if max_iter is None else whole_number(max_iter, "max_iter")
    solver = registry.chosen(problem, name)
    if options and (unknown := set(options) - set(solver.options)):
        raise TypeError(f"Solver {name!r} has no option {listing(unknown)}.")
    solver.require_memory(problem)
    with blas_threads(problem.p), np.errstate(all="ignore"):
        task = Task(problem, tol * problem.loss.size, problem.adopt(start), max_iter, options or {})
        if not solver.is_conic:
            plan = registry.with_rescuers(problem, solver) if name == "auto" else [solver]
            return _run(task, plan, by_name=name != "auto")
        if name != "auto" and any(split.written for split in problem.splits):
            return _as_written(task, solver)
        if (conic := problem.for_conic()) is not problem:
            task = replace(task, problem=conic, start=None)
        return _run(task, [solver], by_name=name != "auto")


def _run(task: Task, plan: Iterable[Solver], by_name: bool, can_rescue: bool = True) -> Solution:
    """Run each solver in turn, from where the last one stopped, until the gap is closed."""
    problem = task.problem
    max_iter = task.max_iter
    record = Record(task)
    if problem.opaque:  # A conic solver is slow to fail, and takes a singular matrix for regular.
        record.check_feasible()
    for solver in plan:
        if solver.is_conic and (conic := problem.for_conic()) is not problem:
            # It needs the user's own statements, and so a record of its own.
            again = replace(task, problem=conic, start=None, near=_matrix_of(record.best))
            rescue = _run(again, [solver], by_name=False)
            if rescue.converged:
                return rescue
            break
        limit = max_iter - record.iterations if max_iter else solver.default_limit(problem)
        if problem.is_compiled and can_rescue and not (max_iter or by_name):
            limit //= RESCUED_SHARE if registry.conic_can_rescue(problem) else 1
        _follow(record, solver, limit, by_name)
        if record.converged or record.void or (max_iter and record.iterations >= max_iter):
            break
        record.diagnose()
    if not record.converged:
        record.diagnose()
    if by_name and record.watching and not (problem.opaque or max_iter):
        # ADMM raises NoMinimumError if its iterates show Θ running away.
        _follow(Record(task), registry.SOLVERS["admm"], SECOND_LOOK, by_name=False)
    return record.solution()


def _follow(record: Record, solver: Solver, limit: int, by_name: bool) -> None:
    """Take one solver's steps, and certify those that the schedule picks."""
    task = record.task
    problem = task.problem
    record.solver = solver.name
    if _matrix_of(record.best) is not None:
        task = replace(task, start=record.best and record.best.point)
    diagnose_after = DIAGNOSE_COMPILED_AFTER if problem.is_compiled else DIAGNOSE_AFTER
    schedule = Schedule(task, solver, limit, by_name, record.watching)
    done = 0
    unchecked = None
    try:
        for step in solver.steps(task):
            done += step.iterations
            record.iterations += step.iterations
            unchecked = step
            if schedule.wants(done, step.residual):
                gap = record.certify(step)
                unchecked = None
                if record.converged or record.void or done >= limit or not isfinite(step.residual):
                    return
                if done >= diagnose_after or solver.is_conic:
                    record.diagnose()
                schedule.learn(done, step.residual, gap, record.watching)
            if schedule.has_stalled(step.residual):
                break
        if unchecked is not None:  # The algorithm stalled, or ended by itself.
            record.certify(unchecked)
    except FloatingPointError:  # The iterates overflowed. The best so far stands.
        return


def _matrix_of(candidate: Candidate | None) -> Array | None:
    return candidate.matrix if candidate and candidate.objective < np.inf else None


def _as_written(task: Task, conic: Solver) -> Solution:
    """Give a conic solver the user's own expressions, and then certify its matrix.

    The proof and the exact structure come from the compiled form. They count only if that form
    agrees with the conic solver about the objective.
    """
    problem = task.problem
    written = replace(task, problem=problem.as_written(), start=None)
    reference = _run(written, [conic], by_name=True)
    if problem.opaque:
        return reference
    plan = registry.with_rescuers(problem, registry.chosen(problem, "auto"))
    fast = [solver for solver in plan if not solver.is_conic]
    if not reference.converged and task.max_iter is None:
        # A strong penalty can put Θ far from the units of the data. A fast solver shows where.
        rough = _run(replace(task, options={}), fast, by_name=False, can_rescue=False)
        if (near := _matrix_of(rough.best)) is not None:
            again = _run(replace(written, near=near), [conic], by_name=True)
            reference = again if again.gap < reference.gap else reference
    if reference.best.objective == np.inf:
        return reference

    # A fast solver starts from the conic solver's matrix, and finds a lower bound.
    theta = reference.best.matrix
    sharper = Task(problem, PROOF_TOLERANCE * task.target, problem.point_at(theta))
    proof = _run(sharper, fast, by_name=False, can_rescue=False)
    if not proof.certified:
        return reference
    conic_z = dict(zip(written.problem.splits, reference.best.point.z))
    z = [conic_z.get(split, own) for split, own in zip(problem.splits, proof.best.point.z)]
    candidate = primal(problem, proof.best.point._replace(theta=theta, z=z, exact=False))
    gap = candidate.objective - (proof.best.objective - proof.gap)
    slack = task.target + reference.gap
    if 0 <= gap <= task.target and abs(candidate.objective - reference.best.objective) <= slack:
        history = [*reference.history[:-1], (reference.iterations, candidate.objective, gap)]
        outcome = gap, True, True, reference.solver, reference.iterations, history
        return Solution(candidate, *outcome, witness=proof.witness)
    if abs(proof.best.objective - reference.best.objective) > slack + proof.gap:
        trouble = (
            f"The compiled form of the model has the optimum {proof.best.objective:.8g}, and the "
            f"model as written {reference.best.objective:.8g}. Trust this fit, not the fast "
            "solvers', and please report it."
        )
        return replace(reference, trouble=trouble)
    return reference
