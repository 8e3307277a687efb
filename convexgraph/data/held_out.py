"""The covariance of held-out rows, estimated as that of the training rows was."""

import numpy as np

from convexgraph.data import estimation
from convexgraph.data.adjustment import Adjustment, weights_of
from convexgraph.data.estimation import Estimate, Method
from convexgraph.data.observations import Observations
from convexgraph.data.polychoric import polychoric
from convexgraph.numerics.linalg import Array


def held_out_covariance(
    training: Estimate, method: Method, held_out: Observations, own_means: bool
) -> Array:
    """Return S for new rows, about the training means or their own.

    It is NaN for a pair that no new row shares.
    """
    train = training.adjustment.residuals
    rows = training.adjustment.of_new(held_out)
    weights = weights_of(held_out)
    if training.robust is not None:
        weights = weights * training.robust.of_new(rows)
    if method.ordinal is not None or (method.missing == "em" and np.isnan(rows).any()):
        return _jackknifed(training, method, rows, weights)

    if method.correlation in ("spearman", "kendall"):
        centred = _normal_scores(rows, train, training.weights)
    else:
        centred = rows - training.centre
    is_seen = ~np.isnan(centred)
    seen = weights[:, None] * is_seen
    centred = np.nan_to_num(centred)
    if own_means:
        totals = seen.sum(axis=0)
        centred -= is_seen * (weights @ centred) / np.where(totals > 0, totals, 1.0)
    shared = seen.T @ is_seen
    scaled = np.sqrt(weights)[:, None] * centred
    return scaled.T @ scaled / np.where(shared > 0, shared, np.nan)


def _jackknifed(training: Estimate, method: Method, rows: Array, weights: Array) -> Array:
    """Return the S of a few rows by the jackknife, for an estimate that is no mean over the rows.

    So few rows have no estimate of their own. But they change the estimate when they are added to
    the training rows, and that change, divided by their share of all the rows, stands for theirs.
    """
    train = training.adjustment.residuals
    train_weights = np.ones(len(train)) if training.weights is None else training.weights
    every = np.vstack([train, rows])
    all_weights = np.append(train_weights, weights)
    before: Array | float
    added: Array | float
    if method.ordinal is not None:  # Each pair has an estimate of its own, from its own rows.
        S = polychoric(train, method.ordinal, train_weights)
        with_all = polychoric(every, method.ordinal, all_weights)
        before = _shared_weight(train, train_weights)
        added = _shared_weight(rows, weights)
    else:
        S = training.covariance
        together = Adjustment(every, len(every))
        plain = method._replace(correlation="pearson")
        with_all = estimation.of_residuals(
            together, all_weights, (), plain, True, training
        ).covariance
        before = float(train_weights.sum())
        added = float(weights.sum())
    return S + (with_all - S) * (before + added) / np.where(added > 0, added, np.inf)


def _shared_weight(rows: Array, weights: Array) -> Array:
    is_seen = ~np.isnan(rows)
    return (weights[:, None] * is_seen).T @ is_seen


def _normal_scores(rows: Array, reference: Array, weights: Array | None) -> Array:
    """Map each value to the normal quantile of its rank among the reference rows."""
    from scipy.special import ndtri

    weights = np.ones(len(reference)) if weights is None else weights / weights.mean()
    scores = np.empty_like(rows)
    for j, column in enumerate(reference.T):
        order = np.argsort(column)[: np.count_nonzero(~np.isnan(column))]
        below = np.append(0.0, np.cumsum(weights[order]))
        ends = [np.searchsorted(column[order], rows[:, j], side) for side in ("left", "right")]
        scores[:, j] = ndtri((below[ends[0]] + below[ends[1]] + 1) / (2 * below[-1] + 2))
    return np.where(np.isnan(rows), np.nan, scores)
