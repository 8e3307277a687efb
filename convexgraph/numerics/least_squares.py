"""Sparse least squares under changing weights, with one analysis of the pattern."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array

LONG_ROW = 16  # A row with more entries is kept out of LᵀWL, which it would fill.
# A column with a zero in D gets a ridge. This is its share of what the short rows add to that
# column's diagonal entry, and is at the level of rounding.
SHORT_RIDGE = 1e-13
LONG_RIDGE = 1e-8  # Its share of what the long rows would add, which keeps the pivot off zero.


class LeastSquares:
    """A solver for (D + LᵀWL)x = r, for one sparse L and changing diagonal D and W.

    With A for the short rows of L and B for the long ones, it factors the quasi-definite matrix

        [ D + AᵀWA    Bᵀ   ]
        [ B           −W⁻¹ ]

    by QDLDL. Eliminating the second block gives the system above. The matrix's entries are stored
    as a linear function of the weights, so that new weights reuse the analysis of its pattern.
    """

    def __init__(self, L: sparse.csr_array) -> None:
        self.n = L.shape[1]
        self.long = np.diff(L.indptr) > LONG_ROW
        short = L[~self.long]
        border = sparse.coo_array(L[self.long])
        size = self.n + border.shape[0]
        self.size = size
        pair_rows, first, second, products = _pairs(short.indptr, short.indices, short.data)
        rows = np.concatenate([np.arange(size), first, border.col])
        columns = np.concatenate([np.arange(size), second, self.n + border.row])
        keys, places = np.unique(columns.astype(np.int64) * size + rows, return_inverse=True)
        self.indices = keys % size
        self.indptr = np.searchsorted(keys, np.arange(size + 1) * size)
        self.diagonal, pair_places, border_places = np.split(places, [size, size + len(products)])
        shape = (len(keys), short.shape[0])
        self.from_weights = sparse.csr_array((products, (pair_places, pair_rows)), shape)
        self.constant = np.bincount(border_places, border.data, len(keys))
        self.border_squares = sparse.csr_array(border.power(2).T)
        self._local = threading.local()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _local=threading.local())

    def factored(self, role: str, own: Array, weights: Array) -> Callable[[Array], Array]:
        """Return the map from r to x, where `own` is D's diagonal and `weights` is W's.

        Each thread keeps one factor for each `role`, and updates it when the weights change.
        """
        data = self.constant + self.from_weights @ weights[~self.long]
        on_columns = self.diagonal[: self.n]
        on_rows = self.diagonal[self.n :]
        from_long_rows = self.border_squares @ weights[self.long]
        ridge = SHORT_RIDGE * data[on_columns] + LONG_RIDGE * from_long_rows
        data[on_columns] += np.where(own > 0, own, np.where(ridge > 0, ridge, 1.0))
        data[on_rows] = -1 / weights[self.long]
        system = sparse.csc_matrix((data, self.indices, self.indptr), (self.size, self.size))
        if not np.isfinite(data).all():
            raise FloatingPointError("The weights overflowed.")
        factors = vars(self._local)
        padding = np.zeros(self.size - self.n)

        def solve(r: Array) -> Array:
            factor, holds = factors.get(role, (None, None))
            if holds is not system:
                factors.pop(role, None)  # A failed update leaves it the factor of no system.
                factor = _factor(system, factor)
                factors[role] = factor, system
            return factor.solve(np.concatenate([r, padding]))[: self.n]

        return solve


def _factor(system: sparse.csc_matrix, earlier: Any) -> Any:
    """Factor the system, in the place of an earlier factor of the same pattern if there is one."""
    import qdldl

    try:
        if earlier is None:
            return qdldl.Solver(system, upper=True)
        earlier.update(system, upper=True)
    except RuntimeError as error:  # A pivot is zero.
        raise FloatingPointError(str(error)) from None
    # An update stops at a zero pivot too, but does not say so.
    pivots = earlier.factors()[1]
    if not pivots.all():
        raise FloatingPointError("A pivot of the least-squares system is zero.")
    return earlier


@kernel
def _pairs(indptr: Array, indices: Array, data: Array) -> tuple[Array, Array, Array, Array]:
    """List each row's products of two entries, with their columns in order."""
    total = 0
    for row in range(len(indptr) - 1):
        count = indptr[row + 1] - indptr[row]
        total += count * (count + 1) // 2
    places = np.empty((3, total), dtype=np.int64)
    products = np.empty(total)
    at = 0
    for row in range(len(indptr) - 1):
        for a in range(indptr[row], indptr[row + 1]):
            for b in range(a, indptr[row + 1]):
                places[0, at] = row
                products[at] = data[a] * data[b]
                places[1, at] = min(indices[a], indices[b])
                places[2, at] = max(indices[a], indices[b])
                at += 1
    return places[0], places[1], places[2], products
