"""Bounds on the size of the structure that `select` may choose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from convexgraph.arguments import whole_number
from convexgraph.terms.ranges import most_hubs
from convexgraph.terms.specification import Specification
from convexgraph.tuning.criteria import Trial

REMEDIES = {
    "clusters": "use larger strengths of a penalty that clusters",
    "edges": "use larger strengths of a penalty that removes edges",
    "hubs": "use a larger price of a hub",
}


class Limits(NamedTuple):
    """Each holds for the fit on all the rows."""

    clusters: float
    edges: float
    hubs: float
    own_hubs: bool  # Whether the bound on hubs is ours, and so gives way where nothing meets it.

    @classmethod
    def of(
        cls, spec: Specification, clusters: int | None, edges: int | None, hubs: int | None
    ) -> Limits:
        """Check the user's bounds. An automatic range of a term for hubs brings one of its own."""
        automatic = (key for key, free in spec.free.items() if free.values is None)
        own_hubs = hubs is None and any(spec.owner(key).hubs for key in automatic)
        if own_hubs:
            hubs = most_hubs(spec.sample.p)
        return cls(
            np.inf if clusters is None else whole_number(clusters, "max_clusters"),
            np.inf if edges is None else whole_number(edges, "max_edges", 0),
            np.inf if hubs is None else whole_number(hubs, "max_hubs", 0),
            own_hubs,
        )

    @property
    def any(self) -> bool:
        return min(self.clusters, self.edges, self.hubs) < np.inf

    @property
    def are_ours(self) -> bool:
        return self.own_hubs and self.clusters == self.edges == np.inf

    def admits(self, trial: Trial) -> bool:
        """Tell whether a fit is within every bound."""
        return all(getattr(trial, what) <= getattr(self, what) for what in REMEDIES)

    def met(self, table: pd.DataFrame) -> pd.Series:
        """Mark the rows within every bound."""
        within = [table[what].to_numpy() <= getattr(self, what) for what in REMEDIES]
        return pd.Series(np.all(within, axis=0), table.index)

    def among(self, table: pd.DataFrame, eligible: pd.Series) -> pd.Series:
        """Keep the eligible rows that are within every bound, or say which bound none meets."""
        for what, remedy in REMEDIES.items():
            if (most := getattr(self, what)) == np.inf:
                continue
            fewest = table[what][eligible].min()
            if fewest > most and not (what == "hubs" and self.own_hubs):
                raise ValueError(
                    f"No candidate has at most {most} {what}: the fewest is {fewest:g}. "
                    f"Raise max_{what}, or {remedy}."
                )
            eligible = eligible & (table[what] <= max(most, fewest))
        return eligible
