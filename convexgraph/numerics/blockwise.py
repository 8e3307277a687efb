"""Least squares for a matrix that separates into dense blocks of one size.

The map Θ ↦ SΘ is an example: it has one block for each column of Θ.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, components

LEAST_DENSITY = 0.25  # The share of non-zero entries from which dense arithmetic is the faster.
LONG_ROW = 8  # Without a row of this many entries, there is nothing to gain.


class Blockwise:
    """A solver for (D + LᵀWL)x = r with diagonal D and W, which inverts each block.

    Row b of `columns` and of `rows` lists the columns and the rows of L that form block b. The
    other rows of L read at most one column each. D must be positive.
    """

    def __init__(self, L: sparse.csr_array, columns: Array, rows: Array) -> None:
        self.columns = columns
        self.rows = rows
        place = np.empty(L.shape[1], dtype=int)
        place[columns] = np.arange(columns.shape[1])
        inside = L[rows.ravel()]
        narrow = inside.data, place[inside.indices], inside.indptr
        blocks = sparse.csr_array(narrow, (rows.size, columns.shape[1])).toarray()
        self.blocks = blocks.reshape(*rows.shape, -1)
        if (self.blocks == self.blocks[0]).all():  # Then one matrix product serves all the blocks.
            self.blocks = self.blocks[:1].copy()
        self.others = np.setdiff1d(np.arange(L.shape[0]), rows)
        self.singles = L[self.others]
        self.shape = L.shape

    def times(self, x: Array) -> Array:
        """Return Lx."""
        image = np.empty(self.shape[0])
        image[self.others] = self.singles @ x
        image[self.rows] = _each(self.blocks, x[self.columns])
        return image

    def transposed_times(self, u: Array) -> Array:
        """Return Lᵀu."""
        pull = u[self.others] @ self.singles
        pull[self.columns] += _each(self.blocks.mT, u[self.rows])
        return pull

    def factored(self, role: str, own: Array, weights: Array) -> Callable[[Array], Array]:
        """Return the map from r to x, where `own` is D's diagonal and `weights` is W's."""
        diagonal = (own + weights[self.others] @ self.singles.power(2))[self.columns]
        normal = self.blocks.mT @ (weights[self.rows][..., None] * self.blocks)
        normal[:, np.arange(normal.shape[1]), np.arange(normal.shape[1])] += diagonal
        if not np.isfinite(normal).all():
            raise FloatingPointError("The weights overflowed.")
        for block in normal:
            factor = linalg.cholesky(block)
            if factor is None:
                raise FloatingPointError("The weights are too far apart.")
            block[:] = linalg.factor_inverse(factor)

        def solve(r: Array) -> Array:
            x = np.empty(len(r))
            x[self.columns] = _each(normal, r[self.columns])
            return x

        return solve


def _each(matrices: Array, vectors: Array) -> Array:
    """Multiply each vector by its matrix, or all of them by a single one."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    return (matrices @ vectors[..., None])[..., 0]


def blockwise(L: sparse.csr_array) -> Blockwise | None:
    """Return the solver, or None unless L separates into dense blocks of one size."""
    counts = np.diff(L.indptr)
    if not (counts >= LONG_ROW).any():
        return None
    linked = np.flatnonzero(counts > 1)
    firsts = np.repeat(L.indices[L.indptr[:-1][counts > 0]], counts[counts > 0])
    labels = components(L.shape[1], firsts.astype(np.int64), L.indices.astype(np.int64))
    of_rows = labels[L.indices[L.indptr[linked]]]
    widths = np.bincount(labels)
    heights = np.bincount(of_rows, minlength=labels.max() + 1)
    if (
        np.ptp(widths)
        or np.ptp(heights)
        or L.nnz < LEAST_DENSITY * widths @ np.maximum(widths, heights)
    ):
        return None
    columns = np.argsort(labels, kind="stable")
    rows = linked[np.argsort(of_rows, kind="stable")]
    return Blockwise(L, columns.reshape(len(widths), -1), rows.reshape(len(widths), -1))
