"""Estimate a covariance or correlation matrix S from a table, which may have missing values."""

from typing import NamedTuple

import numpy as np

from convexgraph.data import ranks, repair
from convexgraph.data.names import Names
from convexgraph.data.polychoric import polychoric
from convexgraph.data.weak_pairs import shared_rows, steadied
from convexgraph.errors import listing
from convexgraph.numerics.linalg import EPSILON, Array, gram, outer, sym, to_correlation

CORRELATIONS = ("pearson", "spearman", "kendall", "polychoric", "robust")


class Covariance(NamedTuple):
    """A positive semidefinite S, and notes on what was done to get it."""

    covariance: Array
    repaired: float = 0.0  # The lowest eigenvalue before a repair, or 0 if it needed none.
    notes: tuple[str, ...] = ()


def constant_columns(X: Array) -> Array:
    """Mark the columns that vary by no more than rounding. Missing values are ignored."""
    high = np.fmax.reduce(X, axis=0)
    low = np.fmin.reduce(X, axis=0)
    return ~(high - low > 4 * EPSILON * np.abs(high))


def require_variation(X: Array, names: Names) -> None:
    """Refuse a table on which a variance would be zero or undefined."""
    if len(X) < 2:
        raise ValueError(
            f"X has {len(X)} sample{'' if len(X) else 's'}, and at least 2 complete rows are "
            "needed. Observations go in rows and variables in columns."
        )
    constant = [names[j] for j in np.flatnonzero(constant_columns(X))]
    if constant:
        raise ValueError(
            f"Column {listing(constant)} is constant, so it says nothing about the others. Drop it."
        )


def require_shared_rows(X: Array, names: Names) -> None:
    """Refuse a table in which two columns are never seen together."""
    if (too_few := shared_rows(X) < 2).any():
        raise ValueError(_why_unknown(X, names, *np.argwhere(too_few)[0]))


def means(X: Array, weights: Array | None) -> Array:
    """Return each column's weighted mean. Missing values are ignored."""
    if weights is None:
        return np.nanmean(X, axis=0)
    return weights @ np.nan_to_num(X) / (weights @ ~np.isnan(X))


def estimate(
    X: Array,
    names: Names,
    correlation: str,
    ordinal: Array | None,
    resampled: bool = False,
    weights: Array | None = None,
) -> Covariance:
    """Estimate S from the rows, steady its weak pairs, and repair it if it is indefinite.

    Pearson's S is the covariance with divisor n. A pair without an estimate is an error in the
    user's own rows. In `resampled` rows it is chance, and the pair gets what the others imply.
    A row of weight w counts as w rows would.
    """
    complete = not np.isnan(X).any()
    if complete and correlation == "pearson":
        if weights is None:
            return Covariance(gram((X - X.mean(axis=0)).T) / len(X))
        shares = weights / weights.sum()
        return Covariance(gram(np.sqrt(shares) * (X - shares @ X).T))

    span = None
    if complete and correlation == "spearman" and weights is None:
        # The sine transform is nearly linear, so the ranks nearly span R's positive part.
        span = ranks.unit_ranks(X)
        R = _sine_transform(gram(span), correlation)
    elif correlation == "spearman":
        R = _sine_transform(ranks.pairwise_spearman(X, weights), correlation)
    elif correlation == "kendall":
        R = _sine_transform(ranks.kendall(X, weights), correlation)
    elif ordinal is not None:
        R = polychoric(X, ordinal, weights)
    else:
        R = to_correlation(sym(_pairwise_covariance(X, weights)))

    notes: list[str] = []
    if ordinal is not None or not complete:
        if not resampled and np.isnan(R).any():
            raise ValueError(_why_unknown(X, names, *np.argwhere(np.isnan(R))[0]))
        R, notes = steadied(R, X, names, ordinal)

    R, lowest = repair.repaired(R, span)
    if lowest:
        notes.append(
            f"The estimated correlation matrix was indefinite (smallest eigenvalue {lowest:.3g}). "
            "It was repaired by raising its eigenvalues to 1e-4 and restoring the diagonal."
        )
    if correlation == "pearson":
        R = R * outer(np.sqrt(means((X - means(X, weights)) ** 2, weights)))
    return Covariance(R, lowest, tuple(notes))


def _sine_transform(R: Array, correlation: str) -> Array:
    """Return 2 sin(πρ/6) or sin(πτ/2), which are consistent for a Gaussian copula.

    It overwrites R, since on wide data each copy takes a noticeable share of the time.
    """
    R *= np.pi / 6 if correlation == "spearman" else np.pi / 2
    np.sin(R, out=R)
    if correlation == "spearman":
        R *= 2
    np.fill_diagonal(R, 1.0)
    return R


def _why_unknown(X: Array, names: Names, j: int, k: int) -> str:
    """Return the message for two columns whose correlation cannot be estimated."""
    shared = X[:, [j, k]][~np.isnan(X[:, [j, k]]).any(axis=1)]
    remedy = "Drop one of them, or fill in their missing values."
    if len(shared) < 2:
        return (
            f"Columns {names[j]!r} and {names[k]!r} share too few rows to estimate their "
            f"covariance. {remedy}"
        )
    constant, other = (j, k) if constant_columns(shared)[0] else (k, j)
    return (
        f"Column {names[constant]!r} is constant on the {len(shared)} rows that it shares with "
        f"{names[other]!r}, so they have no correlation. {remedy}"
    )


def _pairwise_covariance(X: Array, weights: Array | None) -> Array:
    """Return each pair's covariance on the rows that it shares, about its means on those."""
    is_seen = (~np.isnan(X)).astype(float)
    centred = np.nan_to_num(X - means(X, weights))
    column = 1.0 if weights is None else weights[:, None]
    shared = (column * is_seen).T @ is_seen
    shared[(shared_rows(X) < 2) | (shared == 0)] = np.nan
    centres = (column * centred).T @ is_seen / shared
    return (column * centred).T @ centred / shared - centres * centres.T
