"""Rank correlations: Spearman's ρ and Kendall's τ-b.

With missing values, each pair of columns uses the rows that have both of its values. A row of
weight w counts as w rows would.
"""

import numpy as np
import pandas as pd
from scipy.linalg import blas

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, mirror

# Comparing all pairs of rows by matrix products takes n² steps for a pair of columns, and sorting
# takes n·log n much slower ones. The products win up to about this many rows, if there are at
# least as many columns. Their counts stay below 2²⁴, so single precision holds them exactly.
MOST_ROWS_FOR_PRODUCTS = 1000
ROW_PAIRS_AT_ONCE = 2000  # Enough to make a matrix product efficient.


def unit_ranks(X: Array) -> Array:
    """Return a row for each column of a complete table: its ranks, centred and of length one.

    The products of these rows are Spearman's ρ.
    """
    centred = pd.DataFrame(X).rank().to_numpy().T - (len(X) + 1) / 2
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def pairwise_spearman(X: Array, weights: Array | None = None) -> Array:
    """Return ρ for a table with missing values, with NaN for a pair that has none."""
    return _spearman_on_shared_rows(_dense_ranks(X), _or_ones(weights, len(X)))


def kendall(X: Array, weights: Array | None = None) -> Array:
    """Return τ-b, with NaN for a pair that has none."""
    if weights is None and len(X) <= min(X.shape[1], MOST_ROWS_FOR_PRODUCTS):
        return _kendall_by_products(X)
    ranks = _dense_ranks(X)
    weights = _or_ones(weights, len(X))
    tau = np.eye(len(ranks))
    for j, column in enumerate(ranks):
        order = np.argsort(column)[np.count_nonzero(column == 0) :]
        tau[j, :j] = tau[:j, j] = _kendall_by_sorting(column, order, ranks[:j], weights)
    return tau


def _or_ones(weights: Array | None, n: int) -> Array:
    return np.ones(n) if weights is None else np.array(weights, dtype=float)


def _dense_ranks(X: Array) -> Array:
    """Return a row for each column: its distinct values as 1, 2, …, and 0 for a missing value."""
    ranks = pd.DataFrame(X).rank(method="dense").fillna(0).to_numpy(dtype=np.int64)
    return np.array(ranks.T, order="C")


@kernel
def _spearman_on_shared_rows(ranks: Array, weights: Array) -> Array:
    """Rank each pair of columns anew on the rows that they share, by counting."""
    p, n = ranks.shape
    rho = np.eye(p)
    x_ranks = np.empty(n + 1)
    y_ranks = np.empty(n + 1)
    for j in range(p):
        for k in range(j):
            x_squares = _centred_ranks(ranks[j], ranks[k], weights, x_ranks)
            y_squares = _centred_ranks(ranks[k], ranks[j], weights, y_ranks)
            products = 0.0
            for row in range(n):
                products += weights[row] * x_ranks[ranks[j, row]] * y_ranks[ranks[k, row]]
            rho[j, k] = rho[k, j] = products / np.sqrt(x_squares * y_squares)
    return rho


@kernel
def _centred_ranks(x: Array, other: Array, weights: Array, result: Array) -> float:
    """Map each dense rank of x to its centred rank among the rows where `other` has a value.

    A missing value maps to zero. Return the sum of the squared ranks over those rows.
    """
    result[:] = 0.0
    for row in range(len(x)):
        result[x[row]] += weights[row] * (other[row] > 0)
    result[0] = 0.0
    position = -result.sum() / 2
    squares = 0.0
    for level in range(1, len(result)):
        count = result[level]
        result[level] = position + count / 2
        squares += count * result[level] ** 2
        position += count
    return squares


def _kendall_by_products(X: Array) -> Array:
    """τ-b is the cosine between two columns' signs of differences, over all pairs of rows."""
    p = X.shape[1]
    ranks = pd.DataFrame(X).rank(method="dense").to_numpy(dtype=np.float32)
    complete = not np.isnan(ranks).any()
    agreement = np.zeros((p, p), dtype=np.float32, order="F")
    # Entry (j, k) counts the pairs of rows that column j does not tie, and for which k has values.
    untied = np.zeros((p, 1 if complete else p))
    first, second = np.triu_indices(len(X), 1)
    for start in range(0, len(first), ROW_PAIRS_AT_ONCE):
        batch = slice(start, start + ROW_PAIRS_AT_ONCE)
        signs = np.sign(ranks[first[batch]] - ranks[second[batch]]).T
        if complete:
            untied += np.abs(signs).sum(axis=1, keepdims=True)
        else:
            present = ~np.isnan(signs)
            signs[~present] = 0
            untied += np.abs(signs) @ present.T.astype(np.float32)
        agreement = blas.ssyrk(1.0, signs, 1.0, agreement, lower=1, overwrite_c=1)
    return mirror(agreement.T.astype(float)) / np.sqrt(untied * untied.T)


@kernel
def _kendall_by_sorting(x: Array, order: Array, others: Array, weights: Array) -> Array:
    """Return τ-b between x and each y in `others`. `order` lists x's rows from low to high.

    We walk up x. A Fenwick tree counts how many of the earlier rows have a lower y.
    """
    taus = np.empty(len(others))
    for m, y in enumerate(others):
        tree = np.zeros(len(x) + 1)
        equal = np.zeros(len(x) + 1)
        seen = agreement = untied_x = untied_y = 0.0
        start = 0
        for at, row in enumerate(order):
            if y[row] > 0:
                below = 0.0
                node = y[row] - 1
                while node > 0:
                    below += tree[node]
                    node &= node - 1
                agreement += weights[row] * (2 * below + equal[y[row]] - seen)
                untied_x += weights[row] * seen
            if at + 1 == len(order) or x[order[at + 1]] != x[row]:  # Rows tied in x enter together.
                for tied in order[start : at + 1]:
                    node = y[tied]
                    if node > 0:
                        weight = weights[tied]
                        untied_y += weight * (seen - equal[node])
                        seen += weight
                        equal[node] += weight
                        while node < len(tree):
                            tree[node] += weight
                            node += node & -node
                start = at + 1
        taus[m] = agreement / np.sqrt(untied_x * untied_y)
    return taus
