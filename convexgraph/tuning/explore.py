"""Score a grid, and widen or refine it while that pays."""

import numpy as np
import pandas as pd

from convexgraph.tuning.choice import Chooser
from convexgraph.tuning.search import Search

WIDENINGS = 6  # Each reaches up to 64 times further.
GAIN = 0.002  # A round must better the score by this share of its whole range to earn another.
LEADERS = 5  # The distinct best scores around which a ladder is refined.
REFINEMENTS = 2  # At a crossing. Each divides a step in four: from 27% of the strength to 1.5%.

CLIFF = (
    "With no more rows than variables, the deviance falls without end as the strengths weaken, and "
    "the weakest was chosen. Use criterion='cv' or criterion='stars'."
)


def explore(search: Search, chooser: Chooser) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of scores, and a note for each edge of the grid that the best lies on."""
    grid, criterion = chooser.grid, chooser.criterion
    # After a refit the score is a step function of a ladder, and its best step can be narrow.
    zooms, previous = grid.ladder is not None and criterion.refit, np.inf
    for widenings in range(WIDENINGS + 1):
        table = search.run(grid.lines())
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
            allowed = finite[chooser.within_limits(table)]
            for leader in allowed.drop_duplicates().nsmallest(LEADERS).index:
                grid.zoom(*search.candidates[leader])

    if criterion.crosses_a_bound and grid.inner in grid.automatic and not edges:
        for _ in range(REFINEMENTS):
            grid.zoom(*search.candidates[chooser.choose(table)], weaker_only=True)
            table = search.run(grid.lines())
    return table, [
        f"The best {key}, {point[key]:.4g}, is the {'largest' if top else 'smallest'} that was "
        "tried, at the edge of the grid. Give a list that reaches further."
        for key, top in edges
    ]
