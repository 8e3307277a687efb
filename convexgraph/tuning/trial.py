"""One candidate, fitted and scored on one part of the rows."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.numerics.linalg import Array
from convexgraph.results.graph import edge_list
from convexgraph.results.joint import AnyFit
from convexgraph.results.refitting import depends_on_users_terms, refitted

REFIT_TOL = 1e-8  # It is tight, since equal structures must tie.

Scorer = Callable[[AnyFit], float]  # Lower is better.


class Trial(NamedTuple):
    """What is kept of a fit. The defaults stand for a candidate that has no minimum."""

    score: float = np.inf
    sizes: Mapping[str, int] = {}  # How many edges, clusters and so on it has.
    converged: bool = True
    graph: Array | None = None  # Each edge's position in the flattened Θ, if they are needed.
    too_large: bool = False  # Whether it was not fitted, because a component is too large.


class Judge:
    """Makes a trial of each fit on one part of the rows."""

    def __init__(self, score: Scorer | None, scores_refits: bool, keeps_graphs: bool) -> None:
        self.score = score
        self.scores_refits = scores_refits
        self.keeps_graphs = keeps_graphs
        self.refits: dict[Hashable, tuple[float, bool]] = {}  # By structure.

    def __call__(self, fit: AnyFit) -> Trial:
        score = 0.0
        converged = True
        if self.score is not None and self.scores_refits:
            score, converged = self._score_of_refit(fit, self.score)
        elif self.score is not None:
            score = self.score(fit)
        graph = _positions_of_edges(fit) if self.keeps_graphs else None
        return Trial(score, fit._sizes, converged and fit.converged, graph)

    def _score_of_refit(self, fit: AnyFit, score: Scorer) -> tuple[float, bool]:
        """Return the refit's score and whether it converged. Equal structures share one refit."""
        structure = fit._structure_key, fit._details.degrees
        if structure not in self.refits or depends_on_users_terms(fit):
            try:
                refit = refitted(fit, "auto", REFIT_TOL)
                self.refits[structure] = score(refit), refit.converged
            except NoMinimumError:
                self.refits[structure] = np.inf, True
        return self.refits[structure]


def _positions_of_edges(fit: AnyFit) -> Array:
    p = len(fit.names)
    members = enumerate(map(edge_list, fit._members))
    positions = np.concatenate([(m * p + edges.j) * p + edges.k for m, edges in members])
    return positions.astype(np.min_scalar_type(positions.max(initial=0)), copy=False)
