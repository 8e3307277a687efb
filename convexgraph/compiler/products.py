"""Matrix products that stay products, because writing them out would take a Kronecker product.

The reader gives each entry of such a product a column of its own, so that the later steps see only
sparse rows. `operator` finally joins those rows with the products that define the columns.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.compiler.rows import Rows, joined
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.operators import LinearMap, Operator, Product

FEWEST_TERMS = 4000  # A product with fewer terms when written out is quicker as a sparse matrix.
LEAST_GROWTH = 4  # So is one that has under this many terms for each that it reads, or each result.
LEAST_DENSITY = 0.2  # The share of non-zero entries from which dense arithmetic is the faster.


class Kept(NamedTuple):
    """The product AE, or else EA, whose entries have columns of their own."""

    matrix: Array  # A. Equal matrices are one object.
    is_left: bool
    operand: Rows  # The matrix E, without its offset.
    columns: Array  # In the product's shape.

    def at(self, x: Array) -> Array:
        """Return the product, given the values of the earlier columns."""
        E = (self.operand.matrix(len(x)) @ x).reshape(self.operand.shape)
        return self.matrix @ E if self.is_left else E @ self.matrix


def is_worth_keeping(matrix: Array, is_left: bool, operand: Rows) -> bool:
    """Tell whether a product is better kept than written out. Both factors are matrices."""
    nonzero = np.count_nonzero(matrix)
    if operand.depth or nonzero < LEAST_DENSITY * matrix.size:
        return False
    inner = matrix.shape[1 if is_left else 0]
    read = len(operand.columns)
    results = matrix.size // inner * (operand.size // inner)
    return nonzero * read / inner >= max(FEWEST_TERMS, LEAST_GROWTH * max(read, results))


def results(products: Sequence[Kept], width: int) -> Array:
    """Mark the products' columns."""
    marks = np.zeros(width, dtype=bool)
    for product in products:
        marks[product.columns] = True
    return marks


def fill(products: Sequence[Kept], x: Array) -> None:
    """Set the products' columns of x from the others."""
    for product in products:
        x[product.columns] = product.at(x)


def move_cost(products: Sequence[Kept], cost: Array) -> None:
    """Move the linear cost from the products' columns to those that they read, in place."""
    for product in products[::-1]:
        G = cost[product.columns]
        if G.any():
            back = product.matrix.T @ G if product.is_left else G @ product.matrix.T
            operand = product.operand
            terms = operand.values * np.repeat(back.ravel(), np.diff(operand.starts))
            np.add.at(cost, operand.columns, terms)
            cost[product.columns] = 0.0


def operator(L: sparse.csr_array, products: Sequence[Kept], used: Array) -> tuple[LinearMap, Array]:
    """Return L as a map of only the columns that it needs, and each column's new number or −1.

    `used` marks the columns to keep in any case. No product's result is among the new columns.
    """
    used = used.copy()
    used[L.indices] = True
    needed = []
    for product in products[::-1]:
        if used[product.columns].any():
            needed.append(product)
            used[product.columns] = False
            used[product.operand.columns] = True
    width = int(used.sum())
    number = np.where(used, np.cumsum(used) - 1, -1)
    place = number.copy()  # In the operator's extended vector.

    def renumbered(M: sparse.csr_array, count: int) -> sparse.csr_array:
        return sparse.csr_array((M.data, place[M.indices], M.indptr), (M.shape[0], count))

    joint = []
    end = width
    for group in _alike(needed[::-1], len(used)):
        matrix, is_left, *_ = group[0]
        axis = 1 if is_left else 0
        firsts = np.cumsum([0] + [each.operand.size for each in group])
        positions = [each.operand.positions() + first for each, first in zip(group, firsts)]
        operand = joined([each.operand for each in group]).take(np.concatenate(positions, axis))
        columns = np.concatenate([each.columns for each in group], axis).ravel()
        results = slice(end, end + len(columns))
        joint.append(Product(matrix, is_left, renumbered(operand.matrix(len(used)), end), results))
        place[columns] = np.arange(results.start, results.stop)
        end = results.stop
    outer = renumbered(L, end)
    return Operator(outer, joint, width) if joint else outer, number


def _alike(products: Sequence[Kept], width: int) -> list[list[Kept]]:
    """Group the products that can be computed as one, as in a loop over X @ theta[:, j].

    They have the same matrix on the same side, and are nested equally deeply in other products.
    """
    depths = np.zeros(width, dtype=np.int16)
    groups: defaultdict[tuple[int, int, bool], list[Kept]] = defaultdict(list)
    for product in products:
        depth = int(depths[product.operand.columns].max()) + 1
        depths[product.columns] = depth
        groups[depth, id(product.matrix), product.is_left].append(product)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]
