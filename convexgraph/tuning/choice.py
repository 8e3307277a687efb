"""From a table of scores to one row of it."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from convexgraph.errors import NoMinimumError, NotConvergedError
from convexgraph.tuning.criteria import Criterion
from convexgraph.tuning.grid import Grid
from convexgraph.tuning.limits import Limits

TIE = 1e-10  # Scores this close, relative to their size, come from the same structure.


@dataclass(frozen=True)
class Chooser:
    """The criterion, and the user's limits on what it may choose."""

    grid: Grid
    criterion: Criterion
    limits: Limits

    @property
    def has_cliff(self) -> bool:
        return self.criterion.has_cliff(self.grid.spec.sample)

    def best(self, table: pd.DataFrame) -> list[int]:
        """Return the eligible rows that tie for the best."""
        converged = table["converged"].to_numpy()
        eligible = pd.Series(converged & np.isfinite(table["score"].to_numpy()), table.index)
        if not converged.any():
            raise NotConvergedError("No candidate converged. Raise max_iter or tol.")
        if not eligible.any():
            raise NoMinimumError(
                "No candidate that converged has a minimum on every split. Add a penalty on every "
                "edge, try larger strengths, or pass refit=False."
            )
        if self.has_cliff:
            eligible &= ~_falling_tail(table[eligible]).reindex(table.index, fill_value=False)
        ranks = self.criterion.ranking(table, self.limits.among(table, eligible))
        least = ranks.min()
        return list(ranks.index[ranks.to_numpy() <= least + TIE * abs(least)])

    def among(self, table: pd.DataFrame, tied: list[int]) -> int:
        """Return the middle of the longest run of tied rows."""
        # A ladder's strengths are unevenly spaced, so counting them would mislead.
        places = np.log(table[self.grid.ladder]) if self.grid.ladder else table.index.to_series()
        return _middle_of_longest(tied, table["line"], places)

    def choose(self, table: pd.DataFrame) -> int:
        return self.among(table, self.best(table))


def _falling_tail(table: pd.DataFrame) -> pd.Series:
    """Mark each line's weakest candidates up to its first peak, if it falls again after that."""
    tail = pd.Series(False, table.index)
    for _, line in table.groupby("line"):
        falls = np.flatnonzero(np.diff(line["score"]) < 0)
        if len(falls):
            tail[line.index[: falls[0]]] = True
    return tail


def _middle_of_longest(rows: list[int], lines: pd.Series, places: pd.Series) -> int:
    """Return the middle of the longest run of these rows within a line, measured by `places`."""
    if len(rows) == 1:
        return rows[0]
    runs = groupby(enumerate(rows), lambda item: (item[1] - item[0], lines[item[1]]))
    stretches = ([row for _, row in run] for _, run in runs)
    longest = max(stretches, key=lambda run: places[run[-1]] - places[run[0]])
    middle = (places[longest[0]] + places[longest[-1]]) / 2
    return min(reversed(longest), key=lambda row: abs(places[row] - middle))
