"""Fit one line of candidates on one set of rows, and score each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from convexgraph.data.moments import shared_rows
from convexgraph.errors import NoMinimumError
from convexgraph.losses import Loss
from convexgraph.numerics.linalg import Array, off
from convexgraph.results.fit import Fit
from convexgraph.tuning.grid import Params
from convexgraph.tuning.walk import Walker


class Trial(NamedTuple):
    """One candidate on one set of rows."""

    score: float = np.inf  # Infinite where there is no minimum.
    edges: float = np.nan
    clusters: float = np.nan
    converged: bool = True
    graph: Array | None = None  # For StARS: the upper triangle's edges, packed as bits.


class Criterion(NamedTuple):
    """How a fit is scored."""

    name: str
    refit: bool
    gamma: float

    def scorer(self, walker: Walker, held_out: Array | None) -> Callable[[Fit], float]:
        loss = walker.model.loss
        if self.name in ("bic", "ebic"):
            return _information(loss, self.gamma if self.name == "ebic" else 0.0)
        if self.name == "cv" and held_out is not None:
            score = loss._scorer(held_out)
            return lambda fit: score(fit.matrix)
        return lambda fit: 0.0


def _information(loss: Loss, gamma: float) -> Callable[[Fit], float]:
    """Return the deviance + (log n + 4γ·log p)·(df − p), as the published forms count.

    With gaps, n is the mean over all pairs of the rows that they share. An edge that rests on fewer
    gains more deviance by chance, so its price rises in proportion.
    """
    p, n, shortage = len(loss.names), float(loss.n_samples or 1), None
    if loss._rows is not None and p > 1 and np.isnan(loss._rows).any():
        shared = shared_rows(loss._rows)
        n = float(off(shared).sum()) / (p * (p - 1))
        shortage = n / shared
    price = np.log(n) + 4 * gamma * np.log(p)

    def score(fit: Fit) -> float:
        cost = price * (fit.degrees_of_freedom - p)
        if shortage is not None and fit._n_edges:
            cost *= shortage[off(fit._adjacency) != 0].mean()
        return loss._deviance(fit.matrix, n) + cost

    return score


def try_line(
    walker: Walker, points: list[Params], criterion: Criterion, held_out: Array | None
) -> list[Trial]:
    """Go from the strongest candidate to the weakest, so that the easy fits start the hard ones."""
    score, trials = criterion.scorer(walker, held_out), []
    refit = criterion.refit and (held_out is not None) == (criterion.name == "cv")
    refits: dict[Any, tuple[float, bool]] = {}
    for point in reversed(points):
        try:
            fit = walker.fit(point)
        except NoMinimumError:
            trials.append(Trial())
            continue
        if refit and criterion.name != "stars":
            key = fit._structure.classes(len(fit.names)).tobytes(), fit._degrees
            if key not in refits:
                refits[key] = _refit_score(fit, score)
            value, converged = refits[key]
        else:
            value, converged = score(fit), True
        graph = None
        if criterion.name == "stars":
            graph = np.packbits(fit._adjacency[np.triu_indices(len(fit.names), 1)] != 0)
        trials.append(
            Trial(value, fit._n_edges, len(fit.clusters), converged and fit.converged, graph)
        )
    return trials[::-1]


def _refit_score(fit: Fit, score: Callable[[Fit], float]) -> tuple[float, bool]:
    try:
        refit = fit._refit("auto", 1e-8)
    except NoMinimumError:
        return np.inf, True
    return score(refit), refit.converged


def frequencies(trials: list[Trial], p: int) -> Array:
    """Return how often each pair is an edge, over the subsamples."""
    graphs = [np.unpackbits(t.graph, count=p * (p - 1) // 2) for t in trials if t.graph is not None]
    return np.mean(graphs, axis=0) if graphs else np.zeros(p * (p - 1) // 2)
