"""Weighted least squares with an operator, whose entries are not at hand.

For a map such as Θ ↦ XΘ, the matrix LᵀWL has one small block for each column of Θ. Its entries are
found by *probing*: one product with a vector that has a 1 in each block gives one column of every
block. So p products give all the blocks, however many rows X has.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.numerics.least_squares import LeastSquares
from convexgraph.numerics.linalg import EPSILON, Array, conjugate_gradient, outer
from convexgraph.numerics.operators import Operator

LARGEST_BLOCK = (
    320  # Columns. A larger block takes more probes than conjugate gradients take steps.
)
MOST_NUMBERS = 35_000_000  # The most that all the probes' results may hold.
FEW_OWN = 4  # Own variables for each variable of the data. More count as slacks.
NEGLIGIBLE_SHARE = 1e-9  # A column is not probed where LᵀWL adds less than this share to D.
RIDGE = 1e-12  # On a block with a unit diagonal. It keeps a singular one solvable.
REDUCTION = 1e-6  # The fall of the residual at which conjugate gradients stop. Callers iterate.
MOST_STEPS = 500  # The most steps of conjugate gradients.

Weigh = Callable[[Array], Array]  # The product with W.


class Coupled(NamedTuple):
    """A W that is not diagonal, and the block of each entry of x under it."""

    weigh: Weigh
    labels: Array


class Probes:
    """The columns of LᵀWL for the `chosen` entries of x. `labels` says which block each is in."""

    def __init__(self, L: Operator, weigh: Weigh, chosen: Array, labels: Array) -> None:
        self.labels = labels
        columns = np.flatnonzero(chosen)
        self.columns = columns[np.argsort(labels[columns], kind="stable")]
        _, self.firsts, self.sizes = np.unique(
            labels[self.columns], return_index=True, return_counts=True
        )
        # Each chosen column's place within its block, which is the number of its probe.
        self.ranks = np.arange(len(columns)) - np.repeat(self.firsts, self.sizes)
        self.images = np.empty((self.sizes.max(initial=0), L.shape[1]))
        for rank, image in enumerate(self.images):
            probe = np.zeros(L.shape[1])
            probe[self.columns[self.ranks == rank]] = 1.0
            image[:] = L.transposed_times(weigh(L @ probe))

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield all the blocks of each size: a row of columns for each, and a stack of matrices."""
        for size in np.unique(self.sizes):
            columns = self.columns[self.firsts[self.sizes == size, None] + np.arange(size)]
            yield columns, self.images[:size][:, columns].transpose(1, 0, 2)

    def matrix(self) -> sparse.csr_array:
        """Return LᵀWL with zeros in the rows that were not chosen."""
        owners = np.full((len(self.images), self.labels.max() + 1), -1)
        owners[self.ranks, self.labels[self.columns]] = self.columns
        rows = owners[:, self.labels]
        rank, column = np.nonzero((rows >= 0) & (self.images != 0))
        entries = self.images[rank, column], (rows[rank, column], column)
        return sparse.csr_array(entries, (len(self.labels),) * 2)


class NormalEquations:
    """A solver for (D + LᵀWL)x = r, for one operator L and changing diagonal D and W.

    It inverts the blocks where they are small enough. Otherwise it takes conjugate gradient steps,
    preconditioned by the blocks that it can have. x starts with the `entries` of Θ, and `squares`
    is L with each entry squared.
    """

    def __init__(self, L: Operator, squares: Operator, entries: int) -> None:
        self.L = L
        self.squares = squares
        self.entries = entries

    @cached_property
    def labels(self) -> Array:
        """The block of each entry of x."""
        return self.L.components()

    @cached_property
    def _labels_within_products(self) -> Array:
        """The blocks among the entries that products read. A shared intercept cannot join these."""
        return self.L.components(ignored=~self.L.multiplied)

    @cached_property
    def slacks(self) -> Slacks | None:
        """The own variables that no product reads, if there are too many to put in the blocks."""
        columns = np.flatnonzero(~self.L.multiplied[self.entries :]) + self.entries
        if len(columns) <= FEW_OWN * self.entries**0.5:
            return None
        on_slacks = self.L.outer[:, columns]
        return Slacks(columns, on_slacks, LeastSquares(on_slacks))

    def diagonal(self, weights: Array) -> Array:
        """Return about the diagonal of LᵀWL."""
        return self.squares.transposed_times(weights)

    def probes(self, weights: Array, wanted: Array, largest: int = LARGEST_BLOCK) -> Probes:
        """Probe as many of the wanted columns as lie in blocks of at most `largest`."""
        labels = self.labels
        if not _fits(labels, wanted, largest):
            labels = self._labels_within_products
            wanted = wanted & self.L.multiplied
            wanted &= np.bincount(labels, wanted)[labels] <= min(
                largest, MOST_NUMBERS // len(wanted)
            )
        return Probes(self.L, weights.__mul__, wanted, labels)

    def factored(
        self, role: str, own: Array, weights: Array, coupled: Coupled | None = None
    ) -> Callable[[Array], Array]:
        """Return the map from r to x, where `own` is D's diagonal and `weights` is W's.

        With `coupled`, it is for that W instead if the blocks are still small enough. `role` names
        the caller, since a sparse factor is kept for each.
        """
        if not np.isfinite(weights).all():
            raise FloatingPointError("The weights overflowed.")
        reduced = Reduced(self, role, own, weights)
        wanted = reduced.diagonal > NEGLIGIBLE_SHARE * own
        if coupled is not None and self.slacks is None and _fits(coupled.labels, wanted):
            probes = Probes(self.L, coupled.weigh, wanted, coupled.labels)
        elif _fits(self.labels, wanted):
            probes = Probes(self.L, reduced.weigh, wanted, self.labels)
        else:
            probes = self.probes(reduced.effective, wanted)
        total = own + reduced.diagonal
        total[total == 0] = 1.0  # Nothing reads such a column.
        inverses = [(at, _inverses(blocks, own[at], total[at])) for at, blocks in probes.blocks()]

        def by_blocks(r: Array) -> Array:
            x = r / total
            for at, inverse in inverses:
                x[at] = (inverse @ r[at][..., None])[..., 0]
            return x

        def multiply(x: Array) -> Array:
            image = self.L.transposed_times(reduced.weigh(self.L @ x))
            return reduced.without_slacks((own + RIDGE * total) * x + image)

        def solve(r: Array) -> Array:
            if len(probes.columns) == wanted.sum():
                return by_blocks(r)
            return conjugate_gradient(multiply, by_blocks, r, REDUCTION, MOST_STEPS)

        return solve if self.slacks is None else partial(reduced.solved, solve)


class Slacks(NamedTuple):
    """Variables of which there may be one for each row of the data."""

    columns: Array
    L: sparse.csr_array  # Those columns of the map.
    system: LeastSquares


class Reduced:
    """The system that is left when any slacks follow the other entries of x.

    A sparse factor eliminates them. What is left has the same form, with a W that is smaller and
    not diagonal. `effective` is about its diagonal, and `diagonal` about that of the new LᵀWL.
    """

    def __init__(self, system: NormalEquations, role: str, own: Array, weights: Array) -> None:
        self.L = system.L
        self.slacks = slacks = system.slacks
        self.weights = self.effective = weights
        if slacks is not None:
            self._solve = slacks.system.factored(role, own[slacks.columns], weights)
            squares = slacks.L.power(2)
            taken = weights * (squares @ (1 / (weights @ squares + own[slacks.columns] + 1e-300)))
            self.effective = weights * np.maximum(1 - taken, EPSILON)
        self.diagonal = self.without_slacks(system.diagonal(self.effective))

    def without_slacks(self, x: Array) -> Array:
        """Set the slacks' entries to zero, in place."""
        if self.slacks is not None:
            x[self.slacks.columns] = 0.0
        return x

    def weigh(self, rows: Array) -> Array:
        """Multiply by the new W."""
        weighed = self.weights * rows
        if self.slacks is not None:
            weighed -= self.weights * (self.slacks.L @ self._solve(weighed @ self.slacks.L))
        return weighed

    def among_slacks(self, r: Array) -> Array:
        """Solve the slacks' equations, with the other entries at zero."""
        x = np.zeros(len(r))
        if self.slacks is not None:
            x[self.slacks.columns] = self._solve(r[self.slacks.columns])
        return x

    def solved(self, solve_reduced: Callable[[Array], Array], r: Array) -> Array:
        """Solve the whole system, given a way to solve the reduced one."""

        def left_by(x: Array) -> Array:
            return r - self.L.transposed_times(self.weights * (self.L @ x))

        x = self.without_slacks(solve_reduced(self.without_slacks(left_by(self.among_slacks(r)))))
        return x + self.among_slacks(left_by(x))


def _fits(labels: Array, wanted: Array, largest: int = LARGEST_BLOCK) -> bool:
    """Tell whether every block is small enough to probe."""
    return bool(np.bincount(labels, wanted).max() <= min(largest, MOST_NUMBERS // len(wanted)))


def _inverses(blocks: Array, own: Array, diagonals: Array) -> Array:
    """Invert each block plus its part of D. Scaling by the diagonal first removes the units."""
    scale = outer(diagonals**-0.5)
    scaled = blocks * scale
    places = np.arange(blocks.shape[-1])
    scaled[:, places, places] += own / diagonals + RIDGE
    try:
        return np.linalg.inv(scaled) * scale
    except np.linalg.LinAlgError:
        raise FloatingPointError("The weights are too far apart.") from None
