"""The derivatives of a stack's smooth atoms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import SmoothAtom
from convexgraph.splits.composite.sets import Nonnegative
from convexgraph.splits.composite.stack import Block, Origin, Stack


def is_smooth(stack: Stack) -> bool:
    """Tell whether every atom is smooth, or only states the domain of one that is."""
    return all(
        block.atom.is_smooth
        or (isinstance(block.atom, Nonnegative) and block.origin is Origin.COST)
        for block in stack.blocks
    )


class Expansion:
    """λ times the smooth atoms of a stack, near the rows z = Lx. The other rows count as flat.

    With `blocks`, it takes only those of the atoms.
    """

    def __init__(
        self, stack: Stack, lam: float, z: Array, blocks: Sequence[Block] | None = None
    ) -> None:
        self.stack = stack
        self.lam = lam
        self.z = z
        self.image = z + stack.offset
        self.smooth = [
            (block.atom, block.rows, block.weights if lam == 1 else lam * block.weights)
            for block in (stack.blocks if blocks is None else blocks)
            if isinstance(block.atom, SmoothAtom) and block.atom.is_smooth
        ]

    @cached_property
    def _evaluations(self) -> list[tuple[Array, Callable[[], Array]]]:
        return [atom.evaluated(self.image[rows]) for atom, rows, _ in self.smooth]

    def value(self, x: Array) -> float:
        """Return the value of a stack that `is_smooth`, which is infinite outside its domain."""
        stack = self.stack
        if any(block.atom.is_set and self.image[block.rows].min() < 0 for block in stack.blocks):
            return np.inf
        return float(self.lam * (stack.cost @ x)) + self.of_atoms()

    def of_atoms(self) -> float:
        """Return the value of the smooth atoms alone."""
        pairs = zip(self.smooth, self._evaluations)
        total = float(sum(weights @ values for (_, _, weights), (values, _) in pairs))
        return total if total < np.inf else np.inf

    @cached_property
    def multiplier(self) -> Array:
        """The gradient in the rows."""
        u = np.zeros(len(self.z))
        for (atom, rows, weights), (_, gradient) in zip(self.smooth, self._evaluations):
            np.multiply(atom.spread(weights), gradient(), out=u[rows])
        return u

    def gradient(self) -> Array:
        """Return the gradient in x."""
        return self.stack.transposed @ self.multiplier + self.lam * self.stack.cost

    @cached_property
    def curvature(self) -> Array:
        """The diagonal of the Hessian in the rows."""
        diagonal = np.zeros(len(self.z))
        for atom, rows, weights in self.smooth:
            diagonal[rows] = atom.spread(weights) * atom.curvature(self.image[rows])
        return diagonal

    def has_flattened(self, curvature: float) -> bool:
        """Tell whether an atom that nears a straight line has an entry with less curvature."""
        return any(
            (self.curvature[rows] < curvature * atom.spread(weights)).any()
            for atom, rows, weights in self.smooth
            if atom.flattens
        )

    @cached_property
    def _hessians(self) -> list[tuple[slice, Array, Callable[[Array], Array]]]:
        found = [
            (rows, atom.spread(w), atom.hessian(self.image[rows])) for atom, rows, w in self.smooth
        ]
        return [(rows, weights, times) for rows, weights, times in found if times is not None]

    @property
    def is_diagonal(self) -> bool:
        """Whether `curvature` is the whole Hessian."""
        return not self._hessians

    def hessian_times(self, change: Array, diagonal: Array) -> Array:
        """Multiply by the Hessian in the rows, with `diagonal` wherever it has only a diagonal."""
        product = diagonal * change
        for rows, weights, times in self._hessians:
            product[rows] = weights * times(change[rows])
        return product
