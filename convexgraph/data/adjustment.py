"""Remove subjects' means, covariates and the past from the rows, and count what that uses up."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.data.regression import Coefficients, Predictors, Regression
from convexgraph.errors import counted, listing
from convexgraph.numerics.linalg import Array, frozen

NOTHING_LEFT = 1e-10  # A residual variance with this share of a variable's is rounding.
FEWEST_LEFT = 2  # The rows that a variance needs.
MOST_FILLINGS = 500  # Each closes the distance to the solution by the share of values seen.
FILLING_ACCURACY = 1e-9  # In standard deviations.
FALSE_ALARMS = 1e-3  # The share of the tables in which needless predictors may be added.
LEAST_TRUST = 1e-6  # A subject has a mean even if all of its rows are wild.


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The rows that a loss is to see. Without a regression, they are the user's own.

    Attributes
    ----------
    residuals : ndarray
        They keep the rows' missing values, and are multiplied by `scale`.
    size : float
        The number of plain independent rows that would tell as much.
    scale : float
        A regression on r predictors leaves n residuals that are worth n − r rows. This factor makes
        their mean square that of so many plain rows, which is right for any r.
    """

    residuals: Array
    size: float
    scale: float = 1.0
    regression: Regression | None = None
    coefficients: Coefficients | None = None
    fitted: Array | None = None

    def rows_from(self, residuals: Array) -> Array:
        """Return the rows that would have these residuals."""
        return residuals if self.fitted is None else self.fitted + residuals / self.scale

    def of_new(self, new: Observations) -> Array:
        """Return the residuals of held-out observations, under these coefficients.

        A new subject has no mean here, and is centred on its own. Both that and the error in the
        coefficients change the residuals' variance by a known factor, which we take out.
        """
        if self.regression is None or self.coefficients is None:
            return new.rows
        means, of_covariates, of_past = self.coefficients
        predictors = Predictors(new, weights_of(new))
        left = new.rows - predictors.from_past(of_past) - predictors.covariates @ of_covariates

        groups = predictors.groups
        known = self.regression.groups.subjects
        at = np.minimum(np.searchsorted(known, groups.subjects), len(known) - 1)
        is_known = known[at] == groups.subjects
        centres = np.where(is_known[:, None], means[at], groups.means(groups.filled(left)))
        own_share = np.bincount(groups.numbers, groups.shares**2)
        variances = np.where(is_known | (own_share >= 1), 1.0, 1 - own_share)
        variances *= 1 + self.regression.rank / self.size
        return (left - centres[groups.numbers]) / np.sqrt(variances)[groups.numbers, None]

    def lagged(self) -> Array | None:
        """Return what `lag_table` needs: a row for each coefficient of the past."""
        regression = self.regression
        if regression is None or self.coefficients is None or not regression.observations.lags:
            return None
        observations = regression.observations
        p = observations.rows.shape[1]
        of_past = self.coefficients.of_past
        matrix, predictor, response = np.indices(of_past.shape).reshape(3, -1)
        if observations.own_past_only:
            lag = predictor
            source = matrix
            target = matrix
        else:
            lag, source = np.divmod(predictor, p)
            target = response
        noise = _variances(self.residuals, regression.weights)[target]
        errors = np.sqrt(noise * regression.on_past.variances()[matrix, predictor])
        within = regression.groups.centred(regression.groups.filled(observations.rows))
        spreads = np.sqrt(_variances(within, regression.weights))
        standardized = of_past.ravel() * spreads[source] / spreads[target]
        return np.column_stack([source, target, lag + 1, of_past.ravel(), errors, standardized])


def lag_table(lagged: Array | None, names: Sequence[Hashable]) -> pd.DataFrame:
    """Return the coefficients of the past by name, with the largest standardised ones first."""
    from scipy.special import ndtr

    if lagged is None:
        raise ValueError("The data has no lags. Fit the loss to cg.Data(X, lags=1).")
    index = pd.Index(names, tupleize_cols=False)
    lagged = lagged[np.argsort(-np.abs(lagged[:, -1]), kind="stable")]
    source, target, lag = lagged[:, :3].T.astype(int)
    coefficient, error, standardized = lagged[:, 3:].T
    return pd.DataFrame(
        {
            "source": index[source],
            "target": index[target],
            "lag": lag,
            "coefficient": coefficient,
            "std_error": error,
            "p_value": 2 * ndtr(-np.abs(coefficient) / np.where(error > 0, error, np.inf)),
            "standardized": standardized,
        }
    )


def weights_of(observations: Observations) -> Array:
    return np.ones(len(observations)) if observations.weights is None else observations.weights


def effective_size(weights: Array) -> float:
    """Return Kish's effective number of rows."""
    return float(weights.sum() ** 2 / (weights @ weights))


def adjusted(
    observations: Observations,
    names: Names,
    completed: Array | None = None,
    trust: Array | None = None,
) -> Adjustment:
    """Fit the regression that the observations call for.

    An estimate of S that iterates can pass back the rows with their missing values `completed`, and
    a `trust` between 0 and 1 in each row.
    """
    if not observations.has_regression:
        weights = observations.weights
        size = len(observations) if weights is None else effective_size(weights)
        return Adjustment(observations.rows, size)

    weights = weights_of(observations)
    trusted = weights if trust is None else weights * np.maximum(trust, LEAST_TRUST)
    regression = Regression(observations, trusted)
    rows = effective_size(weights)
    # A row's share in its own subject's mean is the share of its variance that centring takes.
    size = rows * (1 - np.average(regression.groups.shares, weights=weights)) + 1 - regression.rank
    if size < FEWEST_LEFT:
        raise ValueError(_too_few_rows(regression))
    coefficients, fitted = _solved(
        regression, observations.rows if completed is None else completed
    )
    residuals = observations.rows - fitted
    _require_remainder(regression, residuals, names)
    scale = float(np.sqrt(rows / size))
    return Adjustment(frozen(scale * residuals), size, scale, regression, coefficients, fitted)


def explains_more(wider: Observations, plain: Observations, names: Names) -> bool:
    """Tell whether the further predictors clearly matter to two variables, and so link them."""
    from scipy.special import fdtri

    try:
        fits = [adjusted(own, names) for own in (plain, wider)]
    except ValueError:  # There are too few rows for them.
        return False
    further = fits[0].size - fits[1].size
    if further < 1 or len(names) < 2:
        return False
    before, after = (_variances(fit.residuals, weights_of(plain)) for fit in fits)
    f_statistics = 1 + (before / after - 1) * fits[0].size / further
    critical = fdtri(further, fits[1].size, 1 - FALSE_ALARMS / len(names))
    return bool((f_statistics > critical).sum() >= 2)


def _solved(regression: Regression, rows: Array) -> tuple[Coefficients, Array]:
    """Fit each variable on the rows that have it.

    A missing value that equals its own fitted value has no pull on the fit. So we fill each with
    its fitted value until they stop changing, and all the variables can share one factorisation.
    """
    is_missing = np.isnan(rows)
    filled = regression.groups.filled(rows)
    tolerance = FILLING_ACCURACY * filled.std(axis=0)
    for _ in range(MOST_FILLINGS):
        coefficients, fitted = regression.fitted(filled)
        if not (is_missing & (np.abs(fitted - filled) > tolerance)).any():
            break
        filled = np.where(is_missing, fitted, rows)
    return coefficients, fitted


def _variances(centred: Array, weights: Array) -> Array:
    return weights @ np.nan_to_num(centred) ** 2 / (weights @ ~np.isnan(centred))


def _too_few_rows(regression: Regression) -> str:
    observations = regression.observations
    means = counted(len(regression.groups.subjects), "mean")
    return (
        f"The {len(observations):,} rows are used up by {means} and "
        f"{counted(regression.rank, 'coefficient')} for each variable. Adjust for fewer "
        "covariates, or lower lags."
    )


def _require_remainder(regression: Regression, residuals: Array, names: Names) -> None:
    """Refuse a variable that the regression explains exactly, and say what does."""
    weights = regression.weights
    rows = regression.groups.filled(regression.observations.rows)
    least = NOTHING_LEFT * _variances(rows - np.average(rows, 0, weights), weights)
    is_gone = _variances(residuals, weights) <= least
    if not is_gone.any():
        return
    centred = regression.groups.centred(rows)
    if (is_constant := _variances(centred, weights) <= least).any():
        raise ValueError(
            f"Column {listing(names[j] for j in np.flatnonzero(is_constant))} never varies within "
            "a subject, so nothing is left of it once the subjects' means are removed. Drop it, or "
            "give it as by= if it holds classes."
        )
    j = int(is_gone.argmax())
    covariates = regression.on_covariates.predictors
    parts = regression.fitted(np.where(np.isnan(residuals), 0.0, centred))[0].of_covariates[:, j]
    pulls = np.abs(parts) * covariates.std(axis=0)
    if pulls.max(initial=0.0) ** 2 > least[j]:
        cause = f"the covariate {regression.observations.covariate_names[pulls.argmax()]!r}"
        remedy = "Drop the column, or do not adjust for a copy of it."
    else:
        cause = "the earlier rows"
        remedy = "Drop it, or give it as time= if it counts the rows."
    raise ValueError(
        f"Column {names[j]!r} follows exactly from {cause}, so nothing is left of it. {remedy}"
    )
