"""The data of a compiled term: a stack of atoms on the rows of one linear map.

The stack stands for cᵀx + Σ_k h_k(L_k·x + b_k), where x holds Θ in row-major order and then the
term's own variables. This file also finds a unit for each row and column. The solvers weigh by
those, so that their speed does not depend on the units of the data.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.numerics.least_squares import LeastSquares
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.normal_equations import NormalEquations
from convexgraph.numerics.operators import (
    LinearMap,
    Operator,
    Transposed,
    as_operator,
    entrywise,
    reads_products,
)
from convexgraph.splits.base import Parts
from convexgraph.splits.composite.atom import Atom
from convexgraph.splits.composite.sets import Epigraph, Zero

LONG_GROUP = 4  # Groups with at least this many rows on average each get a step size of their own.
Systems = dict[Hashable, LeastSquares]  # The analysed linear system for each sparse L.


class Origin(Enum):
    """The part of the user's statement that an atom came from."""

    COST = auto()
    CONSTRAINT = auto()  # It holds at any strength, and in a refit.
    SHRINKING = auto()  # A constraint that holds at any strength, and that a refit drops.


class Block(NamedTuple):
    """One atom on some consecutive rows."""

    atom: Atom
    rows: slice
    weights: Array  # For each group, without λ.
    pieces: Array  # For each group, which of the user's atoms it came from.
    origin: Origin = Origin.COST
    defines: Array | None = None  # For the epigraph of a nested atom: the columns of its t.


def equality_block(count: int) -> Block:
    """Return the block that constrains the first `count` rows to be zero."""
    ones = np.ones(count, dtype=int)
    return Block(Zero(ones), slice(0, count), np.zeros(count), ones, Origin.CONSTRAINT)


class Own(NamedTuple):
    """One of the user's variables."""

    name: str
    columns: Array  # In the variable's shape, with −1 where an entry is always zero.


class Units(NamedTuple):
    """The typical sizes of a stack's columns and rows."""

    variance: Array  # The squared unit of each column.
    weights: Array  # The inverse of the squared unit of each row.


@dataclass(frozen=True, eq=False)
class Stack:
    """The function cost·x + Σ h_k(L_k·x + offset_k), with one block for each atom h_k.

    The blocks' rows lie one below the other. Nested atoms come before those that read them.
    """

    shape: tuple[int, ...]  # The shape of Θ.
    L: LinearMap
    offset: Array
    cost: Array
    blocks: Sequence[Block]
    variables: Sequence[Own] = ()
    systems: Systems = field(default_factory=dict)  # The stacks along a path share this cache.
    unit: float = 1.0  # The typical size of Θ's entries. A metric gives that only up to a factor.

    @property
    def entries(self) -> int:
        return prod(self.shape)

    @property
    def has_own(self) -> bool:
        return self.L.shape[1] > self.entries

    @cached_property
    def transposed(self) -> sparse.csr_array | Transposed:
        return _transposed(self.L)

    @cached_property
    def sizes(self) -> LinearMap:
        return entrywise(self.L, np.abs)

    @cached_property
    def squares(self) -> LinearMap:
        return entrywise(self.L, np.square)

    @cached_property
    def has_products(self) -> Array:
        """Marks the rows that read a matrix product. They tell nothing of single entries."""
        return reads_products(self.L)

    @cached_property
    def plain(self) -> sparse.csr_array:
        """L as a sparse matrix, in which the rows that read a product are empty."""
        if not isinstance(self.L, Operator):
            return self.L
        rows = self.L.outer[~self.has_products]
        counts = np.zeros(len(self.offset), dtype=int)
        counts[~self.has_products] = np.diff(rows.indptr)
        starts = np.append(0, np.cumsum(counts))
        return sparse.csr_array((rows.data, rows.indices, starts), self.L.shape)

    @cached_property
    def normal_equations(self) -> NormalEquations:
        return NormalEquations(as_operator(self.L), as_operator(self.squares), self.entries)

    def of_terms(self, blocks: Sequence[Block]) -> Operator:
        """Return |L| with the rows of each of these blocks' terms added up.

        A term is one group of an atom, or a single row of a sum of powers.
        """
        terms = np.arange(len(self.offset))  # Each row's term, by the number of its first row.
        for block in blocks:
            if block.atom.degree is None:
                terms[block.rows] = block.rows.start + block.atom.spread(block.atom.starts[:-1])
        rows = np.flatnonzero(self.marked(blocks))
        sums = sparse.csr_array((np.ones(len(rows)), (terms[rows], rows)), (len(terms),) * 2)
        sizes = as_operator(self.sizes)
        return Operator(sums @ sizes.outer, sizes.products, sizes.shape[1])

    @cached_property
    def coupled_labels(self) -> Array:
        """Labels for the entries of x, such that no term reads two that differ."""
        return self.of_terms(self.blocks).components()

    @cached_property
    def system(self) -> LeastSquares | NormalEquations:
        """The solver for weighted least squares with L."""
        if isinstance(self.L, Operator):
            return self.normal_equations
        key = self.L.shape, hash((self.L.indices.tobytes(), self.L.data.tobytes()))
        if key not in self.systems:
            self.systems[key] = LeastSquares(self.L)
        return self.systems[key]

    def marked(self, blocks: Sequence[Block]) -> Array:
        """Mark these blocks' rows."""
        marks = np.zeros(len(self.offset), dtype=bool)
        for block in blocks:
            marks[block.rows] = True
        return marks

    @cached_property
    def equalities(self) -> Array:
        return self.marked([block for block in self.blocks if isinstance(block.atom, Zero)])

    @cached_property
    def definitions(self) -> list[tuple[Atom, LinearMap, Array, Array]]:
        """Each nested atom, its rows of L and b, and the columns that stand for its values."""
        found = []
        for block in self.blocks:
            if block.defines is not None and isinstance(block.atom, Epigraph):
                rows = slice(block.rows.start, block.rows.start + block.atom.inner.size)
                found.append((block.atom.inner, self.L[rows], self.offset[rows], block.defines))
        return found

    def completed(self, x: Array) -> Array:
        """Return a copy of x in which each nested atom's columns hold that atom's values."""
        x = x.copy()
        for atom, L, offset, columns in self.definitions:
            x[columns] = atom.values(L @ x + offset)
        return x

    def value(self, x: Array) -> float:
        """Return the sum at a completed x, leaving out the constraints."""
        image = self.L @ x + self.offset
        costs = [b.weights @ b.atom.values(image[b.rows]) for b in self.blocks if not b.atom.is_set]
        return float(self.cost @ x + sum(costs))

    def parts(self, x: Array) -> Parts:
        """Return the value of each of the user's variables, by its name."""
        return {own.name: np.where(own.columns >= 0, x[own.columns], 0.0) for own in self.variables}

    def vector(self, theta: Array, parts: Parts) -> Array:
        """Return the completed x that has this Θ and these parts."""
        x = np.append(theta, np.zeros(len(self.cost) - self.entries))
        for own in self.variables:
            is_used = own.columns >= 0
            x[own.columns[is_used]] = parts[own.name][is_used]
        return self.completed(x)

    def segments(self) -> Iterator[Array]:
        """Yield the first row of each run of rows that may have a step size of its own.

        A run is one long group, or all the short groups from one of the user's atoms.
        """
        for block in self.blocks:
            atom = block.atom
            pieces = block.pieces
            inner = atom.inner if isinstance(atom, Epigraph) else atom
            if inner.size >= LONG_GROUP * len(pieces):
                yield block.rows.start + inner.starts[:-1]
            else:
                yield block.rows.start + inner.starts[np.flatnonzero(np.diff(pieces, prepend=-1))]
            if inner is not atom:
                yield np.array([block.rows.start + inner.size])

    def units(self, metric: Array) -> Units:
        """Return the units that follow from those of Θ."""
        variance = self._variances(metric)
        return Units(variance, self._weights(variance))

    def lasting_units(self, metric: Array) -> Units:
        """Return `units`, and keep them for as long as the metric is this very array."""
        kept = vars(self).get("_units")
        if kept is None or kept[0] is not metric:
            kept = vars(self)["_units"] = metric, self.units(metric)
        return kept[1]

    def _variances(self, metric: Array) -> Array:
        """Return the squared unit of each column.

        Those of Θ are given. We treat the columns as independent random variables, so that a row's
        variance is Σ L_ij²·variance_j. An own variable gets the variance at which it matches the
        rest of its rows, and a nested atom's column gets that of the atom's typical value.
        """
        variance = np.zeros(self.L.shape[1])
        variance[: metric.size] = 1 / metric.ravel()
        if not self.has_own:
            return variance
        self._spread(variance, leave=[columns for *_, columns in self.definitions])
        for atom, L, _, columns in self.definitions:
            rows = entrywise(L, np.square) @ variance
            floor = atom.sums(rows) / atom.lengths if atom.homogeneous else 0.0
            variance[columns] = np.maximum(
                _value_variances(atom, rows, self._scale(variance)), floor
            )
            _like_the_others(variance, columns)
        self._spread(variance, leave=[])
        for own in self.variables:
            _like_the_others(variance, own.columns[own.columns >= 0])
        self._spread(variance, leave=[])
        self._spread(variance, leave=[], through_cones=True)
        return np.where(variance > 0, variance, variance[: metric.size].mean())

    def _scale(self, variance: Array) -> float:
        """Return the factor that turns a column's variance into the square of its typical size."""
        return self.unit**2 / float(np.exp(np.log(variance[: self.entries]).mean()))

    def _spread(self, variance: Array, leave: list[Array], through_cones: bool = False) -> None:
        """Give each column without a unit that of its rows, working outward from Θ.

        The columns in `leave` are passed over.
        """
        wanted = variance == 0
        for columns in leave:
            wanted[columns] = False
        while wanted.any():
            rows = self.squares @ variance
            if through_cones:
                rows = self._alike_within_cones(rows)
            reach = self.squares.T @ (rows > 0)
            new = wanted & (reach > 0)
            if not new.any():
                return
            variance[new] = (self._pattern @ rows)[new] / reach[new]
            wanted &= ~new

    def _alike_within_cones(self, rows: Array) -> Array:
        """Give a row without a unit that of its cone, which compares it with the other rows."""
        rows = rows.copy()
        for block in self.blocks:
            atom = block.atom
            if not (atom.is_set and atom.homogeneous):
                continue
            inner = atom.inner if isinstance(atom, Epigraph) else atom
            numbers = np.arange(len(inner.lengths))
            cones = inner.spread(numbers)
            if inner is not atom:
                cones = np.append(cones, numbers)
            own = rows[block.rows]
            means = np.bincount(cones, own) / np.maximum(np.bincount(cones, own > 0), 1)
            own[own == 0] = means[cones][own == 0]
        return rows

    @cached_property
    def _pattern(self) -> sparse.csr_array | Transposed:
        """The map Lᵀ, with 1 in place of each entry that is not zero."""
        return _transposed(entrywise(self.L, lambda entries: (entries != 0).astype(float)))

    def _weights(self, variance: Array) -> Array:
        """Return the inverse variance of each row, which is the weight that removes its unit."""
        rows = self.squares @ variance
        for block in self.blocks:
            own = rows[block.rows]
            atom = block.atom
            if isinstance(atom, Epigraph) and not atom.homogeneous:
                _unit_of_values(atom, own, self._scale(variance))
            if not own.all():  # A constant row is like the others of its atom.
                own[own == 0] = own[own > 0].mean() if own.any() else variance.mean()
            if not atom.entrywise_steps:  # Each group gets the geometric mean of its rows.
                own[:] = atom.spread(np.exp(atom.sums(np.log(own)) / atom.lengths))
        return 1 / rows


def _transposed(L: LinearMap) -> sparse.csr_array | Transposed:
    return L.T if isinstance(L, Operator) else sparse.csr_array(L.T)


def _like_the_others(variance: Array, columns: Array) -> None:
    """Give those of the columns that no row links to Θ the mean of the rest."""
    known = variance[columns] > 0
    if known.any():
        variance[columns[~known]] = variance[columns[known]].mean()


def _unit_of_values(epigraph: Epigraph, variances: Array, scale: float) -> None:
    """Give each constant top the unit of its atom's values, which is not that of its argument."""
    arguments, tops = np.split(variances, [epigraph.inner.size])
    if arguments.all() and not tops.all():
        tops[tops == 0] = _value_variances(epigraph.inner, arguments, scale)[tops == 0]


def _value_variances(atom: Atom, arguments: Array, scale: float) -> Array:
    """Return the squared unit of each group's value, given those of its arguments."""
    values = atom.values(atom.typical(np.sqrt(scale * arguments)))
    return np.nan_to_num(values, posinf=0.0, neginf=0.0) ** 2 / (scale * atom.lengths)
