"""From a table of scores to one row of it."""

from itertools import groupby

import numpy as np
import pandas as pd

from convexgraph.errors import NoMinimumError, NotConvergedError
from convexgraph.tuning.grid import Grid


def choose_row(
    grid: Grid, criterion: str, most: float, instability: float, table: pd.DataFrame
) -> tuple[int, list[int]]:
    """Return the chosen row, and all that tie with it."""
    if has_cliff(grid, criterion):
        table = table[~_falling_tail(table)]
    tied = _best_rows(table, criterion, most, instability)
    # A clusterpath's strengths are unevenly spaced, so counting them would mislead.
    places = np.log(table[grid.ladders[0]]) if grid.ladders else table.index.to_series()
    return _middle_of_longest(tied, table["line"], places), tied


def has_cliff(grid: Grid, criterion: str) -> bool:
    """Tell whether the score falls to −∞ at the weak end, whatever the data says."""
    return criterion in ("bic", "ebic") and grid.model.loss._can_interpolate


def _falling_tail(table: pd.DataFrame) -> pd.Series:
    """Mark each line's weakest candidates up to its first peak, if it falls again after that."""
    tail = pd.Series(False, table.index)
    for _, line in table[np.isfinite(table["score"])].groupby("line"):
        falls = np.flatnonzero(np.diff(line["score"]) < 0)
        if len(falls):
            tail[line.index[: falls[0]]] = True
    return tail


def _best_rows(table: pd.DataFrame, criterion: str, most: float, instability: float) -> list[int]:
    """Return the eligible rows that tie for the best score."""
    score, eligible = table["score"], table["converged"] & np.isfinite(table["score"])
    if not table["converged"].any():
        raise NotConvergedError("No candidate converged. Raise max_iter or tol.")
    if not eligible.any():
        raise NoMinimumError(
            "No candidate that converged has a minimum on every split. Add a Lasso, try "
            "larger strengths, or pass refit=False."
        )
    if not (eligible := eligible & (table["clusters"] <= most)).any():
        raise ValueError(
            f"No candidate has at most {most} clusters: the fewest is {table['clusters'].min():g}. "
            "Raise max_clusters, or use larger strengths of TreeAggregation or Clusterpath."
        )
    if criterion == "stars":
        eligible &= ~_beyond_the_peak(table, instability)
        eligible &= score <= max(instability, score[eligible].min())
        score = -table["edges"]
    best = score[eligible].min()
    return list(table.index[eligible & (score <= best + 1e-10 * abs(best))])


def _beyond_the_peak(table: pd.DataFrame, instability: float) -> pd.Series:
    """Mark the candidates weaker than their line's least stable: those are stable by being full."""
    beyond = pd.Series(False, table.index)
    for _, line in table[np.isfinite(table["score"]) & table["converged"]].groupby("line"):
        if line["score"].max() > instability:
            beyond[line.index[line.index < line["score"].idxmax()]] = True
    return beyond


def _middle_of_longest(rows: list[int], lines: pd.Series, places: pd.Series) -> int:
    """Return the middle of the longest run of these rows within a line, measured by `places`."""
    runs = groupby(enumerate(rows), lambda item: (item[1] - item[0], lines[item[1]]))
    stretches = ([row for _, row in run] for _, run in runs)
    longest = max(stretches, key=lambda run: places[run[-1]] - places[run[0]])
    middle = (places[longest[0]] + places[longest[-1]]) / 2
    return min(reversed(longest), key=lambda row: abs(places[row] - middle))
