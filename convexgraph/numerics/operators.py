"""A linear map that keeps its dense matrix products as products.

Written out, the map from Θ to XΘ is the Kronecker product X ⊗ I, with n·p² entries. Here the
entries of XΘ are instead appended to the vector x, and a sparse matrix reads that extended vector.
So the map takes the memory of X, and runs at the speed of a matrix product.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array, components


class Product(NamedTuple):
    """The product AE, or else EA, of a constant matrix A and a matrix E that is linear in x."""

    matrix: Array  # A.
    is_left: bool  # Whether A is the left factor.
    operand: sparse.csr_array  # Gives E's entries, from the start of the extended vector.
    results: slice  # Where the product's entries lie in that vector, in row-major order.

    def arranged(self, entries: Array, of_result: bool = False) -> Array:
        """Give the flat entries of E, or of the product, their shape."""
        rows, columns = self.matrix.shape
        if self.is_left:
            return entries.reshape(rows if of_result else columns, -1)
        return entries.reshape(-1, columns if of_result else rows)

    def lines(self, of_result: bool = False) -> Array:
        """Number each entry by its column of AE, or its row of EA. A acts on each such line."""
        size = self.results.stop - self.results.start if of_result else self.operand.shape[0]
        rows, columns = self.arranged(np.empty(size, dtype=bool), of_result).shape
        if self.is_left:
            return np.tile(np.arange(columns), rows)
        return np.repeat(np.arange(rows), columns)


class Operator:
    """The map L from x to `outer` times the extended vector, where x has `width` entries.

    It has the few methods of a sparse matrix that a compiled term needs. A product may read the
    results of those before it, as in (AΘ)B.
    """

    def __init__(self, outer: sparse.csr_array, products: Sequence[Product], width: int) -> None:
        self.outer = outer
        self.products = products
        self.shape = outer.shape[0], width

    def __matmul__(self, x: Array) -> Array:
        extended = np.empty(self.outer.shape[1])
        extended[: len(x)] = x
        for product in self.products:
            E = product.arranged(product.operand @ extended[: product.operand.shape[1]])
            factors = (product.matrix, E) if product.is_left else (E, product.matrix)
            np.matmul(*factors, out=product.arranged(extended[product.results], of_result=True))
        return self.outer @ extended

    def transposed_times(self, u: Array) -> Array:
        """Return Lᵀu."""
        outer, *operands = self._transposes
        extended = outer @ u
        for product, operand in zip(self.products[::-1], operands[::-1]):
            G = product.arranged(extended[product.results], of_result=True)
            back = product.matrix.T @ G if product.is_left else G @ product.matrix.T
            extended[: operand.shape[0]] += operand @ back.ravel()
        return extended[: self.shape[1]].copy()

    @cached_property
    def _transposes(self) -> list[sparse.csc_array]:
        return [self.outer.T, *(product.operand.T for product in self.products)]

    @property
    def T(self) -> Transposed:
        return Transposed(self)

    def __getitem__(self, rows: Array | slice) -> Operator:
        return Operator(self.outer[rows], self.products, self.shape[1])

    def components(self, ignored: Array | None = None) -> Array:
        """Label the entries of x, so that no row reads two with different labels.

        LᵀWL is then block-diagonal for every diagonal W. A column that is marked in `ignored` links
        no others. The graph has a node for each entry of x, and one for each line of a product.
        """
        width = self.shape[1]
        nodes = np.arange(self.outer.shape[1])
        count = width
        firsts = []
        seconds = []
        for product in self.products:
            nodes[product.results] = count + product.lines(of_result=True)
            lines = count + product.lines()
            firsts.append(np.repeat(lines, np.diff(product.operand.indptr)))
            seconds.append(nodes[product.operand.indices])
            count = int(lines[-1]) + 1
        # Each row is a node too, and is linked to whatever it reads.
        firsts.append(np.repeat(count + np.arange(self.shape[0]), np.diff(self.outer.indptr)))
        seconds.append(nodes[self.outer.indices])
        first = np.concatenate(firsts)
        second = np.concatenate(seconds)
        if ignored is not None:
            kept = ~np.append(ignored, np.zeros(count - width, dtype=bool))[second]
            first = first[kept]
            second = second[kept]
        return components(count + self.shape[0], first, second)[:width]

    @property
    def multiplied(self) -> Array:
        """Mark the entries of x that some product reads."""
        marks = np.zeros(self.outer.shape[1], dtype=bool)
        for product in self.products:
            marks[product.operand.indices] = True
        return marks[: self.shape[1]]


class Transposed(NamedTuple):
    """The transpose of an operator, which can only be applied."""

    operator: Operator

    def __matmul__(self, u: Array) -> Array:
        return self.operator.transposed_times(u)


LinearMap: TypeAlias = sparse.csr_array | Operator


def as_operator(L: LinearMap) -> Operator:
    """Return a sparse matrix as an operator without products."""
    return L if isinstance(L, Operator) else Operator(L, [], L.shape[1])


def entrywise(L: LinearMap, function: Callable[[Array], Array]) -> LinearMap:
    """Apply a multiplicative function, such as the absolute value, to each entry of L.

    For an operator it is applied to each factor. That is exact where one chain of factors leads
    from an entry of x to a row. Otherwise the chains' results add up, and so cannot cancel.
    """
    if not isinstance(L, Operator):
        return sparse.csr_array((function(L.data), L.indices, L.indptr), L.shape)
    products = [
        each._replace(matrix=function(each.matrix), operand=entrywise(each.operand, function))
        for each in L.products
    ]
    return Operator(entrywise(L.outer, function), products, L.shape[1])


def reads_products(L: LinearMap) -> Array:
    """Mark the rows that read the result of some product."""
    if not isinstance(L, Operator):
        return np.zeros(L.shape[0], dtype=bool)
    so_far = np.append(0, np.cumsum(L.outer.indices >= L.shape[1]))
    return np.diff(so_far[L.outer.indptr]) > 0


def written_out(L: LinearMap) -> sparse.csr_array:
    """Return L as a sparse matrix. Only the results that its rows read are multiplied out."""
    if not isinstance(L, Operator):
        return L
    M = L.outer
    for product in L.products[::-1]:
        start = product.results.start
        on_results = M[:, start:]
        M = M[:, :start]
        if on_results.nnz:
            used = np.unique(on_results.indices)
            through = sparse.csr_array(on_results[:, used] @ _result_rows(product, used))
            through.resize(M.shape)
            M = M + through
    M.sum_duplicates()
    M.eliminate_zeros()
    return M


def _result_rows(product: Product, used: Array) -> sparse.csr_array:
    """Return the rows that give these entries of a product from the extended vector."""
    positions = product.arranged(np.arange(product.operand.shape[0]))
    if product.is_left:
        i, j = np.divmod(used, positions.shape[1])
        factors = product.matrix[i]
        entries = positions.T[j]
    else:
        i, j = np.divmod(used, product.matrix.shape[1])
        factors = product.matrix.T[j]
        entries = positions[i]
    starts = np.arange(0, factors.size + 1, factors.shape[1])
    K = sparse.csr_array((factors.ravel(), entries.ravel(), starts), (len(used), positions.size))
    return K @ product.operand
