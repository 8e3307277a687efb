"""Affine expressions as sparse rows.

SciPy's sparse matrices would do, but they are slow to construct, and a user's loop may build
thousands of tiny expressions. These operations cost microseconds.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array


class Rows(NamedTuple):
    """An array of affine functions of x, stored like a CSR matrix with an offset.

    Entry i, in row-major order, is offset[i] + Σ values[k]·x[columns[k]], where k runs over
    starts[i] ≤ k < starts[i + 1]. A column may occur more than once in an entry.
    """

    starts: Array
    columns: Array
    values: Array
    offset: Array
    shape: tuple[int, ...]
    depth: int = 0  # How deeply the atoms behind its columns are nested.

    @property
    def size(self) -> int:
        return len(self.offset)

    @property
    def is_constant(self) -> bool:
        return len(self.columns) == 0

    def shaped(self, shape: tuple[int, ...]) -> Rows:
        return Rows(self.starts, self.columns, self.values, self.offset, shape, self.depth)

    def take(self, picks: Array, factors: Array | None = None) -> Rows:
        """Return these entries, in the shape of `picks`, times the factors. −1 picks a zero."""
        flat = np.ascontiguousarray(picks, dtype=np.int64).reshape(-1)
        scale = np.ones(len(flat)) if factors is None else np.array(factors, float).reshape(-1)
        taken = _take(self.starts, self.columns, self.values, self.offset, flat, scale)
        return Rows(*taken, picks.shape, self.depth)

    def placed(self, positions: Array, shape: tuple[int, ...]) -> Rows:
        """Return an array of this shape that has the entries at these positions, and else zeros."""
        picks = np.full(shape, -1)
        picks.flat[positions] = np.arange(len(positions))
        return self.take(picks)

    def positions(self) -> Array:
        """Return the number of each entry, in the expression's shape."""
        return np.arange(self.size).reshape(self.shape)

    def broadcast(self, shape: tuple[int, ...]) -> Rows:
        return self if shape == self.shape else self.take(np.broadcast_to(self.positions(), shape))

    def scaled(self, factors: Array | float) -> Rows:
        """Multiply entry by entry."""
        if np.ndim(factors) == 0 and factors != 0:
            return self._replace(values=self.values * factors, offset=self.offset * factors)
        picks, factors = np.broadcast_arrays(self.positions(), factors)
        return self.take(picks, factors)

    def summed(self, starts: Array, shape: tuple[int, ...]) -> Rows:
        """Add up the runs of entries that begin at `starts`, whose last is the end."""
        owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        offset = np.bincount(owners, self.offset, len(starts) - 1).astype(float)
        return Rows(self.starts[starts], self.columns, self.values, offset, shape, self.depth)

    def times(self, M: sparse.csr_array, shape: tuple[int, ...]) -> Rows:
        """Apply a matrix to the flattened entries."""
        if len(self.columns) <= self.size:  # With so few terms, merging duplicates gains little.
            return self.take(M.indices, M.data).summed(M.indptr, shape)
        product = M @ self.matrix(int(self.columns.max()) + 1)
        starts = product.indptr.astype(np.int64)
        columns = product.indices.astype(np.int64)
        return Rows(starts, columns, product.data, M @ self.offset, shape, self.depth)

    def along(self, axis: int | tuple[int, ...] | None) -> tuple[Rows, Array]:
        """Return the entries with each slice along `axis` as one run, and the runs' lengths."""
        if axis is None:
            return self, np.array([self.size])
        axes = np.atleast_1d(axis).tolist()
        length = int(np.prod([self.shape[a] for a in axes]))
        order = np.moveaxis(self.positions(), axes, range(-len(axes), 0))
        return self.take(order), np.full(self.size // length, length)

    def matrix(self, width: int) -> sparse.csr_array:
        """Return the linear part as a matrix with `width` columns."""
        shape = (self.size, width)
        L = sparse.csr_array((self.values, self.columns, self.starts), shape, copy=True)
        L.sum_duplicates()
        L.eliminate_zeros()
        return L


def constant(value: Array) -> Rows:
    """Return rows without variables."""
    starts = np.zeros(value.size + 1, dtype=np.int64)
    none = np.zeros(0, dtype=np.int64)
    return Rows(starts, none, np.zeros(0), np.array(value, dtype=float).reshape(-1), value.shape)


def of_columns(columns: Array, depth: int = 0) -> Rows:
    """Return rows that each read one column, or none where that is −1."""
    used = columns.reshape(-1) >= 0
    starts = np.append(0, np.cumsum(used))
    read = columns.reshape(-1)[used].astype(np.int64)
    return Rows(starts, read, np.ones(len(read)), np.zeros(len(used)), columns.shape, depth)


def joined(parts: Sequence[Rows]) -> Rows:
    """Return all their entries, end to end."""
    if len(parts) == 1:
        return parts[0]
    starts = [parts[0].starts[:1]]
    base = 0
    for part in parts:
        starts.append(part.starts[1:] + base)
        base += len(part.columns)
    _, columns, values, offset, _, depths = zip(*parts)
    arrays = [np.concatenate(a) for a in (starts, columns, values, offset)]
    return Rows._make([*arrays, arrays[-1].shape, max(depths)])


def added(parts: Sequence[Rows], shape: tuple[int, ...]) -> Rows:
    """Return their sum, broadcast to this shape. An entry's terms are listed, not merged."""
    every = joined([part.broadcast(shape) for part in parts])
    count = len(parts)
    interleaved = every.take(np.arange(every.size).reshape(count, -1).T)
    offset = every.offset.reshape(count, -1).sum(axis=0)
    starts = np.ascontiguousarray(interleaved.starts[::count])
    return Rows(starts, interleaved.columns, interleaved.values, offset, shape, every.depth)


@kernel
def _take(
    starts: Array, columns: Array, values: Array, offset: Array, picks: Array, factors: Array
) -> tuple[Array, Array, Array, Array]:
    """Gather and scale the picked rows. One pass counts their terms, and a second copies them."""
    new_starts = np.zeros(len(picks) + 1, dtype=np.int64)
    new_offset = np.zeros(len(picks))
    for i in range(len(picks)):
        new_starts[i + 1] = new_starts[i]
        if picks[i] >= 0 and factors[i] != 0.0:
            new_starts[i + 1] += starts[picks[i] + 1] - starts[picks[i]]
            new_offset[i] = factors[i] * offset[picks[i]]
    new_columns = np.empty(new_starts[-1], dtype=np.int64)
    new_values = np.empty(new_starts[-1])
    for i in range(len(picks)):
        for k in range(new_starts[i + 1] - new_starts[i]):
            new_columns[new_starts[i] + k] = columns[starts[picks[i]] + k]
            new_values[new_starts[i] + k] = factors[i] * values[starts[picks[i]] + k]
    return new_starts, new_columns, new_values, new_offset
