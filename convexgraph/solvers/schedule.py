"""When to pay for a certificate, and when to give up on a solver."""

from __future__ import annotations

import numpy as np

from convexgraph.solvers.problem import Task
from convexgraph.solvers.registry import Solver
from convexgraph.splits.composite.split import WithVariables

WATCH_EVERY = 10  # While Θ may be running away: every 10 iterations, or every tenth of those done.
TRACED = 50  # The early iterations that fill the history of a slow solver asked for by name.
SPACING = 1.05  # A promising residual is checked only after 5% more iterations than the last.
RATIO_GROWTH = 10  # How fast the gap's ratio to the residual may rise from one check to the next.
STALE_RATIO = 100  # A gap this far below its forecast was luck, and teaches nothing.
TINY = 1e-300  # It stands in for a residual of zero.

# Where a compiled term has variables of its own, a certificate costs several iterations, and the
# gap falls only as the residual's square root. These then replace the first ratio, its growth and
# the spacing.
COMPILED_RATIO = 1e3
COMPILED_GROWTH = 300
COMPILED_SPACING = 1.1
LARGEST_RATIO = 1e12  # A residual is not to be expected further below the target.

FIRST_VERDICT = 40  # The step at which a solver's rate of progress is first judged,
VERDICT_EVERY = 20  # and the steps from one verdict to the next.
GRACE = 5  # Even beyond its patience, a solver that is nearly done gets a fifth of it more.
LEAST_SHORTFALL = 2.0  # A solver that is still running must at least halve its residual.


class Schedule:
    """Certify a step when its residual suggests that the gap is closed, and now and then anyway.

    A solver that was asked for by name is certified at iterations 1, 2, 4, …, to fill the history,
    and is never given up.
    """

    def __init__(self, task: Task, solver: Solver, limit: int, by_name: bool, watching: bool):
        problem = task.problem
        self.target = task.target
        self.limit = limit
        self.patience = 0 if by_name else solver.patience_with(problem)
        self.least_residuals = [np.inf]  # The least so far, after each step.
        self.traced = TRACED if by_name and solver.traced else 0
        self.due = WATCH_EVERY if watching else solver.first_check  # It then doubles.
        if by_name:
            self.due = 1
        self.last = 0  # The iteration of the last certificate.
        self.is_costly = problem.is_compiled and any(
            isinstance(split, WithVariables) for split in problem.splits
        )
        self.ratio = COMPILED_RATIO if self.is_costly else 1.0  # Of the gap to the residual.
        self.spacing = COMPILED_SPACING if self.is_costly else SPACING

    def wants(self, done: int, residual: float) -> bool:
        """Tell whether to certify the step that ends `done` iterations."""
        is_far = residual * self.ratio > self.target
        if residual == 0 or (not is_far and done > self.spacing * self.last):
            return True
        return done <= self.traced or done >= self.due or done >= self.limit

    def learn(self, done: int, residual: float, gap: float, watching: bool) -> None:
        """Take note of a certificate that fell short."""
        if self.is_costly:
            forecast = gap * (gap / self.target) / max(residual, TINY)
            self.ratio = min(forecast, COMPILED_GROWTH * self.ratio, LARGEST_RATIO)
        elif residual * self.ratio < STALE_RATIO * gap:
            self.ratio = min(gap / max(residual, TINY), RATIO_GROWTH * self.ratio)
        if watching:
            self.due = done + max(WATCH_EVERY, done // WATCH_EVERY)
        else:
            self.due = max(2 * done, self.due)
        self.last = done

    def has_stalled(self, residual: float) -> bool:
        """Tell whether, at its recent rate, the solver would need more steps than its patience."""
        if not self.patience:
            return False
        least = self.least_residuals
        least.append(min(least[-1], max(residual, TINY)))
        steps = len(least) - 1
        if steps < FIRST_VERDICT or steps % VERDICT_EVERY:
            return False
        rate = np.log(least[steps // 2] / least[steps]) / (steps // 2)
        steps_left = max(self.patience - steps, self.patience // GRACE)
        shortfall = max(least[steps] / self.target, LEAST_SHORTFALL)
        return not np.log(shortfall) < rate * steps_left
