"""The one loop around every algorithm: the iteration limit, the certificate and the history."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from convexgraph.data.tables import non_negative, whole_number
from convexgraph.errors import listing
from convexgraph.numerics.pattern import Pattern
from convexgraph.numerics.runtime import blas_threads
from convexgraph.solvers import registry
from convexgraph.solvers.certificate import Candidate, identify, lower_bound, primal
from convexgraph.solvers.existence import diagnosis, separation
from convexgraph.solvers.existence import directions as existence
from convexgraph.solvers.problem import Point, Problem, Step, Steps, Task
from convexgraph.solvers.registry import Solver

DIAGNOSE_AFTER = 50  # Iterations with no bound or no feasible matrix, before asking why.


@dataclass(frozen=True, eq=False)
class Solution:
    """The best matrix that a run found, and what is known about it."""

    best: Candidate
    gap: float
    certified: bool
    converged: bool
    solver: str
    iterations: int
    history: list[tuple[int, float, float]]
    trouble: str = ""  # What went wrong, where more iterations are not the remedy.


def solve(
    problem: Problem,
    name: str,
    tol: float,
    max_iter: int | None = None,
    start: Point | None = None,
    options: dict[str, Any] | None = None,
) -> Solution:
    """Run the named solver, or those that "auto" plans, each from where the last one stopped."""
    if non_negative(tol, "tol") == 0:
        raise ValueError("tol must be above 0. About 1e-12 is the least that rounding allows.")
    max_iter = None if max_iter is None else whole_number(max_iter, "max_iter")
    plan = registry.plan(problem, name)
    if unknown := set(options or ()) - set(plan[0].options):
        raise TypeError(f"Solver {name!r} has no option {listing(unknown)}.")
    with blas_threads(problem.p), np.errstate(all="ignore"):
        plan[0].require_memory(problem)
        task = Task(problem, tol * problem.loss._size, None, max_iter, options or {})
        if name in registry.CONIC and any(split.written for split in problem.splits):
            return _as_written(task, plan)
        return _run(replace(task, start=problem.adopt(start)), plan, by_name=name != "auto")


def _run(task: Task, plan: list[Solver], by_name: bool) -> Solution:
    problem, max_iter, record = task.problem, task.max_iter, _Record(task)
    for solver in plan:
        try:
            solver.require_memory(problem)
        except ValueError:  # A rescue that would not fit leaves the result as it is.
            break
        limit = max_iter - record.iterations if max_iter else solver.default_limit(problem)
        if solver.patience and solver is not plan[-1]:
            solver = replace(solver, steps=_impatient(solver))
        with suppress(FloatingPointError):  # The iterates overflowed. The best so far stands.
            record.follow(solver, limit, by_name)
        if record.converged or record.void or (max_iter and record.iterations >= max_iter):
            break
        record.diagnose()
    if not record.converged:
        record.diagnose()
    elif not record.certified:  # A conic solver cannot tell a singular matrix from a regular one.
        record.check_feasible()
    if record.watching and not problem.opaque and by_name and not max_iter:
        with suppress(FloatingPointError):  # ADMM's iterates show a falling direction best.
            _Record(task).follow(registry.SOLVERS["admm"], 500, by_name=False)
    return record.solution()


def _as_written(task: Task, plan: list[Solver]) -> Solution:
    """Give a conic solver the user's own expressions, and then certify its matrix.

    The proof and the exact structure come from the compiled form. They count only if that form
    agrees with the conic solver about the objective.
    """
    problem, written = task.problem, task.problem.as_written()
    reference = _run(replace(task, problem=written), plan, by_name=True)
    if problem.opaque or reference.best.objective == np.inf:
        return reference
    theta = reference.best.matrix
    sharper = Task(problem, task.target / 10, problem.point_at(theta))
    fast = [s for s in registry.plan(problem, "auto") if s.name not in registry.CONIC]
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


def _impatient(solver: Solver) -> Callable[[Task], Steps]:
    """Stop a solver once its rate of progress says that it would need more than its patience."""

    def steps(task: Task) -> Steps:
        best = [np.inf]
        for done, step in enumerate(solver.steps(task), 1):
            yield step
            best.append(min(best[-1], max(step.residual, 1e-300)))
            if done >= 40 and done % 20 == 0:
                rate = np.log(best[done // 2] / best[done]) / (done // 2)
                left = max(solver.patience - done, solver.patience // 5)
                if not np.log(max(best[done] / task.target, 2.0)) < rate * left:
                    return

    return steps


class _Record:
    """The best matrix and the best lower bound so far."""

    def __init__(self, task: Task) -> None:
        self.task, self.problem = task, task.problem
        self.best: Candidate | None = None
        self.bound, self.iterations, self.solver = -np.inf, 0, ""
        self.history: list[tuple[int, float, float]] = []
        self.watch = existence.Watch(self.problem) if existence.in_doubt(self.problem) else None
        self.diagnosed = False
        self.void = ""  # Why no bound can be trusted.

    @property
    def certified(self) -> bool:
        return self.bound > -np.inf

    @property
    def watching(self) -> bool:
        """Whether Θ may be running away, because no bound has shown that there is a minimum."""
        return self.watch is not None and not self.certified

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else self._gap(self.best)

    @property
    def converged(self) -> bool:
        return self.gap <= self.task.target

    def _gap(self, candidate: Candidate) -> float:
        estimate = candidate.point.estimate
        if self.certified or estimate is None or self.void:
            return candidate.objective + candidate.rounding - self.bound
        return abs(candidate.objective - estimate.optimum) + estimate.error

    def check_feasible(self) -> None:
        """Ask whether any matrix meets the constraints, unless the best one clearly does."""
        best = self.best
        if not (
            best and best.objective < np.inf and existence.well_inside(self.problem, best.matrix)
        ):
            diagnosis.check_feasible(self.problem)

    def diagnose(self) -> None:
        """Look once for the reason why there is no feasible matrix yet, or no bound."""
        if self.diagnosed:
            return
        self.diagnosed = True
        self.check_feasible()
        if not self.certified:
            if self.watch is not None:
                self.watch.search()
            diagnosis.check_bounded(self.problem)

    def follow(self, solver: Solver, limit: int, by_name: bool) -> None:
        """Take steps, and certify one whenever its residual suggests that the gap is closed.

        A solver that was asked for by name is certified more often, to fill the history.
        """
        task, self.solver = self.task, solver.name
        if self.best is not None and self.best.objective < np.inf:
            task = replace(task, start=self.best.point)
        due = 1 if by_name else 10 if self.watching else 100
        traced = 50 if by_name and solver.traced else 0
        done, last, step = 0, 0, None
        ratio = 1.0  # Of the gap to the residual, as the last certificate showed it.
        for step in solver.steps(task):
            done += step.iterations
            self.iterations += step.iterations
            promising = not step.residual * ratio > task.target and done > 1.05 * last
            if promising or step.residual == 0 or done <= traced or done >= min(due, limit):
                gap = self.certify(step)
                if self.converged or self.void or done >= limit or not np.isfinite(step.residual):
                    return
                if done >= DIAGNOSE_AFTER or solver.name in registry.CONIC:
                    self.diagnose()
                if step.residual * ratio < 100 * gap:
                    ratio = min(gap / max(step.residual, 1e-300), 10 * ratio)
                due = done + max(10, done // 10) if self.watching else max(2 * done, due)
                last, step = done, None
        if step is not None:  # The algorithm ended by itself.
            self.certify(step)

    def certify(self, step: Step) -> float:
        """Return the step's gap, and keep its matrix and bound if they are the best."""
        point = step.point()
        if point is None or not all(np.isfinite(part.sum()) for part in (point.theta, *point.u)):
            return np.inf
        # Dust is what lies well below both the tolerance and the iterate's own error.
        error = min(1e-6 * self.task.target, step.residual or np.inf)
        dust = min(error / self.problem.loss._size, 1e-12) ** 0.5
        point = identify(self.problem, point, dust)._replace(outline=self.problem.outline)
        self.bound = max(self.bound, lower_bound(self.problem, point))
        candidate = primal(self.problem, point)
        if self.watch is not None and not self.certified:
            self.watch.see(candidate)
        separation.check_separation(self.problem, point.theta)
        self._check_bound(candidate)
        gap = self._gap(candidate)
        self.history.append((self.iterations, candidate.objective, gap))
        better = self.best is None or (gap, candidate.objective) <= (self.gap, self.best.objective)
        if better or gap <= self.task.target:  # The latest structure is the most settled.
            self.best = candidate
        return gap

    def _check_bound(self, candidate: Candidate) -> None:
        """No true bound exceeds an objective. If this one does, drop it for good."""
        lowest = min(c.objective + c.rounding for c in (candidate, self.best) if c is not None)
        if self.bound > lowest:
            self.void = (
                f"The certificate is void: its lower bound is {self.bound - lowest:.2g} above the "
                f"objective, {lowest:.8g}. Run cg.check_penalty on any cg.Penalty of your own. "
                "If there is none, this is a bug: please report it, and try solver='cvxpy'."
            )
            self.bound = -np.inf
            self.history = [(at, objective, np.inf) for at, objective, _ in self.history]

    def solution(self) -> Solution:
        best, trouble = self.best, self.void
        if best is None:  # The solver broke down: report the trivial fit, and its gap if any.
            start = self.problem.point_at(self.problem.loss._start())
            if not self.problem.opaque:
                self.certify(Step(0.0, lambda: start))
            best = self.best or Candidate(start.theta, np.inf, Pattern(), [], start)
        if best.objective == np.inf:
            trouble = (
                f"Solver {self.solver!r} found no matrix that meets the constraints in "
                f"{self.iterations} iterations, so this one does not. Raise max_iter, or try "
                "another solver."
            )
        return Solution(
            best,
            self.gap,
            self.certified,
            self.converged,
            self.solver,
            self.iterations,
            self.history,
            trouble,
        )
