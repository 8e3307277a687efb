"""Score a grid, and add candidates beyond its ends or between its steps while that pays."""

import numpy as np
import pandas as pd

from convexgraph.tuning.choice import Chooser
from convexgraph.tuning.criteria import CrossValidation
from convexgraph.tuning.grid import End
from convexgraph.tuning.search import Search

WIDENINGS = 6  # The most rounds. Each reaches up to 64 times further.
GAIN = 0.002  # A round must better the score by this share of its whole range to earn another.
LEADERS = 5  # A fusing range is divided around this many of the best distinct scores.
RIVALS = 3  # Likewise any other range, and one in which each candidate costs a fit on every fold.
REFINEMENTS = 2  # Each divides a step in four: from 27% of the strength to 1.5%.

CLIFF = (
    "With no more rows than variables, the deviance falls without end as the strengths weaken, and "
    "the weakest was chosen. Use criterion='cv' or criterion='stars'."
)
TOO_LARGE = (
    "The best strength is the weakest whose components are small enough to fit many times. To try "
    "a weaker one, solve the model at that strength."
)


def scores_of_grid(search: Search, chooser: Chooser) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of scores, and a note for each end of the grid that the best lies at."""
    grid = chooser.grid
    criterion = chooser.criterion
    # After a refit, the score is a step function of a fusing strength. Its best step can be narrow.
    zooms = grid.fusing is not None and (criterion.refit or criterion.is_stepwise)
    previous = np.inf
    for widenings in range(WIDENINGS + 1):
        table = _scores_within_limits(search, chooser)
        scores = table["score"].to_numpy()
        tied = chooser.best(table)
        row = chooser.among(table, tied)
        best = search.candidates[row]
        gain = previous - scores[row]
        is_gaining = criterion.crosses_a_bound or gain > GAIN * np.ptp(scores[np.isfinite(scores)])
        previous = scores[row]

        is_unclustered = table["clusters"][row] == grid.spec.sample.p
        ends = grid.ends(best, [search.candidates[each] for each in tied], is_unclustered)
        if not is_gaining:
            ends = [end for end in ends if end.key not in grid.automatic]
        if criterion.has_cliff and not all(end.is_top for end in ends):
            return table, [CLIFF]
        open_ends = [end for end in ends if end.key in grid.automatic]
        if widenings == WIDENINGS or not (open_ends or (zooms and is_gaining)):
            break
        for end in open_ends:
            grid.extend(end, best)
        if zooms:
            is_costly = isinstance(criterion, CrossValidation) and not grid.settings
            for leader in _leaders(table, chooser, RIVALS if is_costly else LEADERS):
                grid.zoom(search.candidates[leader])

    if row > 0 and any(t.too_large for t in search.trials(search.candidates[row - 1]).values()):
        notes = [TOO_LARGE]
    else:
        notes = [
            f"The best {key}, {best[key]:.4g}, is the {'largest' if is_top else 'smallest'} that "
            "was tried, at the edge of the grid. Give a list that reaches further."
            for key, is_top in ends
        ]
    if grid.inner in grid.automatic and not (ends or zooms):
        for _ in range(REFINEMENTS):
            table = _refined(search, chooser, table)
    return table, notes


def _scores_within_limits(search: Search, chooser: Chooser) -> pd.DataFrame:
    """Score the grid, with its automatic ranges raised until some candidate meets the limits."""
    grid = chooser.grid
    limits = chooser.limits
    table = search.score(grid.lines())
    for _ in range(WIDENINGS):
        if not limits.most or limits.met(table).any() or table["edges"].isna().all():
            break
        for key in grid.automatic:
            if key != grid.fusing:
                grid.extend(End(key, is_top=True), search.candidates[0])
        table = search.score(grid.lines())
    return table


def _leaders(table: pd.DataFrame, chooser: Chooser, count: int) -> list[int]:
    """Return the first row of each of the best distinct scores within the limits."""
    scores = table["score"].to_numpy()
    rows = np.flatnonzero(chooser.limits.met(table) & np.isfinite(scores))
    return rows[np.unique(scores[rows], return_index=True)[1][:count]].tolist()


def _refined(search: Search, chooser: Chooser, table: pd.DataFrame) -> pd.DataFrame:
    """Look closer where the choice lies on a step, at a crossing or at the limit on edges."""
    grid = chooser.grid
    criterion = chooser.criterion
    numbers = table["line"].to_numpy()
    if criterion.is_stepwise:
        rows = _leaders(table, chooser, RIVALS)
    else:
        row = chooser.choose(table)
        has_weaker = row > 0 and numbers[row - 1] == numbers[row]
        most_edges = chooser.limits.most.get("edges", np.inf)
        is_at_limit = has_weaker and table["edges"][row - 1] > most_edges
        rows = [row] if criterion.crosses_a_bound or is_at_limit else []
    if not rows:
        return table
    lines = grid.lines()
    for row in rows:
        grid.refine(lines[numbers[row]], search.candidates[row], not criterion.is_stepwise)
    return search.score(grid.lines())
