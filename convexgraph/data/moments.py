"""From a table to a covariance or correlation matrix, with gaps and with ranks."""

import numpy as np
import pandas as pd

from convexgraph.data.names import Names
from convexgraph.data.polychoric import polychoric
from convexgraph.errors import listing
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import (
    EPSILON,
    Array,
    gram,
    outer,
    shortfall,
    smallest_eigenvalue,
    sym,
    to_correlation,
)

CORRELATIONS = ("pearson", "spearman", "kendall", "polychoric")


def constant_columns(X: Array) -> Array:
    """Mark the columns that vary by no more than rounding. Gaps are ignored."""
    high, low = np.fmax.reduce(X, axis=0), np.fmin.reduce(X, axis=0)
    return ~(high - low > 4 * EPSILON * np.abs(high))


def require_variation(X: Array, names: Names) -> None:
    """Refuse a table on which a variance would be zero or undefined."""
    if len(X) < 2:
        raise ValueError(
            f"X has {len(X)} sample{'' if len(X) else 's'}, and at least 2 complete rows are "
            "needed. Observations go in rows and variables in columns."
        )
    if constant := [names[j] for j in np.flatnonzero(constant_columns(X))]:
        raise ValueError(
            f"Column {listing(constant)} is constant, so it says nothing about the others. Drop it."
        )


def estimate(
    X: Array, names: Names, correlation: str, ordinal: Array | None
) -> tuple[Array, float]:
    """Return a semidefinite S, and the negative eigenvalue that was repaired to get it, or 0.

    Pearson's S is the covariance with divisor n. The rank correlations go through the sine
    transforms 2 sin(πρ/6) and sin(πτ/2), which are consistent for a Gaussian copula.
    """
    complete = not np.isnan(X).any()
    if complete and correlation == "pearson":
        return gram((X - X.mean(axis=0)).T) / len(X), 0.0
    if ordinal is not None:
        S = polychoric(X, ordinal)
    elif correlation == "pearson":
        S = _pairwise_covariance(X)
    elif correlation == "spearman":
        S = 2 * np.sin(np.pi / 6 * _spearman(X, complete))
    else:
        S = np.sin(np.pi / 2 * _kendall(X))
    if np.isnan(S).any():
        raise ValueError(_why_unknown(X, names, *np.argwhere(np.isnan(S))[0]))
    return _repaired(sym(S))


def _why_unknown(X: Array, names: Names, j: int, k: int) -> str:
    shared = X[:, [j, k]][~np.isnan(X[:, [j, k]]).any(axis=1)]
    remedy = "Drop one of them, or fill in their gaps."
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


def shared_rows(X: Array) -> Array:
    """Count, for each pair of columns, the rows that have both values."""
    seen = (~np.isnan(X)).astype(float)
    return seen.T @ seen


def _pairwise_covariance(X: Array) -> Array:
    seen = (~np.isnan(X)).astype(float)
    X = np.nan_to_num(X - np.nanmean(X, axis=0))
    shared = seen.T @ seen
    shared[shared < 2] = np.nan
    means = X.T @ seen / shared
    return X.T @ X / shared - means * means.T


def _spearman(X: Array, complete: bool) -> Array:
    if complete:
        return np.atleast_2d(np.corrcoef(pd.DataFrame(X).rank().to_numpy(), rowvar=False))
    return pd.DataFrame(X).corr("spearman").to_numpy()


def _kendall(X: Array) -> Array:
    """Return τ-b, by sorting: n·log n for each pair."""
    ranks = pd.DataFrame(X).rank(method="dense").fillna(0).to_numpy(dtype=np.int64)
    ranks, tau = np.ascontiguousarray(ranks.T), np.eye(X.shape[1])
    for j, column in enumerate(ranks):
        order = np.argsort(column)[np.count_nonzero(column == 0) :]
        tau[j, :j] = tau[:j, j] = _taus(column, order, ranks[:j])
    return tau


@kernel
def _taus(x: Array, order: Array, others: Array) -> Array:
    """Walk up x, counting the earlier y below each in a Fenwick tree. Rank 0 marks a gap."""
    taus = np.empty(len(others))
    for m, y in enumerate(others):
        tree, equal = np.zeros(len(x) + 1, np.int64), np.zeros(len(x) + 1, np.int64)
        seen = agreement = untied_x = untied_y = start = 0
        for at, row in enumerate(order):
            if y[row] > 0:
                below, node = 0, y[row] - 1
                while node > 0:
                    below, node = below + tree[node], node & (node - 1)
                agreement += 2 * below + equal[y[row]] - seen
                untied_x += seen
            if at + 1 == len(order) or x[order[at + 1]] != x[row]:  # Rows tied in x enter together.
                for tied in order[start : at + 1]:
                    node = y[tied]
                    if node > 0:
                        untied_y += seen - equal[node]
                        seen, equal[node] = seen + 1, equal[node] + 1
                        while node < len(tree):
                            tree[node] += 1
                            node += node & -node
                start = at + 1
        taus[m] = agreement / np.sqrt(float(untied_x) * untied_y)
    return taus


def _repaired(S: Array) -> tuple[Array, float]:
    R = to_correlation(S)
    lowest = smallest_eigenvalue(R)
    if lowest > -1e-10:
        return S, 0.0
    repaired = to_correlation(R + shortfall(R, 1e-4)) * outer(np.sqrt(S.diagonal()))
    return repaired, lowest
