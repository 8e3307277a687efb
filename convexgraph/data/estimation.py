"""From observations to S: the regression that they call for, and then the chosen estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from convexgraph.data import em, moments
from convexgraph.data.adjustment import Adjustment, adjusted, weights_of
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.data.robust import Robust, robust
from convexgraph.errors import counted, listing
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, outer

MOST_ROUNDS = 100  # Between the regression and the EM algorithm.
ROBUST_ROUNDS = 2  # Between the regression and the robust weights.
ROUND_ACCURACY = 1e-6  # A round that changes no correlation by more is the last.
DISCOUNTED = 0.25  # A row counts as discounted below this weight.
# With too few rows, the likelihood has no maximum, and EM heads for a singular matrix.
NEARLY_SINGULAR = 1e-6  # The eigenvalue of the correlations that shows this.
PRIOR_ROWS_PER_VARIABLE = 0.1  # Then a prior of so many rows without correlation is added.


class Method(NamedTuple):
    """How S is estimated."""

    correlation: str = "pearson"
    missing: str = "error"
    ordinal: Array | None = None  # Under polychoric correlations, marks the ordinal columns.


@dataclass(frozen=True, eq=False)
class Estimate:
    """S, and what it takes to treat held-out rows in the same way."""

    covariance: Array
    adjustment: Adjustment
    repaired: float = 0.0  # The lowest eigenvalue before a repair, or 0 if it needed none.
    notes: tuple[str, ...] = ()
    weights: Array | None = None  # The user's weights times the robust ones.
    robust: Robust | None = None
    likeliest: em.Moments | None = None  # The result of the EM algorithm, if that ran.
    completed: Array | None = None  # The residuals as it filled them in.

    @property
    def centre(self) -> Array:
        """The point about which S was taken."""
        if self.likeliest is not None:
            return self.likeliest.mean
        return moments.means(self.adjustment.residuals, self.weights)


def estimate(
    observations: Observations, names: Names, method: Method, resampled: bool = False
) -> Estimate:
    """Estimate S. In `resampled` rows, a pair without an estimate is chance, and no error."""
    moments.require_variation(observations.rows, names)
    is_robust = method.correlation == "robust"
    leverage = (
        _trust_in_raw_rows(observations) if is_robust and observations.has_regression else None
    )
    adjustment = adjusted(observations, names, trust=None if leverage is None else leverage.own)
    result = of_residuals(adjustment, observations.weights, names, method, resampled)
    if not observations.has_regression:
        return result

    # The estimate tells which rows to trust and what their missing values are likely to be. The
    # regression is fitted again with that, and so on.
    rounds = ROBUST_ROUNDS if is_robust else MOST_ROUNDS if result.completed is not None else 0
    for _ in range(rounds):
        last = result
        completed = None if last.completed is None else last.adjustment.rows_from(last.completed)
        trust = None
        if leverage is not None and last.robust is not None:
            # A weight above 1 would let the regression fit a few rows ever more closely.
            trust = np.minimum(last.robust.weights, leverage.of_past)
        adjustment = adjusted(observations, names, completed, trust)
        result = of_residuals(adjustment, observations.weights, names, method, resampled, last)
        change = (result.covariance - last.covariance) / outer(np.sqrt(last.covariance.diagonal()))
        if np.abs(change).max() <= ROUND_ACCURACY:
            break
    return result


def of_residuals(
    adjustment: Adjustment,
    weights: Array | None,
    names: Names,
    method: Method,
    resampled: bool,
    earlier: Estimate | None = None,
) -> Estimate:
    """Estimate S from the rows that the regression has left."""
    rows = adjustment.residuals
    correlation = method.correlation
    fit = None
    if correlation == "robust":
        given = np.ones(len(rows)) if weights is None else weights
        fit = robust(rows, given)
        weights = given * fit.weights
        correlation = "pearson"
        _require_variation_in_tame_rows(rows[weights > 0], names)
    if method.missing == "em" and np.isnan(rows).any():
        if not resampled:
            moments.require_shared_rows(rows, names)
        start = None if earlier is None else earlier.likeliest
        likeliest, completed, notes = _likeliest(rows, weights, start)
        S = likeliest.covariance
        return Estimate(S, adjustment, 0.0, notes, weights, fit, likeliest, completed)
    S, repaired, notes = moments.estimate(
        rows, names, correlation, method.ordinal, resampled, weights
    )
    return Estimate(S, adjustment, repaired, notes, weights, fit)


def discounted(observations: Observations, fit: Robust | None) -> pd.Series:
    """Return the weights of the rows that the robust estimate discounted, lowest first."""
    weights = np.ones(0) if fit is None else fit.weights
    order = np.argsort(weights, kind="stable")[: np.count_nonzero(weights < DISCOUNTED)]
    labels = pd.Index(observations.labels(order), tupleize_cols=False)
    return pd.Series(weights[order], labels, name="weight")


def readings(observations: Observations, estimate: Estimate) -> tuple[str, ...]:
    """Say what the estimate did, where the user asked for more than Pearson's."""
    said = []
    if estimate.likeliest is not None:
        count = counted(int(np.isnan(observations.rows).sum()), "missing value")
        said.append(f"S is the maximum-likelihood estimate, which allows for {count}.")
    fit = estimate.robust
    if fit is None:
        return tuple(said)
    rows = discounted(observations, fit)
    wild = rows.index[rows == 0].tolist()
    others = rows.index[rows > 0].tolist()
    if wild:
        count = counted(len(wild), "wild row")
        said.append(f"The robust estimate left out {count}: {listing(wild, 20)}.")
    if fit.tail < np.inf:
        said.append(
            f"The tails are those of a t distribution with {fit.tail:.3g} degrees of freedom, so "
            "the robust estimate gave far rows less weight."
        )
    if others:
        count = counted(len(others), "row")
        said.append(f"It discounted {count} to under {DISCOUNTED:.0%}: {listing(others)}.")
    if not wild and not others:
        said.append("The robust estimate found no row to discount.")
    return tuple(said)


class _Trust(NamedTuple):
    """How far to trust each row before any regression, and the rows on which it is regressed."""

    own: Array
    of_past: Array


def _trust_in_raw_rows(observations: Observations) -> _Trust:
    """A wild row among the predictors would draw the regression to itself, and so go unseen."""
    fit = robust(observations.rows, weights_of(observations))
    of_past = np.ones(len(observations))
    if observations.past is not None:
        for earlier_rows in observations.past.transpose(1, 0, 2):
            of_past = np.minimum(of_past, fit.of_new(earlier_rows))
    return _Trust(np.minimum(fit.weights, of_past), of_past)


def _require_variation_in_tame_rows(rows: Array, names: Names) -> None:
    if (is_constant := moments.constant_columns(rows)).any():
        raise ValueError(
            f"Column {listing(names[j] for j in np.flatnonzero(is_constant))} varies only in rows "
            "that the robust estimate takes for wild. Drop it, or choose correlation='spearman'."
        )


def _likeliest(
    rows: Array, weights: Array | None, start: em.Moments | None
) -> tuple[em.Moments, Array, tuple[str, ...]]:
    """Run EM, and return its moments, the completed rows and any notes."""
    n, p = rows.shape
    table = em.Incomplete(rows)
    weights = np.ones(n) if weights is None else weights
    start = start or table.independent(weights)
    notes: tuple[str, ...] = ()
    result = _if_regular(table, weights, start) if n > p else None
    if result is None:
        prior = max(PRIOR_ROWS_PER_VARIABLE * p, 1.0)
        result, has_converged = em.maximum_likelihood(
            table, weights, start, shrinkage=prior / (n + prior)
        )
        notes = (
            "The likelihood has no clear maximum, as where there are few rows for so many missing "
            f"values. So S was shrunk by a prior that is worth {prior:.2g} rows without any "
            "correlation.",
        )
        if not has_converged:
            notes += ("The EM algorithm did not converge. Drop the emptiest columns.",)
    return result, table.expected(result, weights).completed, notes


def _if_regular(table: em.Incomplete, weights: Array, start: em.Moments) -> em.Moments | None:
    try:
        result, has_converged = em.maximum_likelihood(table, weights, start)
    except np.linalg.LinAlgError:
        return None
    margin = linalg.shifted(linalg.to_correlation(result.covariance), -NEARLY_SINGULAR)
    return result if has_converged and linalg.cholesky(margin) is not None else None
