"""Recover a feasible point with exact structure from a compiled term's approximate solution.

A solver's z has exact zeros and meets the constraints, but it equals Lx only nearly. An upper bound
needs an x whose own rows Lx + b meet them. We find one by alternating projections: move the rows
onto their sets, and fit x to the moved rows by weighted least squares.
"""

from collections.abc import Callable
from functools import cached_property
from types import EllipsisType

import numpy as np

from convexgraph.numerics.anderson import fixed_point
from convexgraph.numerics.linalg import Array, sym
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.composite.kinks import Kinks
from convexgraph.splits.composite.stack import Block, Origin, Units
from convexgraph.splits.mapped import tied_pattern

# The weight of a row in the least squares, relative to that of Θ's entries:
HEAVY_WEIGHT = 1e5  # For a row that must hold exactly.
INSIDE_WEIGHT = 0.1  # For a row that is strictly inside its bound, and has room to move.
LIGHT_WEIGHT = 1e-3  # For a row that only costs, so that own variables give way before Θ does.
STILL_WEIGHT = 1e12  # The factor on the weight of Θ's entries that holds them still.
REFINEMENTS = 4  # Repeated fits. Each leaves a heavy row about 1/HEAVY_WEIGHT of its error.
ALLOWED_MISS = 1e-12  # The share of its terms' sizes by which a row may miss its constraint.
EQUAL_WITHIN = 1e-9  # Entries of a random direction that are this many units apart are tied.


class Recovery:
    """One attempt to find a feasible x for one stack, starting from Θ and the kinks of z.

    With `keep_kinks`, the rows that are zero in z must stay zero. Without it, only the constraints
    must hold.
    """

    view: int | EllipsisType = ...  # The index of its part of the Θ that `restored` is given.

    def __init__(self, kinks: Kinks, units: Units, theta: Array, keep_kinks: bool) -> None:
        self.stack = stack = kinks.stack
        self.shape = theta.shape
        self.entries = theta.size
        self.kinks = kinks
        self.variance, self.row_weights = units
        self.fixed = self.kinks.zeros if keep_kinks else stack.equalities  # Rows that must be zero.
        # A nested atom's column is set to its value at the end. So its epigraph needs no check, and
        # needs projections only where a constraint depends on it.
        sets = [block for block in stack.blocks if block.atom.is_set]
        self.checked = [block for block in sets if block.defines is None]
        self.projected = [b for b in sets if b.defines is None or b.origin is not Origin.COST]
        self.x = self._first(theta, keep_kinks)

    @property
    def theta(self) -> Array:
        return sym(self.x[: self.entries].reshape(self.shape))

    def _fitter(self, role: str, heavy: Array) -> Callable[[Array], Array]:
        """Return the map from wanted changes of the rows to the least-squares change of x."""
        stack = self.stack
        own = np.zeros(len(self.variance))
        own[: self.entries] = 1 / self.variance[: self.entries]
        if not (heavy.any() or self.projected):  # Θ has no reason to move, which spares much work.
            own *= STILL_WEIGHT
        share = np.full(len(heavy), LIGHT_WEIGHT)
        for block in self.projected:
            inside = block.atom.pinned(self.kinks.image[block.rows])
            share[block.rows] = np.where(inside, INSIDE_WEIGHT, 1.0)
        weights = self.row_weights * np.where(heavy, HEAVY_WEIGHT, share)
        solve = stack.system.factored(role, own, weights)
        return lambda change: solve(stack.transposed @ (weights * change))

    @cached_property
    def _fit(self) -> Callable[[Array], Array]:
        return self._fitter("restore", self.fixed)

    def _first(self, theta: Array, keep_kinks: bool) -> Array:
        """Fit x to z, and copy the entries whose exact values z holds."""
        stack = self.stack
        kinks = self.kinks
        x = np.append(theta, np.zeros(len(self.variance) - self.entries))
        copied = self.fixed.copy()
        if keep_kinks:
            copied |= kinks.spectral
            copied[kinks.ties] = True
        if stack.has_own:
            fit = self._fitter("anchor", copied) if (copied & ~self.fixed).any() else self._fit
            x += fit(kinks.image - stack.offset - stack.L @ x)
            for _ in range(REFINEMENTS - 1 if copied.any() else 0):
                x += fit((kinks.image - stack.offset - stack.L @ x) * copied)
        return self._copied(x, copied, kinks.image)

    def _copied(self, x: Array, rows: Array, image: Array) -> Array:
        """Set each entry of x that one of these rows reads alone, to make the row `image`."""
        L = self.stack.plain
        p = self.shape[-1]
        rows = np.flatnonzero(rows & (np.diff(L.indptr) == 1))
        at = L.indptr[rows]
        columns = L.indices[at]
        values = (image[rows] - self.stack.offset[rows]) / L.data[at]
        j = columns // p % p
        k = columns % p
        # Entry (k, j) of Θ lies (k − j)(p − 1) places after entry (j, k).
        mirrored = np.where(columns < self.entries, columns + (k - j) * (p - 1), columns)
        x[mirrored] = values + 0.0  # Adding 0.0 turns −0.0 into 0.0.
        x[columns] = values + 0.0
        return x

    def pattern(self) -> Pattern:
        """Return the zeros and ties of Θ that the kinks imply.

        With own variables, some follow only indirectly: if Θ = Z + V, an entry is zero where both Z
        and V are. To find those, we project a random direction on the directions that keep the
        kinks. An entry that does not move is then fixed, almost surely, and entries that move alike
        are tied if their values agree too.
        """
        stack = self.stack
        rows = self.kinks.structural
        if not stack.has_own or not (rows & ~stack.equalities).any():
            return self.kinks.spelled_out()
        fit = self._fitter("anchor", rows) if (self.fixed != rows).any() else self._fit
        unit = np.sqrt(self.variance)
        direction = unit * np.random.default_rng(0).normal(size=len(unit))
        for _ in range(REFINEMENTS):
            direction -= fit((stack.L @ direction) * rows)
        moves, values, unit = (a[: self.entries] for a in (direction, self.x, unit))
        tiny = EQUAL_WITHIN * unit * np.abs(values / unit).max()
        still = np.abs(moves) <= EQUAL_WITHIN * unit
        zeros = (still & (np.abs(values) <= tiny)).reshape(self.shape)
        order = np.flatnonzero(~still)[np.argsort(moves[~still])]
        first = order[:-1]
        second = order[1:]
        tied = np.abs(moves[first] - moves[second]) <= EQUAL_WITHIN * unit[first]
        tied &= np.abs(values[first] - values[second]) <= tiny[first]
        implied = tied_pattern(zeros | zeros.mT, first[tied], second[tied])
        return self.kinks.spelled_out() & implied

    def step(self, theta: Array, own: Array) -> tuple[Array, Array]:
        """Project the rows on their sets, and fit x to that."""
        x = np.append(theta, own)
        image = self.stack.L @ x + self.stack.offset
        x += self._fit(self._targets(image, self.projected) - image)
        return x[: self.entries].reshape(theta.shape), x[self.entries :]

    def _targets(self, image: Array, blocks: list[Block]) -> Array:
        """Return the rows with the fixed ones at zero, and these blocks projected on their sets."""
        targets = np.where(self.fixed, 0.0, image)
        for block in blocks:
            at = block.rows
            targets[at] = block.atom.prox(targets[at], 1 / self.row_weights[at], block.weights)
        return np.where(self.fixed, 0.0, targets)

    def finished(self, theta: Array, own: Array) -> Array:
        """Return x, with exact zeros in the own variables and each nested atom at its value."""
        x = self._copied(np.append(theta, own), self.fixed, np.zeros(len(self.fixed)))
        x[: self.entries] = theta.ravel()
        return self.stack.completed(x)

    def distances(self, x: Array) -> Array:
        """Return how far each row is from its constraint or kink."""
        image = self.stack.L @ x + self.stack.offset
        return np.abs(self._targets(image, self.checked) - image)

    def has_kinks(self, x: Array) -> bool:
        """Tell whether x lies on the zeros and ties of z, though they were not imposed."""
        image = np.abs(self.stack.L @ x + self.stack.offset)
        allowed = EQUAL_WITHIN * (self.stack.sizes @ np.abs(x) + np.abs(self.stack.offset))
        first, second = self.kinks.ties.T
        are_tied = np.abs(image[first] - image[second]) <= allowed[first] + allowed[second]
        return bool((image <= allowed)[self.kinks.zeros].all() and are_tied.all())

    def holds(self, x: Array, slack: float = ALLOWED_MISS) -> bool:
        """Tell whether each row is within the share `slack` of its constraint or kink."""
        stack = self.stack
        largest = np.abs(x[: self.entries] / np.sqrt(self.variance[: self.entries])).max()
        sizes = stack.sizes @ np.abs(x) + np.abs(stack.offset) + largest / np.sqrt(self.row_weights)
        return bool((self.distances(x) <= slack * sizes).all())


def restored(
    recoveries: list[Recovery],
    theta: Array,
    arrange: Callable[[Array], Array],
    admits: Callable[[Array], bool],
    rounds: int,
) -> tuple[Array, list[Array]] | None:
    """Return Θ and each term's x such that all the constraints hold to rounding, or None.

    Each round takes a step for each term, and then applies `arrange`, which gives Θ its pattern.
    `admits` tells whether Θ is in the loss's domain. Anderson's method accelerates the rounds.
    """
    ends = np.cumsum([theta.size] + [len(r.x) - r.entries for r in recoveries])

    def unpacked(state: Array) -> tuple[Array, list[Array]]:
        flat, *owns = np.split(state, ends[:-1])
        return flat.reshape(theta.shape), owns

    def holds(matrix: Array, owns: list[Array]) -> bool:
        pairs = zip(recoveries, owns)
        met = all(r.holds(r.finished(matrix[r.view], own)) for r, own in pairs)
        return met and admits(matrix)

    def step(state: Array) -> tuple[Array, bool]:
        matrix, owns = unpacked(state)
        matrix = matrix.copy()
        for k, recovery in enumerate(recoveries):
            matrix[recovery.view], owns[k] = recovery.step(matrix[recovery.view], owns[k])
        matrix = arrange(sym(matrix))
        return np.concatenate([matrix.ravel(), *owns]), holds(matrix, owns)

    theta = arrange(theta)
    owns = [r.x[r.entries :] for r in recoveries]
    if not holds(theta, owns):
        variances = [np.resize(recoveries[0].variance[: recoveries[0].entries], theta.size)]
        variances += [r.variance[r.entries :] for r in recoveries]
        first = np.concatenate([theta.ravel(), *owns])
        state = fixed_point(step, first, 1 / np.concatenate(variances), rounds)
        if state is None:
            return None
        theta, owns = unpacked(state)
    return theta, [r.finished(theta[r.view], own) for r, own in zip(recoveries, owns)]
