"""Score a grid, and widen or refine it while that pays."""

import numpy as np
import pandas as pd

from convexgraph.tuning.choice import Chooser
from convexgraph.tuning.grid import Edge
from convexgraph.tuning.search import Search

WIDENINGS = 6  # Each reaches up to 64 times further.
GAIN = 0.002  # A round must better the score by this share of its whole range to earn another.
LEADERS = 5  # The distinct best scores around which a ladder is refined.
RIVALS = 3  # Likewise on any other range, or where each costs a fit on every fold.
REFINEMENTS = 2  # Each divides a step in four: from 27% of the strength to 1.5%.

CLIFF = (
    "With no more rows than variables, the deviance falls without end as the strengths weaken, and "
    "the weakest was chosen. Use criterion='cv' or criterion='stars'."
)
TOO_LARGE = (
    "The best strength is the weakest whose components are small enough to fit many times. To try "
    "a weaker one, solve the model at that strength."
)


def explore(search: Search, chooser: Chooser) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of scores, and a note for each edge of the grid that the best lies on."""
    grid = chooser.grid
    criterion = chooser.criterion
    # After a refit the score is a step function of a ladder, and its best step can be narrow.
    zooms = grid.ladder is not None and (criterion.refit or criterion.is_stepwise)
    previous = np.inf
    for widenings in range(WIDENINGS + 1):
        table = _within_reach(search, chooser)
        tied = chooser.best(table)
        row = chooser.among(table, tied)
        settings, point = search.candidates[row]
        finite = table["score"][np.isfinite(table["score"])]
        gaining = criterion.crosses_a_bound or previous - finite[row] > GAIN * np.ptp(finite)
        previous = finite[row]

        rivals = [search.candidates[r][1] for r in tied if search.candidates[r][0] == settings]
        edges = grid.edges(settings, rivals, table["clusters"][row] == grid.spec.sample.p)
        if not gaining:
            edges = [edge for edge in edges if edge.key not in grid.automatic]
        if chooser.has_cliff and not all(edge.top for edge in edges):
            return table, [CLIFF]
        open_ends = [edge for edge in edges if edge.key in grid.automatic]
        if widenings == WIDENINGS or not (open_ends or (zooms and gaining)):
            break
        for edge in open_ends:
            grid.extend(settings, edge)
        if zooms:
            allowed = finite[chooser.limits.met(table)]
            count = RIVALS if criterion.leaps else LEADERS
            for leader in allowed.drop_duplicates().nsmallest(count).index:
                grid.zoom(*search.candidates[leader])

    if grid.inner in grid.automatic and not (edges or zooms):
        for _ in range(REFINEMENTS):
            table = _refined(search, chooser, table)
    if grid.spec.sample.is_wide and row > 0 and np.isnan(table["edges"][row - 1]):
        return table, [TOO_LARGE]
    return table, [
        f"The best {key}, {point[key]:.4g}, is the {'largest' if top else 'smallest'} that was "
        "tried, at the edge of the grid. Give a list that reaches further."
        for key, top in edges
    ]


def _within_reach(search: Search, chooser: Chooser) -> pd.DataFrame:
    """Score the grid, with our own ranges raised until some candidate meets the limits."""
    grid = chooser.grid
    table = search.run(grid.lines())
    for _ in range(WIDENINGS):
        limits = chooser.limits
        if not limits.any or limits.met(table).any() or table["edges"].isna().all():
            break
        for key in grid.automatic:
            if key != grid.ladder:
                grid.extend({}, Edge(key, top=True))
        table = search.run(grid.lines())
    return table


def _refined(search: Search, chooser: Chooser, table: pd.DataFrame) -> pd.DataFrame:
    """Look closer where the choice lies at a crossing, at a limit or on a step."""
    grid = chooser.grid
    criterion = chooser.criterion
    row = chooser.choose(table)
    lines = grid.lines()
    numbers = table["line"]
    if criterion.is_stepwise:
        allowed = table["score"][chooser.limits.met(table) & np.isfinite(table["score"])]
        rows = list(allowed.drop_duplicates().nsmallest(RIVALS).index)
    else:
        weaker = table[(numbers == numbers[row]) & (table.index == row - 1)]
        at_limit = (weaker["edges"] > chooser.limits.edges).any()
        rows = [row] if criterion.crosses_a_bound or at_limit else []
    for row in rows:
        grid.refine(lines[numbers[row]], search.candidates[row][1], not criterion.is_stepwise)
    return search.run(grid.lines()) if rows else table
