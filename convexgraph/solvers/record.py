"""The best matrix and the best lower bound that a solve has seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import numpy as np

from convexgraph.numerics.pattern import Pattern
from convexgraph.solvers.certificate import Candidate, identify, lower_bound, primal, sharpened
from convexgraph.solvers.existence import diagnosis, directions, recession, separation
from convexgraph.solvers.problem import Point, Step, Task
from convexgraph.solvers.witness import AtPoint, Witness

# An entry is dust, and is set to zero, if it is non-zero only through the solver's error.
DUST_SHARE = 1e-4  # Dropping it may cost this share of the tolerance,
DUST_MARGIN = 100  # or this many times the step's residual if that is less.
LARGEST_DUST = 1e-6  # No entry of a larger relative size is dust.

History = list[tuple[int, float, float]]  # The iteration, objective and gap at each certificate.


@dataclass(eq=False)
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
    witness: Witness | None = None  # It gives the multipliers behind the bound.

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
        self.witness: Witness | None = None
        self.iterations = 0
        self.solver = ""
        self.history: History = []
        self.watch = directions.watch(self.problem)
        self.diagnosed = False
        self.void = ""  # Why no bound can be trusted.
        # These follow from the best matrix and bound.
        self.gap = np.inf
        self.certified = False
        self.converged = False

    @property
    def watching(self) -> bool:
        """Whether Θ may be running away, because no bound has shown that there is a minimum."""
        return self.watch is not None and not self.certified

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
        if self.best is not None:
            recession.check_separation(self.problem, self.best, has_converged=False)
        self.check_feasible()
        if not self.certified:
            if self.watch is not None:
                self.watch.search()
            diagnosis.check_bounded(self.problem, self.watch)

    def certify(self, step: Step) -> float:
        """Return the step's gap, and keep its matrix and bound if they are the best."""
        problem = self.problem
        target = self.task.target
        point = iterate = step.point()
        if not isfinite(sum([np.add.reduce(part, None) for part in (point.theta, *point.u)])):
            return np.inf
        if point.outline is not problem.outline:
            point = iterate = point._replace(outline=problem.outline)
        if not point.exact:
            error = min(DUST_SHARE * target, DUST_MARGIN * step.residual or np.inf)
            point = identify(
                problem, iterate, min((error / problem.loss.size) ** 0.5, LARGEST_DUST)
            )

        if problem.is_compiled:  # The bound tells how hard to search for exact structure.
            self._raise_bound(point, None)
            candidate = primal(problem, point, self.bound + target)
            if self._gap(candidate) <= target:
                candidate = sharpened(problem, iterate, candidate)
        else:
            candidate = primal(problem, point)
            self._raise_bound(point, candidate)

        if self.watch is not None and not self.certified:
            self.watch.see(candidate)
        separation.check_separation(problem, point.theta)
        gap = self._keep_if_best(candidate)
        if problem.is_compiled:
            recession.check_bottom(problem, candidate)
            if self.converged:
                recession.check_separation(problem, candidate, has_converged=True)
        return gap

    def _raise_bound(self, point: Point, near: Candidate | None) -> None:
        bound = lower_bound(self.problem, point, near)
        if bound > self.bound:
            self.bound = bound
            self.witness = AtPoint(self.problem.loss, self.problem.splits, point)
            self.certified = True

    def _keep_if_best(self, candidate: Candidate) -> float:
        """Enter a candidate in the history, and return its gap."""
        best = self.best or candidate
        lowest = min(candidate.objective + candidate.rounding, best.objective + best.rounding)
        if self.bound > lowest:
            self._void(lowest)
        gap = self._gap(candidate)
        self.history.append((self.iterations, candidate.objective, gap))
        self.gap = self._gap(best)
        # Among those that have converged, the latest has the most settled structure.
        if gap <= self.task.target or (gap, candidate.objective) <= (self.gap, best.objective):
            best = candidate
            self.gap = gap
        self.best = best
        self.converged = bool(self.gap <= self.task.target)
        return gap

    def _void(self, objective: float) -> None:
        """No true bound exceeds an objective. This one does, so drop it for good."""
        self.void = (
            f"The certificate is void: its lower bound is {self.bound - objective:.2g} above the "
            f"objective, {objective:.8g}. Run cg.check_penalty on any cg.Penalty of your own. "
            "If there is none, this is a bug: please report it, and try solver='cvxpy'."
        )
        self.bound = -np.inf
        self.certified = False
        self.history = [(at, value, np.inf) for at, value, _ in self.history]

    def _may_be_unbounded(self) -> bool:
        """Tell whether a user's loss was still falling at the end of a full run."""
        if not self.problem.loss.splits or self.task.max_iter is not None:
            return False
        objectives = [objective for _, objective, _ in self.history if objective < np.inf]
        return len(objectives) > 1 and min(objectives[1:]) < objectives[0] - self.task.target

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
        elif not (trouble or self.converged or self.certified) and self._may_be_unbounded():
            trouble = (
                f"Solver {self.solver!r} did not converge: after {self.iterations:,} iterations "
                "the objective still falls, and has no lower bound. The loss may have no minimum, "
                "as where there are too few rows, or columns that predict each other perfectly. "
                "Add a Lasso or Ridge, raise its strength, or drop such columns."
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
            witness=self.witness,
        )
