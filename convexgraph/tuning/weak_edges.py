"""Add edges that are too weak to confirm one by one, where the data shows that there are many.

Among the items of a questionnaire, most true edges are small. On a few hundred rows none of them
pays its price, and a graph of the confirmed ones alone misses half of the truth. But together they
make the pairs that were left out look unlike noise. Where they do, we take further pairs in the
order in which a lasso admits them, for as long as that should bring the graph nearer the truth.
"""

from __future__ import annotations

import numpy as np

from convexgraph.errors import NoMinimumError, counted
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.results.fit import Fit
from convexgraph.results.graph import edge_count
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.tuning.evidence import Evidence

FEWEST_PAIRS = 20  # With fewer pairs left out, weak edges cannot be told from noise.
CLEAR_EVIDENCE = 2.5  # In standard errors.
# The standard deviation of the agreement in noise. It is below 1, as the refit absorbs some of it.
AGREEMENT_SPREAD = 0.7
LEAST_EXCESS = 0.05  # The share by which the variance of noise may be misjudged.
STRENGTHS = np.geomspace(4.5, 0.7, 18)  # Of the lasso, in standard errors of a correlation.
# The F1 of such a graph is about 2/3, and rises with pairs of which at least a third are true.
COST_OF_FALSE = 1.5
PATIENCE = 4  # The strengths in a row that may fail to do better, once one has gained.
TOLERANCE = 1e-5


def added(evidence: Evidence, fit: Fit, is_open: Array, most: int | None) -> tuple[Fit, list[str]]:
    """Return the structure with any weak edges, and a note on them."""
    j, k = np.nonzero(is_open & (fit.matrix == 0))
    if len(j) < FEWEST_PAIRS or not _shows_weak_edges(evidence, evidence.refit(fit).matrix, j, k):
        return fit, []
    room = len(j) if most is None else most - edge_count(fit)
    is_added = _worth_adding(evidence, j, k, room)
    if not is_added.any():
        return fit, []
    wider = fit._with_edges(j[is_added], k[is_added])
    try:
        evidence.refit(wider)
    except NoMinimumError:
        return fit, []
    return wider, [
        "The data shows many edges that are too weak to confirm one by one. So the graph has "
        f"{counted(int(is_added.sum()), 'further edge')}, none of which is sure by itself."
    ]


def _shows_weak_edges(evidence: Evidence, theta: Array, j: Array, k: Array) -> bool:
    """Tell whether the z-scores of the pairs that were left out are not those of noise.

    They may be too large. Or they may have the sign of the correlation that the other edges imply,
    as they do within a scale of which only some edges were confirmed.
    """
    residuals = evidence.scoring.residuals(theta)
    W = linalg.inverse(theta)
    if residuals is None or W is None:
        return False
    z = residuals[j, k] * np.sqrt(evidence.n / evidence.noise_of_residuals(theta, j, k))
    implied = linalg.to_correlation(W)[j, k]
    agreement = z @ implied / (np.linalg.norm(implied) or 1.0)
    # The residuals of neighbours are correlated, so the z-scores are fewer in effect.
    overlap = np.mean((linalg.to_correlation(theta) ** 2).sum(axis=0))
    excess = (z @ z - (1 + LEAST_EXCESS) * len(z)) / (overlap * np.sqrt(2 * len(z)))
    both = (agreement / AGREEMENT_SPREAD + excess) / np.sqrt(2)
    return bool(max(agreement, excess, both) > CLEAR_EVIDENCE)


def _worth_adding(evidence: Evidence, j: Array, k: Array, room: int) -> Array:
    """Mark the pairs at the strength where the true ones outweigh the false ones by most.

    A pair without an edge enters the lasso about as often as its noise exceeds the strength.
    """
    from scipy.special import ndtr

    R = linalg.to_correlation(evidence.scoring.sample.matrix)
    errors = np.sqrt(evidence.noise(j, k) / evidence.n)
    best = np.zeros(len(j), dtype=bool)
    most_gain = 0.0
    failures = 0
    start = None
    for lam in STRENGTHS * np.median(errors):
        false = 2 * float(ndtr(-lam / errors).sum())
        if 2 * false > len(j) or failures == PATIENCE:
            break
        problem = Problem(LogDet(R, True, None), [AbsoluteValues(1.0, 0.0).at((lam,))])
        solution = driver.solve(problem, "auto", TOLERANCE, start=start)
        start = solution.start
        is_edge = solution.best.matrix[j, k] != 0
        if is_edge.sum() > room:
            break
        gain = is_edge.sum() - COST_OF_FALSE * false
        if gain > most_gain:
            best = is_edge
            most_gain = gain
            failures = 0
        elif most_gain > 0 or gain < -len(R):  # Before the first gain, only a large loss counts.
            failures += 1
    return best
