"""The best matrix and the best lower bound that a solve has seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from convexgraph.numerics.pattern import Pattern
from convexgraph.solvers.certificate import Candidate, identify, lower_bound, primal, sharpened
from convexgraph.solvers.existence import diagnosis, directions, separation
from convexgraph.solvers.problem import Point, Step, Task

# An entry is dust if dropping it costs under this share of the tolerance, and is within a small
# multiple of the iterate's own error. Its relative size is then at most the last number.
DUST_SHARE = 1e-4
DUST_MARGIN = 100
LARGEST_DUST = 1e-6

History = list[tuple[int, float, float]]  # The iteration, objective and gap at each certificate.


@dataclass(frozen=True, eq=False)
class Solution:
    """The best matrix that a run found, and what is known about it."""

    best: Candidate
    gap: float
    certified: bool
    converged: bool
    solver: str
    iterations: int
    history: History
    trouble: str = ""  # What went wrong, where more iterations are not the remedy.
    notes: tuple[str, ...] = ()  # What else a reader of the fit should know.
    members: Sequence[Solution] = ()  # Each class's own, where the classes were solved apart.

    @property
    def outcome(self) -> dict[str, Any]:
        """The fields of a fit that come straight from the solver."""
        return {
            "objective": self.best.objective,
            "gap": self.gap,
            "certified": self.certified,
            "converged": self.converged,
            "solver": self.solver,
            "iterations": self.iterations,
        }

    def of_member(self, k: int, weight: float = 1.0) -> Solution:
        """Return the solution of one class, which has this weight in the loss.

        Where the classes were solved together, it repeats the outcome of the whole.
        """
        if self.members:
            return self.members[k]
        best = self.best
        own = [
            (split.on_member(None, 1 / weight), parts, z)
            for (split, parts), z in zip(best.parts, best.point.z)
            if split.member == k
        ]
        candidate = Candidate(
            best.matrix[k],
            best.objective,
            best.pattern.of_member(k, best.matrix.shape[-1]),
            [(split, parts) for split, parts, _ in own],
            Point(best.point.theta[k], [z for *_, z in own], []),
        )
        return replace(self, best=candidate)

    @property
    def start(self) -> Point | None:
        """A point from which another solve can start. A sparse solution has none."""
        return self.best.point if isinstance(self.best.matrix, np.ndarray) else None


class Record:
    """The best matrix and the best lower bound so far."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.problem = task.problem
        self.best: Candidate | None = None
        self.bound = -np.inf
        self.iterations = 0
        self.solver = ""
        self.history: History = []
        self.watch = directions.watch(self.problem)
        self.diagnosed = False
        self.void = ""  # Why no bound can be trusted.

    @property
    def certified(self) -> bool:
        return bool(self.bound > -np.inf)

    @property
    def watching(self) -> bool:
        """Whether Θ may be running away, because no bound has shown that there is a minimum."""
        return self.watch is not None and not self.certified

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else self._gap(self.best)

    @property
    def converged(self) -> bool:
        return bool(self.gap <= self.task.target)

    def _gap(self, candidate: Candidate) -> float:
        estimate = candidate.point.estimate
        if self.certified or estimate is None or self.void:
            return candidate.objective + candidate.rounding - self.bound
        return abs(candidate.objective - estimate.optimum) + estimate.error

    def check_feasible(self) -> None:
        """Ask whether any matrix meets the constraints, unless the best one clearly does."""
        best = self.best
        feasible = best is not None and best.objective < np.inf
        if not (best and feasible and diagnosis.well_inside(self.problem.loss, best.matrix)):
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
            diagnosis.check_bounded(self.problem, self.watch)

    def certify(self, step: Step) -> float:
        """Return the step's gap, and keep its matrix and bound if they are the best."""
        point = step.point()
        if not all(np.isfinite(part.sum()) for part in (point.theta, *point.u)):
            return np.inf
        error = min(DUST_SHARE * self.task.target, DUST_MARGIN * step.residual or np.inf)
        dust = min((error / self.problem.loss.size) ** 0.5, LARGEST_DUST)
        iterate = point._replace(outline=self.problem.outline)
        point = identify(self.problem, iterate, dust)
        self.bound = max(self.bound, lower_bound(self.problem, point))
        candidate = primal(self.problem, point, self.bound + self.task.target)
        if self._gap(candidate) <= self.task.target:
            candidate = sharpened(self.problem, iterate, candidate)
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
        best = self.best
        trouble = self.void
        if best is None:  # The solver broke down: report the trivial fit, and its gap if any.
            start = self.problem.point_at(self.problem.loss.start())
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
            self.certified and bool(best.objective < np.inf),
            self.converged,
            self.solver,
            self.iterations,
            self.history,
            trouble,
        )
