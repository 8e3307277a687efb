"""Strategies that save time in `select`. Each leaves out work that the plain loop would do."""

from __future__ import annotations

from typing import NamedTuple

from convexgraph.tuning.criteria import Criterion, CrossValidation, Structure
from convexgraph.tuning.grid import Grid

FEWEST_TO_RACE = 30  # Candidates. A smaller grid of quick fits gains too little to take any risk.


class Shortcuts(NamedTuple):
    """Which strategies are in use. With none, every candidate is fitted afresh on every part."""

    warm_starts: bool = True  # Each fit starts from the one before: see `sweep.py`.
    racing: bool = True  # Candidates that fall behind on the first folds get no more.
    leaping: bool = True  # Candidates between two of the same structure are not fitted.
    early_stopping: bool = True  # A line ends once its scores are hopeless.
    stopping_at_limits: bool = True  # A line ends once its fits exceed a limit.

    def suited_to(self, criterion: Criterion, grid: Grid) -> Shortcuts:
        """Keep those that apply to this criterion, and are worth their risk on this grid."""
        can_race = isinstance(criterion, CrossValidation) and _is_costly(grid)
        return self._replace(
            racing=self.racing and can_race,
            leaping=self.leaping and can_race and criterion.refit,
            early_stopping=self.early_stopping and isinstance(criterion, Structure),
        )


NONE = Shortcuts(*[False] * len(Shortcuts._fields))


def _is_costly(grid: Grid) -> bool:
    """Tell whether an automatic grid is large, will be refined, or is slow to fit."""
    if not grid.automatic or grid.settings:  # Settings differ too little for one fold to tell.
        return False
    if grid.fusing or grid.spec.sample.is_slow:
        return True
    return sum(len(line.candidates) for line in grid.lines()) > FEWEST_TO_RACE
