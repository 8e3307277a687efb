"""Drop the edges, and the differences between classes, that a joint refit does not support."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import renumbered
from convexgraph.results.joint import AnyFit
from convexgraph.terms.description_length import price_of_one_more
from convexgraph.tuning.evidence import Evidence, Known

MOST_ROUNDS = 4


def confirmed(evidence: Evidence, fit: AnyFit) -> AnyFit:
    """Return the refit, after as many rounds of pruning as lower the score."""
    known: Known = {}
    best = fit
    least = evidence.score(fit, known)
    for _ in range(MOST_ROUNDS):
        try:
            trial = _pruned(evidence, best)
        except NoMinimumError:
            break
        score = evidence.score(trial, known)
        if not score < least:
            break
        best = trial
        least = score
    if best is not fit:
        edges, differences = (
            [count(own) for own in (best, fit)] for count in (_edges, _differences)
        )
        note = (
            f"The refit confirmed {edges[0]:,} of {edges[1]:,} edges, and {differences[0]:,} of "
            f"{differences[1]:,} differences."
        )
        best = replace(best, notes=(*fit.notes, note))
    return best._with_details(evidence=least).refit()


def _edges(fit: AnyFit) -> int:
    return len(fit._mean_edges.j)


def _differences(fit: AnyFit) -> int:
    return int(np.triu((fit.matrix != fit.matrix[0]).any(axis=0), 1).sum())


def _pruned(evidence: Evidence, fit: AnyFit) -> AnyFit:
    """Return the structure in which each pair has only the distinct values that pay their price."""
    j, k, *_ = fit._mean_edges
    refit = evidence.refit(fit)
    scoring: Any = evidence.scoring
    values = refit.matrix[:, j, k]
    gains = [
        own.n * own.signals(estimate, j, k)
        for own, estimate in zip(scoring.scorings, scoring.estimate(refit))
    ]
    information = gains / np.where(values == 0, np.inf, values**2) / evidence.noise(j, k)

    ties = fit._details.pattern.ties
    ordered = np.sort(values, axis=0)
    of_edge = evidence.price_of_an_edge(len(j)) - evidence.price
    of_difference = price_of_one_more(ordered[1:].size, int((np.diff(ordered, axis=0) != 0).sum()))
    matrix = refit.matrix.copy()
    for a, b, own, known in zip(j, k, values.T, information.T):
        # Only a term that ties entries may have further ones tied.
        simpler = _simplest(own, known, evidence.price + of_difference, ties is not None)
        distinct = len(set(simpler.tolist()) - {0.0})
        if known @ simpler**2 < of_edge + distinct * evidence.price:
            simpler[:] = 0.0
        matrix[:, a, b] = matrix[:, b, a] = simpler
    if ties is not None:
        ties = _ties_of(matrix, ties)
    members = [own._with_matrix(new) for own, new in zip(fit._members, matrix)]
    members = [own._with_details(degrees=None) for own in members]
    pattern = fit._details.pattern._replace(ties=ties)
    return fit._with_members(members)._with_details(pattern=pattern, degrees=None)


def _simplest(values: Array, information: Array, price: float, may_tie: bool) -> Array:
    """Set one pair's values to zero, or tie those of neighbouring classes, while that is cheap."""
    values = values.copy()
    while True:
        best = None
        least = price
        for at in np.flatnonzero(values).tolist():
            own = values == values[at]
            weight = information[own].sum()
            if (cost := weight * values[at] ** 2) < least:
                best = own, 0.0
                least = cost
            following = values[min(at + 1, len(values) - 1)]
            if may_tie and following not in (0, values[at]):
                other = values == following
                both = weight + information[other].sum()
                mean = information[own | other] @ values[own | other] / both
                cost = information[own | other] @ (values[own | other] - mean) ** 2
                if cost < least:
                    best = own | other, mean
                    least = cost
        if best is None:
            return values
        values[best[0]] = best[1]


def _ties_of(matrix: Array, ties: Array) -> Array:
    """Give an entry the number of the first class that has the same value off the diagonal."""
    ties = ties.copy()
    is_off = ~np.eye(matrix.shape[-1], dtype=bool)
    for later in range(1, len(matrix)):
        for earlier in range(later):
            is_equal = is_off & (matrix[later] == matrix[earlier])
            ties[later][is_equal] = ties[earlier][is_equal]
    return renumbered(ties)
