"""Weights for the rows, under which a few wild ones or heavy tails do not move S.

The rows are taken to follow a multivariate t distribution, except for some wild ones. A row's
squared distance d from the centre, over its number of values p, then has an F distribution.

1. A first estimate gives no row more pull than a typical one has.
2. A row is *wild* if its distance is too large for the tails that the middle half of the distances
   shows. It gets the weight 0.
3. The spread of the other distances gives the t distribution's degrees of freedom ν, which we call
   its *tail*. On normal rows it is infinite, and S is Pearson's.
4. The EM algorithm fits that distribution, in which a row has the weight (ν + p)/(ν + d).

Steps 2 to 4 are repeated, since a better estimate shows wild rows more clearly. Step 2 is needed
because under the t distribution alone, one row in p + ν can already drag S anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from convexgraph.data.adjustment import effective_size
from convexgraph.data.em import Incomplete, Moments, maximum_likelihood
from convexgraph.data.polychoric import ordinal_columns
from convexgraph.numerics.linalg import Array, gram

FALSE_ALARMS = 0.01  # The share of tables without a wild row in which one is found all the same.
ROUNDS = 3  # Of steps 2 to 4.
ACCURACY = 1e-5  # Of the fit that gives the weights. It is far below the sampling error.
ROWS_PER_VARIABLE = 3  # With fewer, a row's distance is measured as if there were no correlation.
LEAST_SHRINKAGE = 1e-9  # It keeps the scatter of exactly dependent columns regular.
NORMAL_QUARTILES = 1.349  # The distance between a standard normal variable's quartiles.
CLEAR_TAILS = 2.0  # In standard errors. A smaller excess in the spread of distances is chance.


@dataclass(frozen=True, eq=False)
class Robust:
    """The weights of some rows, and the rule that gives weights to others."""

    weights: Array  # About 1 for a typical row, and 0 for a wild one.
    efficiency: float  # What a row is worth, as a share of a normal one.
    tail: float = np.inf
    columns: Array | None = None  # Those in which distances are measured.
    moments: Moments | None = None
    limits: Array | None = None  # The distance from which a row is wild, by its number of values.
    cap: float = np.inf  # With few rows, the distance per value from which a weight falls.

    def of_new(self, rows: Array) -> Array:
        """Return the weights of other rows."""
        if self.moments is None or self.limits is None:
            return np.ones(len(rows))
        table = Incomplete(rows[:, self.columns])
        distances = table.expected(self.moments, np.ones(len(rows))).distances
        weights = table.t_weights(distances, self.tail) * _capped(distances, table.seen, self.cap)
        return np.where(distances > self.limits[table.seen], 0.0, weights)


def robust(rows: Array, weights: Array) -> Robust:
    """Weigh the rows. A rating or an indicator cannot be wild, so such columns play no part."""
    columns = np.flatnonzero(~ordinal_columns(rows))
    n = len(rows)
    p = len(columns)
    if p == 0:
        return Robust(np.ones(n), 1.0)
    table = Incomplete(rows[:, columns])
    moments = _by_columns(table.rows)
    distances = table.expected(moments, weights).distances
    if n < ROWS_PER_VARIABLE * p + 1:
        return _on_few_rows(table, moments, distances, columns)

    shrinkage = 1 / n if table.batches else LEAST_SHRINKAGE
    row_weights = _capped(distances, table.seen, _typical(distances, table.seen))
    pulls = np.sqrt(weights * row_weights)[:, None] * np.nan_to_num(table.rows - moments.mean)
    scatter = gram(pulls.T) / (weights @ row_weights)
    moments = Moments(moments.mean, scatter + shrinkage * moments.covariance)
    for _ in range(ROUNDS):
        distances = table.expected(moments, weights).distances
        shares = weights * row_weights / (weights @ row_weights)
        # A row draws the estimate towards itself. This is its distance under the others' estimate.
        distances /= np.maximum(1 - shares * distances, 1 / n)
        limits = wild_limits(distances, table.seen, p, n - p)
        is_tame = distances <= limits[table.seen]
        tail = tail_of(distances[is_tame], table.seen[is_tame], effective_size(weights) - p)
        moments, _ = maximum_likelihood(
            table, weights * is_tame, moments, tail, shrinkage, ACCURACY
        )
        row_weights = is_tame * table.t_weights(table.expected(moments, weights).distances, tail)
    # The variance of a correlation under the t estimate is 1 + 2/(p + ν) times the normal one.
    efficiency = np.average(is_tame, weights=weights) / (1 + 2 / (p + tail))
    return Robust(row_weights, float(efficiency), tail, columns, moments, limits)


def wild_limits(distances: Array, seen: Array, p: int, freedom: float) -> Array:
    """Return the distance from which a row with 0, 1, …, p values is wild.

    The estimate behind the distances has `freedom` degrees of freedom. Its error widens their
    distribution as tails of that many degrees would, so none are taken to be lighter than that.
    """
    from scipy.special import fdtri

    tail = min(tail_of_middle(distances, seen), max(freedom, 1))
    counts = np.arange(1, p + 1)
    medians = np.append(1.0, counts * fdtri(counts, tail, 0.5))
    scale = np.median((distances / medians[seen])[seen > 0])
    extremes = counts * fdtri(counts, tail, 1 - FALSE_ALARMS / len(distances))
    return np.append(np.inf, scale * extremes)


def tail_of_middle(distances: Array, seen: Array) -> float:
    """Return the degrees of freedom that the quartiles of the log-distances show."""
    logarithms, chance = _logarithms(distances, seen)
    low, high = np.quantile(logarithms, [0.25, 0.75])
    return _tail_from_variance(((high - low) / NORMAL_QUARTILES) ** 2 - chance)


def tail_of(distances: Array, seen: Array, freedom: float) -> float:
    """Return the t distribution's degrees of freedom, from the variance of the log-distances."""
    logarithms, chance = _logarithms(distances, seen)
    chance += 2 / max(freedom, 1)
    variance = float(logarithms.var())
    error = np.std((logarithms - logarithms.mean()) ** 2) / np.sqrt(len(logarithms))
    if variance - chance < CLEAR_TAILS * error:
        return np.inf
    return _tail_from_variance(variance - chance)


def _logarithms(distances: Array, seen: Array) -> tuple[Array, float]:
    """Return the log-distances less their means for normal rows, and their variance for those."""
    from scipy.special import digamma, zeta

    is_measured = distances > 0
    halves = np.maximum(np.arange(seen.max() + 1), 1) / 2
    counts = seen[is_measured]
    trigamma = zeta(2, halves)
    return np.log(distances[is_measured]) - digamma(halves)[counts], float(trigamma[counts].mean())


def _tail_from_variance(excess: float) -> float:
    """A t distribution adds the trigamma function of ν/2 to that variance, about 2/(ν − 1)."""
    return 1 + 2 / excess if excess > 0 else np.inf


def _by_columns(rows: Array) -> Moments:
    """Return each column's median, and a spread that wild values do not move."""
    low, median, high = np.nanquantile(rows, [0.25, 0.5, 0.75], axis=0)
    spread = (high - low) / NORMAL_QUARTILES
    spread = np.where(spread > 0, spread, np.nanmean(np.abs(rows - median), axis=0))
    return Moments(median, np.diag(spread**2))


def _typical(distances: Array, seen: Array, quantile: float = 0.5) -> float:
    return float(np.quantile(distances[seen > 0] / seen[seen > 0], quantile))


def _capped(distances: Array, seen: Array, cap: float) -> Array:
    """Return the weights that pull each row in to the distance `cap` for each of its values."""
    return 1 / np.maximum(distances / np.maximum(seen, 1) / cap, 1.0)


def _on_few_rows(table: Incomplete, moments: Moments, distances: Array, columns: Array) -> Robust:
    """Leave out the wild rows, and pull the farthest quarter of the others in."""
    limits = wild_limits(distances, table.seen, len(columns), len(distances))
    cap = _typical(distances, table.seen, 0.75)
    weights = _capped(distances, table.seen, cap) * (distances <= limits[table.seen])
    efficiency = effective_size(weights * distances / np.maximum(table.seen, 1)) / len(weights)
    return Robust(weights, efficiency, np.inf, columns, moments, limits, cap)
