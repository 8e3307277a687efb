"""The one loop around every algorithm: the iteration limit, the certificate and the history."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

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
from convexgraph.solvers.schedule import Schedule, impatient
from convexgraph.splits.composite.split import Composite, WithVariables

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
    """Run the named solver, or those that "auto" plans, each from where the last one stopped."""
    tol = positive(tol, "tol")
    max_iter = None if max_iter is None else whole_number(max_iter, "max_iter")
    plan = registry.plan(problem, name)
    if unknown := set(options or ()) - set(plan[0].options):
        raise TypeError(f"Solver {name!r} has no option {listing(unknown)}.")
    with blas_threads(problem.p), np.errstate(all="ignore"):
        plan[0].require_memory(problem)
        task = Task(problem, tol * problem.loss.size, problem.adopt(start), max_iter, options or {})
        if name in registry.CONIC and any(split.written for split in problem.splits):
            return _as_written(task, plan)
        if plan[0].name in registry.CONIC and (conic := problem.for_conic()) is not problem:
            task = replace(task, problem=conic, start=None)
        return _run(task, plan, by_name=name != "auto")


def _run(task: Task, plan: list[Solver], by_name: bool) -> Solution:
    problem = task.problem
    max_iter = task.max_iter
    record = Record(task)
    if problem.opaque:  # A conic solver is slow to fail, and takes a singular matrix for regular.
        record.check_feasible()
    for solver in plan:
        if solver is not plan[0] and not solver.fits_in_memory(problem):
            break
        if solver.name in registry.CONIC and (conic := problem.for_conic()) is not problem:
            again = replace(task, problem=conic, start=None, near=_matrix_of(record.best))
            rescue = _run(again, [solver], by_name=False)
            if rescue.converged:
                return rescue
            break
        limit = max_iter - record.iterations if max_iter else solver.default_limit(problem)
        if not max_iter and _is_compiled(problem) and plan[-1].name in registry.CONIC:
            limit //= RESCUED_SHARE
        patience = 0 if solver is plan[-1] else solver.patience_with(problem)
        _follow(record, solver, limit, patience, by_name)
        if record.converged or record.void or (max_iter and record.iterations >= max_iter):
            break
        record.diagnose()
    if not record.converged:
        record.diagnose()
    if record.watching and not problem.opaque and by_name and not max_iter:
        _follow(Record(task), registry.SOLVERS["admm"], SECOND_LOOK, patience=0, by_name=False)
    return record.solution()


def _matrix_of(candidate: Candidate | None) -> Array | None:
    return candidate.matrix if candidate and candidate.objective < np.inf else None


def _is_compiled(problem: Problem) -> bool:
    return any(isinstance(split, Composite) for split in problem.splits)


def _follow(record: Record, solver: Solver, limit: int, patience: int, by_name: bool) -> None:
    """Take one solver's steps, and certify those that the schedule picks."""
    task = record.task
    record.solver = solver.name
    if record.best is not None and record.best.objective < np.inf:
        task = replace(task, start=record.best.point)
    diagnose_after = DIAGNOSE_COMPILED_AFTER if _is_compiled(task.problem) else DIAGNOSE_AFTER
    lifted = any(isinstance(split, WithVariables) for split in task.problem.splits)
    schedule = Schedule(task.target, limit, by_name, solver.traced, record.watching, lifted)
    done = 0
    unchecked = None
    with suppress(FloatingPointError):  # The iterates overflowed. The best so far stands.
        steps = solver.steps(task)
        for step in impatient(steps, patience, task.target) if patience else steps:
            done += step.iterations
            record.iterations += step.iterations
            if not schedule.wants(done, step.residual):
                unchecked = step
                continue
            gap = record.certify(step)
            unchecked = None
            if record.converged or record.void or done >= limit or not np.isfinite(step.residual):
                return
            if done >= diagnose_after or solver.name in registry.CONIC:
                record.diagnose()
            schedule.learn(done, step.residual, gap, record.watching)
        if unchecked is not None:  # The algorithm ended by itself.
            record.certify(unchecked)


def _as_written(task: Task, plan: list[Solver]) -> Solution:
    """Give a conic solver the user's own expressions, and then certify its matrix.

    The proof and the exact structure come from the compiled form. They count only if that form
    agrees with the conic solver about the objective.
    """
    problem = task.problem
    written = task.problem.as_written()
    reference = _run(replace(task, problem=written, start=None), plan, by_name=True)
    if problem.opaque:
        return reference
    fast = [s for s in registry.plan(problem, "auto") if s.name not in registry.CONIC]
    if not reference.converged and task.max_iter is None:
        # A strong penalty can put Θ far from the units of the data. A fast solver shows where.
        near = _matrix_of(_run(replace(task, options={}), fast, by_name=False).best)
        if near is not None:
            again = _run(replace(task, problem=written, start=None, near=near), plan, by_name=True)
            reference = again if again.gap < reference.gap else reference
    if reference.best.objective == np.inf:
        return reference
    theta = reference.best.matrix
    sharper = Task(problem, PROOF_TOLERANCE * task.target, problem.point_at(theta))
    proof = _run(sharper, fast, by_name=False)
    if not proof.certified:
        return reference
    conic_z = dict(zip(written.splits, reference.best.point.z))
    z = [conic_z.get(split, own) for split, own in zip(problem.splits, proof.best.point.z)]
    candidate = primal(problem, proof.best.point._replace(theta=theta, z=z, exact=False))
    gap = candidate.objective - (proof.best.objective - proof.gap)
    slack = task.target + reference.gap
    if 0 <= gap <= task.target and abs(candidate.objective - reference.best.objective) <= slack:
        history = [*reference.history[:-1], (reference.iterations, candidate.objective, gap)]
        return Solution(candidate, gap, True, True, reference.solver, reference.iterations, history)
    if abs(proof.best.objective - reference.best.objective) > slack + proof.gap:
        trouble = (
            f"The compiled form of the model has the optimum {proof.best.objective:.8g}, and the "
            f"model as written {reference.best.objective:.8g}. Trust this fit, not the fast "
            "solvers', and please report it."
        )
        return replace(reference, trouble=trouble)
    return reference
