"""From the best candidate's edges to the graph that the evidence supports.

A path offers only the graphs that its penalty passes through. A lasso lets false edges in before
the last true ones, however many rows there are, so the true graph is seldom among them. Each round
here therefore adds the pairs that look promising, refits, and drops the edges that do not pay their
price. It ends when that no longer lowers the score.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.numerics import elimination
from convexgraph.numerics.linalg import Array
from convexgraph.results.fit import Fit
from convexgraph.results.graph import edge_count
from convexgraph.results.refitting import depends_on_users_terms
from convexgraph.splits.restriction import Restriction
from convexgraph.terms.description_length import pairs
from convexgraph.terms.findings import EdgeEvidence
from convexgraph.tuning import weak_edges
from convexgraph.tuning.evidence import Evidence, Known

MOST_ROUNDS = 8
PROMISING = 0.5  # A pair is tried if a first estimate of its gain is this share of its price.
NEW_EDGE_MARGIN = 3  # In deviance. With it, one graph in twenty gains a false edge.
TRIED_PER_VARIABLE = 2  # The most pairs that one round adds.


def confirmed(evidence: Evidence, fit: Fit, limits: Mapping[str, int], with_weak: bool) -> Fit:
    """Return the refit on the edges that the evidence supports, and perhaps on weak ones too."""
    known: Known = {}
    best = fit._with_details(degrees=None)
    least = evidence.score(best, known)
    is_open = _open_pairs(fit)
    for count in range(MOST_ROUNDS):
        trial = _round(evidence, best, fit, is_open, limits)
        if count == 0:  # The findings are the refit's, even if no edge changes.
            best = best._with_details(findings=trial._details.findings)
            least = evidence.score(best, known)
        score = evidence.score(trial, known)
        if not score < least:
            break
        best = trial
        least = score

    notes = _notes(fit, best)
    if with_weak and is_open is not None and least < np.inf:
        best, said = weak_edges.added(evidence, best, is_open, limits.get("edges"))
        best = best._with_details(doubts=said)
        notes += said
    return replace(best, notes=(*fit.notes, *notes))._with_details(evidence=least).refit()


def _open_pairs(fit: Fit) -> Array | None:
    """Mark the pairs that the model allows as edges, or return None if that is not known."""
    if fit._is_wide or depends_on_users_terms(fit):
        return None
    is_open = np.triu(np.ones(fit.matrix.shape, dtype=bool), 1)
    for split in fit._details.constraints:
        if not isinstance(split, Restriction):
            return None
        if split.allowed.zeros is not None:
            is_open &= ~split.allowed.zeros
    return is_open


def promising(
    evidence: Evidence, theta: Array, is_absent: Array, count: int
) -> tuple[Array, Array]:
    """Return the absent pairs that might pay their price in a graph of `count` edges."""
    j, k = np.nonzero(is_absent)
    scores = evidence.scoring.residuals(theta)
    if scores is None:
        return j[:0], k[:0]
    gains = evidence.n * scores[j, k] ** 2 / evidence.noise_of_residuals(theta, j, k)
    best = np.argsort(-gains, kind="stable")[: TRIED_PER_VARIABLE * len(theta)]
    best = best[gains[best] > PROMISING * evidence.price_of_an_edge(count)]
    return j[best], k[best]


def _round(
    evidence: Evidence, fit: Fit, candidate: Fit, is_open: Array | None, limits: Mapping[str, int]
) -> Fit:
    """Return the structure after one round of adding and dropping."""
    scoring = evidence.scoring
    p = len(fit.names)
    count = edge_count(fit)
    try:
        refit = evidence.refit(fit)
    except NoMinimumError:
        return fit
    if is_open is not None:
        j, k = promising(evidence, refit.matrix, is_open & (fit.matrix == 0), count)
        try:
            if len(j):
                refit = evidence.refit(wider := fit._with_edges(j, k))
                fit = wider
        except NoMinimumError:
            pass

    j, k, *_ = fit._mean_edges
    estimate = scoring.estimate(refit)
    rows = evidence.n / evidence.noise(j, k)
    covariance = scoring.covariance_of(estimate, j, k) if len(j) else None
    prices = np.full(len(j), evidence.price_of_an_edge(count))
    if is_open is not None:
        # The best of so many pairs pays the usual price by chance. So one that the penalty did not
        # pick too must do better than that.
        is_new = candidate.matrix[j, k] == 0
        prices[is_new] = np.maximum(prices[is_new], 2 * np.log(pairs(p)) + NEW_EDGE_MARGIN)
    if covariance is None:
        gains = rows * scoring.signals(estimate, j, k)
    else:
        gains = rows * elimination.gains(refit.matrix[j, k], covariance, prices / rows)
    surplus = gains - evidence.price
    kept = gains > prices
    findings = []
    for finding in fit._details.findings:
        edges = EdgeEvidence(p, j, k, surplus, kept)
        finding, kept = finding.confirmed(edges, limits.get(finding.plural))
        findings.append(finding)
    if kept.sum() > limits.get("edges", len(j)):
        kept[np.argsort(np.where(kept, -surplus, np.inf))[limits["edges"] :]] = False
    return fit._with_details(findings=findings)._without_edges(j[~kept], k[~kept])


def _notes(before: Fit, after: Fit) -> list[str]:
    old, new = ({*zip(*own._mean_edges[:2])} for own in (before, after))
    if old == new:
        return []
    added = f", and added {len(new - old):,}" if new - old else ""
    return [f"The refit confirmed {len(old & new):,} of {len(old):,} edges{added}."]
