"""The Gaussian loss on so many variables that S is formed only in blocks, or when asked for."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from convexgraph.errors import TooLargeError
from convexgraph.loss_functions.components import ComponentLevels
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, frozen
from convexgraph.numerics.memory import memory_limit, require_memory

MATRICES = 7  # The p×p matrices that the leanest solver needs.
QUICK_COMPONENT = 2500  # The most variables in a component that is solved in seconds.
ONLY_SPARSE = (
    "Use Gaussian + Lasso or Hub alone, which need no such matrix, or keep fewer variables."
)


class WideLogDet(LogDet):
    """The loss −log det Θ + tr(SΘ), where S is Pearson's covariance of complete rows.

    With `only_quick`, it refuses a threshold that leaves a component too slow for many fits.
    """

    is_wide = True

    def __init__(self, rows: Array, spread: Array, variances: Array, only_quick: bool) -> None:
        self.rows = rows
        self.centre = rows.mean(axis=0)
        self.spread = spread  # What each variable is divided by.
        self._variances = variances
        self.only_quick = only_quick
        self.from_rows = True
        self.n = len(rows)
        self.shape = (len(spread), len(spread))
        self.size = float(len(spread))
        self._latest_levels: ComponentLevels | None = None

    @property
    def variances(self) -> Array:
        return self._variances

    @cached_property
    def S(self) -> Array:  # type: ignore[override]
        p = self.shape[0]
        require_memory(MATRICES * p**2, f"A model of {p:,} variables", ONLY_SPARSE)
        return frozen(self.on_variables(np.arange(p)).S)

    def columns(self, rows: Array, chosen: Array | slice = slice(None)) -> Array:
        """Return a row for each chosen variable, such that their products are covariances."""
        centred = rows[:, chosen] - self.centre[chosen]
        centred /= self.spread[chosen] * np.sqrt(len(rows))
        return centred.T

    def on_variables(self, chosen: Array) -> LogDet:
        S = linalg.gram(self.columns(self.rows, chosen))
        np.fill_diagonal(S, self.variances[chosen])
        return LogDet(frozen(S), self.from_rows, self.n)

    @cached_property
    def _quick_levels(self) -> ComponentLevels:
        return ComponentLevels(self.columns(self.rows), QUICK_COMPONENT)

    def components(self, threshold: float) -> Array:
        """The labels are for a slightly lower threshold, so one set may be several components."""
        if self.only_quick:
            if (labels := self._quick_levels.labels(threshold)) is not None:
                return labels
            if self._quick_levels.too_low > -np.inf:
                raise TooLargeError(f"A component has more than {QUICK_COMPONENT:,} variables.")
        levels = self._latest_levels
        if levels is None or levels.too_low < threshold < levels.levels[-1]:
            levels = ComponentLevels(self.columns(self.rows), _most_in_memory(), threshold)
            self._latest_levels = levels
        if (labels := levels.labels(threshold)) is None:
            raise ValueError(
                f"At this strength, over {_most_in_memory():,} variables form one component, which "
                f"is too large for memory. A Lasso of {1.001 * levels.levels[-1]:.4g} would split "
                f"it, and one of {1.001 * _least_quick(levels):.4g} would be quick. A Hub needs "
                "that much in lam1, and twice that in lam2."
            )
        return labels

    def quick_thresholds(self) -> tuple[float, float]:
        """Return the least threshold that is quick to solve, and the least that leaves no edge."""
        levels = self._quick_levels
        without_edges = levels.levels[levels.largest == 1]
        return _least_quick(levels), without_edges.min(initial=levels.levels[0])


def _least_quick(levels: ComponentLevels) -> float:
    return levels.levels[levels.largest <= QUICK_COMPONENT][-1]


def _most_in_memory() -> int:
    """Return the most variables whose matrices fit in memory, even where it has no limit."""
    return int(min(memory_limit() / (8 * MATRICES), 1e12) ** 0.5)
