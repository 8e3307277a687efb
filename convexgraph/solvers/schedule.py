"""When to pay for a certificate, and when to give up on a solver."""

from __future__ import annotations

import numpy as np

from convexgraph.solvers.problem import Steps

FIRST_CHECK = 100  # Iterations before a certificate is due whatever the residual. Then it doubles.
WATCH_EVERY = 10  # While Θ may be running away: every 10 iterations, or every tenth of those done.
TRACED = 50  # The early iterations that fill the history of a slow solver asked for by name.
SPACING = 1.05  # A promising residual is checked only after 5% more iterations than the last.
RATIO_GROWTH = 10  # How fast the gap's ratio to the residual may rise from one check to the next.
STALE_RATIO = 100  # A gap this far below its forecast was luck, and teaches nothing.

# A compiled term's certificate costs several iterations, and its gap falls as the residual's root.
COMPILED_RATIO = 1e3
COMPILED_GROWTH = 300
COMPILED_SPACING = 1.1
LARGEST_RATIO = 1e12  # A residual is not to be expected further below the target.

# The iterations at which a solver's rate is judged.
FIRST_VERDICT = 40
VERDICT_EVERY = 20
GRACE = 5  # Even beyond its patience, a solver that is nearly done gets a fifth of it more.
LEAST_SHORTFALL = 2.0  # A solver that is still running must at least halve its residual.


class Schedule:
    """Certify a step when its residual suggests that the gap is closed, and now and then anyway.

    A solver that was asked for by name is certified at iterations 1, 2, 4, …, to fill the history.
    """

    def __init__(
        self, target: float, limit: int, by_name: bool, traced: bool, watching: bool, compiled: bool
    ) -> None:
        self.target = target
        self.limit = limit
        self.compiled = compiled
        self.traced = TRACED if by_name and traced else 0
        self.due = WATCH_EVERY if watching else FIRST_CHECK
        if by_name:
            self.due = 1
        self.last = 0
        # Of the gap to the residual, as the last certificate showed it.
        self.ratio = COMPILED_RATIO if compiled else 1.0
        self.spacing = COMPILED_SPACING if compiled else SPACING

    def wants(self, done: int, residual: float) -> bool:
        """Tell whether to certify the step that ends `done` iterations."""
        far = residual * self.ratio > self.target
        promising = not far and done > self.spacing * self.last
        return (
            promising or residual == 0 or done <= self.traced or done >= min(self.due, self.limit)
        )

    def learn(self, done: int, residual: float, gap: float, watching: bool) -> None:
        """Take note of a certificate that fell short."""
        if self.compiled:
            forecast = gap * (gap / self.target) / max(residual, 1e-300)
            self.ratio = min(forecast, COMPILED_GROWTH * self.ratio, LARGEST_RATIO)
        elif residual * self.ratio < STALE_RATIO * gap:
            self.ratio = min(gap / max(residual, 1e-300), RATIO_GROWTH * self.ratio)
        if watching:
            self.due = done + max(WATCH_EVERY, done // WATCH_EVERY)
        else:
            self.due = max(2 * done, self.due)
        self.last = done


def impatient(steps: Steps, patience: int, target: float) -> Steps:
    """Stop once the rate of progress says that more iterations are needed than `patience`."""
    best = [np.inf]  # The least residual so far, after each iteration.
    for done, step in enumerate(steps, 1):
        yield step
        best.append(min(best[-1], max(step.residual, 1e-300)))
        if done >= FIRST_VERDICT and done % VERDICT_EVERY == 0:
            rate = np.log(best[done // 2] / best[done]) / (done // 2)
            left = max(patience - done, patience // GRACE)
            shortfall = max(best[done] / target, LEAST_SHORTFALL)
            if not np.log(shortfall) < rate * left:
                return
