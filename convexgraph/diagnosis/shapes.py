"""Skew, outlying rows and heavy tails. Each lets a few rows decide a correlation."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from convexgraph.data import em, robust
from convexgraph.data.polychoric import MOST_LEVELS, ordinal_columns
from convexgraph.diagnosis.symptom import Scores, Symptom, the_columns
from convexgraph.errors import counted, listing
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array

GLANCE = 20  # The first rows, which show of most columns that they have many values.
LEAST_SKEWNESS = 1.0  # The third moment of a column that is looked at more closely.
# A wild row raises that moment too, so skew is confirmed by the octiles: the distance from the
# median to the highest one, less that to the lowest one, over their sum.
STRONG_SKEW = 0.25  # An exponential distribution has 0.42.
CLEAR_SKEW = 4.2  # Over √n, this is 3.5 standard errors.
FALSE_ALARMS = 0.01  # A bound on the share of normal tables in which a row is called wild.
ROWS_PER_VARIABLE = 2  # With fewer, distances ignore the correlations.
RIDGE = 1e-6  # It keeps the correlations of exactly dependent columns regular.
# Kurtosis, as a multiple of the normal one, multiplies the variance of every correlation.
HARMFUL_KURTOSIS = 1.15
CLEAR_KURTOSIS = 6.0  # In standard errors. Its distribution is far from normal.
HEAVY = 12  # The degrees of freedom of a t distribution, below which its tails count as heavy.

ROBUST = 'Pass correlation="robust" to the loss, or give --correlation robust.'
RANKS = (
    'Take logarithms, or use ranks: pass correlation="spearman" to the loss, or give '
    "--correlation spearman."
)

Labels = Callable[[Array], list[Hashable]]  # From the rows' positions to what the user calls them.


def measurements(rows: Array) -> Array:
    """Mark the columns that are not ratings or indicators, for which the checks here are made."""
    glance = np.sort(rows[:GLANCE], axis=0)
    is_measured = (glance[1:] > glance[:-1]).sum(axis=0) >= MOST_LEVELS
    if not is_measured.all():
        doubtful = rows[:, ~is_measured]
        spans = np.fmax.reduce(doubtful) - np.fmin.reduce(doubtful)
        # Whole numbers in a narrow range are few, which shows without a sort.
        is_open = (spans >= MOST_LEVELS) | (np.abs(doubtful - doubtful.round()) > 0).any(axis=0)
        if is_open.any():
            is_measured[np.flatnonzero(~is_measured)[is_open]] = ~ordinal_columns(
                doubtful[:, is_open]
            )
    return is_measured


def skew(scores: Scores) -> tuple[list[Symptom], Array]:
    """Return the symptom, and marks on the skewed columns."""
    z = scores.values
    n = len(z)
    skewness = np.einsum("ij,ij->j", z * z, z) / n
    is_skewed = np.abs(skewness) > LEAST_SKEWNESS
    if not is_skewed.any():
        return [], is_skewed
    ordered = np.sort(scores.with_missing[:, is_skewed], axis=0)
    counts = (~np.isnan(ordered)).sum(axis=0)
    low, median, high = np.take_along_axis(ordered, np.outer([1, 4, 7], counts) // 8, axis=0)
    lopsided = (high + low - 2 * median) * np.sign(skewness[is_skewed])
    least = np.maximum(STRONG_SKEW, CLEAR_SKEW / np.sqrt(counts))
    is_skewed[is_skewed] = lopsided >= least * (high - low)
    if not is_skewed.any():
        return [], is_skewed
    names = scores.named(is_skewed)
    finding = (
        f"There is strong skew in {the_columns(names, scores.p)}, of up to "
        f"{np.abs(skewness[is_skewed]).max():.1f}, so a few rows decide the correlations."
    )
    return [Symptom("skew", names, finding, RANKS, is_harmful=len(names) > 1)], is_skewed


def tails(scores: Scores, labels: Labels) -> tuple[list[Symptom], Array]:
    """Return the symptom of outlying rows or of heavy tails, and marks on the far rows.

    A row can be far in two senses. Its Mahalanobis distance shows one that goes against the
    correlations. Its plain length shows several that lie together, and so hide each other by making
    a correlation of their own.
    """
    n, p = scores.values.shape
    squares = scores.values**2
    lengths = squares.sum(axis=1)
    is_far = lengths > _bound(p, np.sqrt(scores.squared_correlations), None, n)
    is_peaked = _has_joint_extremes(scores, squares, lengths)
    seen = np.full(n, p) if scores.is_missing is None else p - scores.is_missing.sum(axis=1)
    distances = lengths
    if n > ROWS_PER_VARIABLE * p:
        distances = _mahalanobis(scores, seen)
        is_far |= distances > _bound(seen, np.sqrt(seen), 1.0, n)
        kurtosis = (distances @ distances) / (seen @ (seen + 2.0))
        kurtosis *= (seen.sum() / distances.sum()) ** 2
        error = np.sqrt(8 / (n * p * (p + 2)))
        is_peaked |= kurtosis > max(HARMFUL_KURTOSIS, 1 + CLEAR_KURTOSIS * error)
    if not (is_far.any() or is_peaked):
        return [], is_far

    tail = robust.tail_of_middle(distances, seen)
    if is_peaked and tail > HEAVY and not is_far.any():
        is_far = lengths > robust.wild_limits(lengths, seen, p, n)[seen]
    if is_peaked and (tail <= HEAVY or not is_far.any()):
        like = (
            f", as in a t distribution with {tail:.2g} degrees of freedom" if tail <= HEAVY else ""
        )
        finding = (
            f"The tails are heavy{like}. Large values come together in the same rows, such as "
            f"{listing(labels(np.argsort(-lengths)[:3]))}, and so look like edges."
        )
        return [Symptom("heavy tails", list(scores.names), finding, ROBUST)], is_far

    far = np.flatnonzero(is_far)
    far = far[np.argsort(-lengths[far], kind="stable")]
    excess = squares[far].sum(axis=0)
    columns = scores.named(excess >= excess.mean() / 2)
    lie = "lies" if len(far) == 1 else "lie"
    finding = (
        f"{counted(len(far), 'row')} {lie} far from all the others: {listing(labels(far), 20)}."
    )
    return [Symptom("outliers", columns, finding, ROBUST, detail=labels(far))], is_far


def _bound(mean: Array | int, norm: Array | float, largest: float | None, n: int) -> Array:
    """Return a value that a weighted sum of squared normals hardly ever exceeds in n rows.

    This is Laurent and Massart's inequality. The weights have the sum `mean`, the Euclidean `norm`
    and the maximum `largest`, for which the norm can stand in.
    """
    x = np.log(n / FALSE_ALARMS)
    return mean + 2 * norm * np.sqrt(x) + 2 * (largest or norm) * x


def _mahalanobis(scores: Scores, seen: Array) -> Array:
    """Return the rows' squared distances, on a scale on which normal rows give χ² variables."""
    n, p = scores.values.shape
    R = linalg.shifted(scores.products, RIDGE)
    if scores.is_missing is None:
        distances = np.einsum("ij,ij->i", scores.values @ linalg.inverse(R), scores.values)
    else:
        moments = em.Moments(np.zeros(p), linalg.to_correlation(R))
        distances = em.Incomplete(scores.with_missing).expected(moments, np.ones(n)).distances
    # A row is part of R, which holds its distance below n. This is Bartlett's correction for that.
    return -(n - seen / 2 - 2) * np.log(np.maximum(1 - distances / (n - 1), 1 / n**2))


def _has_joint_extremes(scores: Scores, squares: Array, lengths: Array) -> bool:
    """Compare the mean of z_j²·z_k² over all pairs with its value for normal rows, 1 + 2r²."""
    n, p = squares.shape
    found = (lengths @ lengths - np.vdot(squares, squares)) / n
    expected = p * (p - 3) + 2 * scores.squared_correlations
    error = np.sqrt(8 / (3 * n * scores.independent_columns))
    return p > 1 and found > expected * max(HARMFUL_KURTOSIS, 1 + CLEAR_KURTOSIS * error)
