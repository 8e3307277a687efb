"""From a table of scores to one row of it."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from convexgraph.errors import NoMinimumError, NotConvergedError
from convexgraph.numerics.linalg import Array
from convexgraph.tuning.criteria import Criterion
from convexgraph.tuning.grid import Grid
from convexgraph.tuning.limits import Limits

TIE = 1e-10  # Scores this close, relative to their size, come from the same structure.


@dataclass(frozen=True)
class Chooser:
    """The criterion, and the limits on what it may choose."""

    grid: Grid
    criterion: Criterion
    limits: Limits

    def choose(self, table: pd.DataFrame) -> int:
        """Return the row of the candidate to choose."""
        return self.among(table, self.best(table))

    def best(self, table: pd.DataFrame) -> list[int]:
        """Return the eligible rows that tie for the best."""
        converged = table["converged"].to_numpy()
        eligible = converged & np.isfinite(table["score"].to_numpy())
        if not converged.any():
            raise NotConvergedError("No candidate converged. Raise max_iter or tol.")
        if not eligible.any():
            raise NoMinimumError(
                "No candidate that converged has a minimum on every split. Add a penalty on every "
                "edge, try larger strengths, or pass refit=False."
            )
        if self.criterion.has_cliff:
            eligible[_on_the_cliff(table[eligible])] = False
        ranks = self.criterion.ranking(table, self.limits.among(table, eligible))
        least = ranks.min()
        return np.flatnonzero(ranks <= least + TIE * abs(least)).tolist()

    def among(self, table: pd.DataFrame, tied: list[int]) -> int:
        """Return the middle of the longest run of tied rows within one line.

        That candidate is furthest from a change of its structure.
        """
        if len(tied) == 1:
            return tied[0]
        places: Array = np.arange(len(table))
        if self.grid.fusing:  # Its strengths are unevenly spaced, so counting them would mislead.
            places = np.log(table[self.grid.fusing].to_numpy())
        lines = table["line"].to_numpy()
        # Along a run, the row number and the position in `tied` rise together.
        groups = groupby(enumerate(tied), lambda item: (item[1] - item[0], lines[item[1]]))
        runs = ([row for _, row in group] for _, group in groups)
        longest = max(runs, key=lambda run: places[run[-1]] - places[run[0]])
        middle = (places[longest[0]] + places[longest[-1]]) / 2
        return min(reversed(longest), key=lambda row: abs(places[row] - middle))


def _on_the_cliff(table: pd.DataFrame) -> list[int]:
    """Return each line's weakest candidates up to its first peak, if it falls again after that."""
    rows: list[int] = []
    for _, line in table.groupby("line"):
        falls = np.flatnonzero(np.diff(line["score"]) < 0)
        if len(falls):
            rows += line.index[: falls[0]].tolist()
    return rows
