"""Keep a correlation that rests on few rows from spoiling the others.

A loss trusts every entry of S alike. But two items that few people endorse, or two columns that
share few rows, have a correlation that is mostly noise. It would enter a graph before the true
edges do, and can make S indefinite, whose repair then moves every entry. So we move each such
*weak* correlation, by no more than its own uncertainty, towards the value that the others imply.

A pair's *information* is the number of exact normal measurements that its rows are worth, so that
its standard error near zero is 1/√information.
"""

import numpy as np

from convexgraph.data.names import Names
from convexgraph.data.polychoric import efficiency
from convexgraph.data.repair import is_indefinite
from convexgraph.errors import counted, listing
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, outer

ENOUGH_INFORMATION = 400  # A standard error of 0.05. A pair with this much is never moved.
LITTLE_INFORMATION = 100  # A standard error of 0.1. Without a rare item, a weak pair has less.
LEAST_INFORMATION = 1e-6  # Stands for none, where a pair has no estimate.
WEAK_SHARE = 0.25  # Of the most rows that any pair shares. Two balanced binary items have 0.41.
ALWAYS_RARE = 0.025  # An item is rare if a smaller share of the rows give other answers.
NEVER_RARE = 0.1  # With this share it is not, however few the rows.
CLEAR_Z = 4.0  # Chance takes one correlation in 16,000 this many standard errors from zero.
REACH = 2.5  # In standard errors, how far a weak correlation moves freely. Noise seldom needs more.
PRIOR_ROWS = 3.0  # Further than that, its rows are weighed against this many without an edge.
RARE_EFFICIENCY = 0.3  # In simulations, any value from 0.25 to 0.64 gave about the same graphs.

ADMM_STEP = 0.1  # The step size, in the units of a squared correlation.
TOLERANCE = 1e-4  # A change in a weak correlation that is far below its standard error.
MOST_STEPS = 200  # The limit on ADMM's steps for a small matrix.
FEWEST_STEPS = 3  # The limit for a matrix so large that `MOST_WORK` would allow fewer.
MOST_WORK = 1e9  # The limit on steps times p³, which takes about a second.


def shared_rows(X: Array) -> Array:
    """Count, for each pair of columns, the rows that have both values."""
    seen = (~np.isnan(X)).astype(float)
    return seen.T @ seen


def steadied(R: Array, X: Array, names: Names, ordinal: Array | None) -> tuple[Array, list[str]]:
    """Return the correlations R of the rows X with the weak ones moved, and notes on those.

    A pair is weak if it has little information, and either has a rare item or shares far fewer
    rows than other pairs do. One whose correlation is clearly no chance is spared at first. If R is
    still indefinite, it moves too, and so does every pair that has far less information than rows.
    A NaN in R is a pair without any information.
    """
    unknown = np.isnan(R)
    estimates = np.where(unknown, 0.0, R)
    shared = shared_rows(X)
    few_rows = WEAK_SHARE * linalg.off(shared).max()

    information = shared if ordinal is None else shared * outer(efficiency(X, ordinal))
    # The squared z statistic against zero. Pearson's pairwise estimate can lie beyond ±1.
    evidence = information * np.minimum(estimates**2, 1.0)
    rare = np.zeros(len(R), dtype=bool)
    if ordinal is not None:
        rare, unusual = rare_items(X, ordinal)
        among_rare = np.ix_(rare, rare)
        evidence[among_rare] = _coincidence(unusual[:, rare], ~np.isnan(X[:, rare]))
    information = np.where(unknown, LEAST_INFORMATION, np.maximum(information, evidence))
    np.fill_diagonal(information, np.inf)

    uncertain = information < LITTLE_INFORMATION
    with_rare_item = (rare[:, None] | rare) & (information < ENOUGH_INFORMATION)
    on_few_rows = with_rare_item | (uncertain & (shared < few_rows))
    weak = unknown | (on_few_rows & (evidence < CLEAR_Z**2))
    if weak.any():
        R = _completed(estimates, np.where(weak, information, np.inf))
    wider = weak | on_few_rows | (uncertain & (information < few_rows))
    if (wider != weak).any() and is_indefinite(R):
        weak = wider
        R = _completed(estimates, np.where(weak, information, np.inf))
    return R, _notes(weak, rare, shared, names)


def steadied_efficiency(X: Array, ordinal: Array) -> Array:
    """Return what a row is worth for each variable, once the weak correlations have moved.

    Tuning charges an edge in proportion to its noise. A rare item's correlations have lost most of
    theirs, and those that stayed are no chance. At the full charge, a few true edges among rare
    items would cost more than all the other edges gain, and the empty graph would win.
    """
    shares = efficiency(X, ordinal)
    rare, _ = rare_items(X, ordinal)
    return np.where(rare, np.maximum(shares, RARE_EFFICIENCY), shares)


def rare_items(X: Array, ordinal: Array) -> tuple[Array, Array]:
    """Mark the rare items, and the answers that differ from their item's commonest one.

    Within limits, an item is rare if fewer than √n of its n answers are so. Two such items are
    then expected to coincide in less than one row.
    """
    seen = ~np.isnan(X)
    unusual = np.zeros(X.shape, dtype=bool)
    for j in np.flatnonzero(ordinal):
        levels, counts = np.unique(X[seen[:, j], j], return_counts=True)
        unusual[:, j] = seen[:, j] & (X[:, j] != levels[counts.argmax()])
    n = seen.sum(axis=0)
    rare = ordinal & (unusual.sum(axis=0) < np.clip(np.sqrt(n), ALWAYS_RARE * n, NEVER_RARE * n))
    return rare, unusual


def _coincidence(unusual: Array, seen: Array) -> Array:
    """Return the likelihood-ratio statistic for independence of each pair's unusual answers.

    Two rare items say almost nothing about a correlation near zero, but much about a high one if
    the same few people endorse both. The statistic is about information × ρ², so the information
    is at least that.
    """
    from scipy.special import rel_entr

    sides = np.array([unusual, seen & ~unusual], dtype=float)
    tables = sides.transpose(0, 2, 1)[:, None] @ sides  # A 2×2 table for each pair.
    totals = np.maximum(tables.sum(axis=(0, 1)), 1)
    expected = tables.sum(axis=1, keepdims=True) * tables.sum(axis=0, keepdims=True) / totals
    return 2 * rel_entr(tables, expected).sum(axis=(0, 1))


def _completed(estimates: Array, information: Array) -> Array:
    """Move the entries of finite information towards a partial correlation of zero.

    The completion with the largest determinant has zero partial correlations at its free entries
    (Dempster's covariance selection). Here an entry is free within a radius of its estimate, and
    pays a quadratic price for going further. So we minimise

        −log det R + Σ_jk information_jk · (|R_jk − estimate_jk| − radius_jk)₊² / (2·PRIOR_ROWS)

    by ADMM. The radius falls to zero as the information nears enough. Every step leaves the other
    entries exactly as they are, so the result is usable even if those have no definite completion,
    or if a large matrix runs out of steps.
    """
    weak = np.isfinite(information)
    centres = estimates[weak]
    radius = REACH * (information[weak] ** -0.5 - ENOUGH_INFORMATION**-0.5)
    kept_excess = 1 / (1 + ADMM_STEP * information[weak] / PRIOR_ROWS)

    def priced(values: Array) -> Array:
        """Return the prox of the price."""
        within = np.clip(values, centres - radius, centres + radius)
        return within + kept_excess * (values - within)

    R = estimates.copy()
    R[weak] = priced(np.zeros(len(centres)))
    multiplier = np.zeros(R.shape)
    for _ in range(int(np.clip(MOST_WORK / len(R) ** 3, FEWEST_STEPS, MOST_STEPS))):
        values, vectors = linalg.eigh(R - multiplier)
        raised = (values + np.sqrt(values**2 + 4 * ADMM_STEP)) / 2  # The prox of −log det.
        definite = linalg.gram(vectors * np.sqrt(raised))
        before = R[weak]
        R[weak] = priced(definite[weak] + multiplier[weak])
        multiplier += definite - R
        if max(np.abs(definite - R).max(), np.abs(R[weak] - before).max()) < TOLERANCE:
            break
    return linalg.sym(R)


def _notes(weak: Array, rare: Array, shared: Array, names: Names) -> list[str]:
    """Name the rare items, and the other weak pairs, those with the fewest rows first."""
    notes = []
    items = [names[j] for j in np.flatnonzero(rare & weak.any(axis=1))]
    if items:
        notes.append(
            f"Rare items, to which nearly all rows give one answer: {listing(items, 30)}. Their "
            "correlations rest on few rows, so the doubtful ones were moved towards the values "
            "that the others imply. An edge of theirs shows only if it is strong."
        )
    j, k = np.nonzero(np.triu(weak & outer(~rare)))
    if len(j):
        pairs = [(names[j[i]], names[k[i]]) for i in np.argsort(shared[j, k], kind="stable")]
        notes.append(
            f"The correlation rests on few rows for {counted(len(j), 'pair')}: {listing(pairs)}. "
            "Each was moved towards the value that the other correlations imply."
        )
    return notes
