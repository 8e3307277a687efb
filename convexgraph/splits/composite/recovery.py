"""From an approximate z to a Θ and own variables with its structure, within the constraints."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from types import EllipsisType

import numpy as np

from convexgraph.numerics.anderson import fixed_point
from convexgraph.numerics.linalg import Array, sym
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.composite.kinks import Kinks
from convexgraph.splits.composite.stack import Block, Origin, Stack, Units
from convexgraph.splits.mapped import tied_pattern

# Weights against Θ's own. Rows that must hold are heavy, and those that only cost are light, so
# that a term's own variables give way before Θ does. Between them are those inside a bound.
HEAVY = 1e5
INSIDE = 0.1
LIGHT = 1e-3
REFINEMENTS = 4  # Each leaves a heavy row about 1/HEAVY of its error.
SLACK = 1e-12  # The share of its terms' sizes by which a row may miss its constraint.
SAME = 1e-9  # Entries of a random direction that are this close are equal by necessity.


class Recovery:
    """One attempt. With `exact` the rows at a kink stay there; without, only constraints count."""

    view: int | EllipsisType = ...  # What it sees of the Θ that `restored` is given.

    def __init__(self, stack: Stack, units: Units, theta: Array, z: Array, exact: bool) -> None:
        self.stack = stack
        self.shape = theta.shape
        self.entries = theta.size
        self.kinks = Kinks(stack, z)
        self.exact = exact
        self.variance, self.base = units
        self.fixed = self.kinks.zeros if exact else stack.equalities
        # A nested atom needs no repair, unless a constraint depends on it.
        hard = [block for block in stack.blocks if block.atom.hard]
        self.checked = [block for block in hard if block.defines is None]
        self.projected = [b for b in hard if b.defines is None or b.origin is not Origin.COST]
        self.x = self._first(theta)

    @property
    def theta(self) -> Array:
        return sym(self.x[: self.entries].reshape(self.shape))

    def _fitter(self, role: str, heavy: Array) -> Callable[[Array], Array]:
        """Return the map from the rows' wanted changes to the change of x."""
        stack = self.stack
        own = np.zeros(len(self.variance))
        own[: self.entries] = 1 / self.variance[: self.entries]
        share = np.full(len(heavy), LIGHT)
        for block in self.projected:
            inside = block.atom.pinned(self.kinks.image[block.rows])
            share[block.rows] = np.where(inside, INSIDE, 1.0)
        weights = self.base * np.where(heavy, HEAVY, share)
        solve = stack.system.factored(role, own, weights)
        return lambda change: solve(stack.transposed_times(weights * change))

    @cached_property
    def _fit(self) -> Callable[[Array], Array]:
        return self._fitter("restore", self.fixed)

    def _first(self, theta: Array) -> Array:
        """Fit x to z, and copy the entries whose exact values z holds."""
        stack = self.stack
        kinks = self.kinks
        x = np.append(theta, np.zeros(len(self.variance) - self.entries))
        copied = self.fixed.copy()
        if self.exact:
            copied |= kinks.spectral
            copied[kinks.ties] = True
        if stack.has_own:
            fit = self._fitter("anchor", copied) if (copied > self.fixed).any() else self._fit
            x += fit(kinks.image - stack.offset - stack.L @ x)
            for _ in range(REFINEMENTS - 1):
                x += fit((kinks.image - stack.offset - stack.L @ x) * copied)
        return self._copied(x, copied, kinks.image)

    def _copied(self, x: Array, rows: Array, image: Array) -> Array:
        """Solve the rows that read one entry."""
        L = self.stack.L
        p = self.shape[-1]
        rows = np.flatnonzero(rows & (np.diff(L.indptr) == 1))
        at = L.indptr[rows]
        columns = L.indices[at]
        values = (image[rows] - self.stack.offset[rows]) / L.data[at]
        j = columns // p % p
        k = columns % p
        mirrored = np.where(columns < self.entries, columns + (k - j) * (p - 1), columns)
        x[mirrored] = values + 0.0
        x[columns] = values + 0.0
        return x

    def pattern(self) -> Pattern:
        """Return Θ's structure. What own variables imply shows in a random step that keeps it."""
        stack = self.stack
        shape = self.shape
        rows = self.kinks.structural
        if not stack.has_own or not (rows > stack.equalities).any():
            return self.kinks.spelled_out()
        fit = self._fitter("anchor", rows) if (self.fixed != rows).any() else self._fit
        unit = np.sqrt(self.variance)
        direction = unit * np.random.default_rng(0).normal(size=len(unit))
        for _ in range(REFINEMENTS):
            direction -= fit((stack.L @ direction) * rows)
        moves, values, unit = (a[: self.entries] for a in (direction, self.x, unit))
        tiny = SAME * unit * np.abs(values / unit).max()
        still = np.abs(moves) <= SAME * unit
        zeros = (still & (np.abs(values) <= tiny)).reshape(shape)
        order = np.flatnonzero(~still)[np.argsort(moves[~still])]
        first = order[:-1]
        second = order[1:]
        tied = np.abs(moves[first] - moves[second]) <= SAME * unit[first]
        tied &= np.abs(values[first] - values[second]) <= tiny[first]
        implied = tied_pattern(zeros | zeros.mT, first[tied], second[tied])
        return self.kinks.spelled_out() & implied

    def step(self, theta: Array, own: Array) -> tuple[Array, Array]:
        """Project the rows on their sets, and fit x to that."""
        x = np.append(theta, own)
        image = self.stack.times(x) + self.stack.offset
        x += self._fit(self._targets(image, self.projected) - image)
        return x[: self.entries].reshape(theta.shape), x[self.entries :]

    def _targets(self, image: Array, blocks: list[Block]) -> Array:
        targets = np.where(self.fixed, 0.0, image)
        for block in blocks:
            at = block.rows
            targets[at] = block.atom.prox(targets[at], 1 / self.base[at], block.weights)
        return np.where(self.fixed, 0.0, targets)

    def finished(self, theta: Array, own: Array) -> Array:
        """Return x, with exact zeros in the own variables and each nested atom at its value."""
        x = self._copied(np.append(theta, own), self.fixed, np.zeros(len(self.fixed)))
        x[: self.entries] = theta.ravel()
        return self.stack.completed(x)

    def distances(self, x: Array) -> Array:
        """Return how far each row is from its constraint or kink."""
        image = self.stack.times(x) + self.stack.offset
        return np.abs(self._targets(image, self.checked) - image)

    def holds(self, x: Array, slack: float = SLACK) -> bool:
        """Tell whether those distances are rounding."""
        stack = self.stack
        largest = np.abs(x[: self.entries] / np.sqrt(self.variance[: self.entries])).max()
        sizes = stack.sizes @ np.abs(x) + np.abs(stack.offset) + largest / np.sqrt(self.base)
        return bool((self.distances(x) <= slack * sizes).all())


def restored(
    recoveries: list[Recovery],
    theta: Array,
    arrange: Callable[[Array], Array],
    admits: Callable[[Array], bool],
    rounds: int,
) -> tuple[Array, list[Array]] | None:
    """Return a Θ from `arrange`, and each term's x, that meet all the constraints to rounding."""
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
        variances = [
            np.resize(recoveries[0].variance[: recoveries[0].entries], theta.size),
            *(r.variance[r.entries :] for r in recoveries),
        ]
        first = np.concatenate([theta.ravel(), *owns])
        if (state := fixed_point(step, first, 1 / np.concatenate(variances), rounds)) is None:
            return None
        theta, owns = unpacked(state)
    return theta, [r.finished(theta[r.view], own) for r, own in zip(recoveries, owns)]
