"""An atom: Σ_g w_g·φ(z_g) over consecutive groups of a vector, for a φ with a cheap prox."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Self

import numpy as np

from convexgraph.numerics.linalg import Array


class Face(NamedTuple):
    """The kink on which a z from the prox lies."""

    zeros: Array | None = None  # Marks the entries that are zero.
    ties: Array | None = None  # Rows (i, j): the entries i and j are equal in size.
    codimension: int = 0  # What repeated or vanishing eigenvalues take away.


class Polyhedral(NamedTuple):
    """slope·|z| on lower ≤ z ≤ upper, entry by entry."""

    slope: Array | float = 0.0
    lower: Array | float = -np.inf
    upper: Array | float = np.inf


class Atom(ABC):
    """Subclasses write `values` and `prox`. One that is not homogeneous also has a conjugate."""

    hard = False  # Whether φ is 0 on a set and ∞ elsewhere.
    homogeneous = True
    signed = False  # Whether φ can be negative.
    entrywise_steps = True  # Otherwise `prox` needs one step for a whole group.
    degree: float | None = (
        None  # Where φ sums |z|^degree over its entries, so that groups can join.
    )
    nests = True  # Whether it can be bounded, or be the argument of another atom.
    settings: Hashable = None  # Atoms of one class and equal settings are evaluated together.
    data: Array | None = None  # A number for each entry, in which φ is linear.

    def __init__(self, lengths: Array) -> None:
        self.lengths = lengths
        self.starts = np.append(0, np.cumsum(lengths))
        self.size = int(self.starts[-1])

    def regrouped(self, lengths: Array, data: Array | None = None) -> Self:
        """Return the same function on other groups."""
        atom = copy.copy(self)
        Atom.__init__(atom, lengths)
        atom.data = data
        return atom

    def joined(self, atoms: Sequence[Self]) -> Self:
        """Return one atom with the groups of all these."""
        data = [atom.data for atom in atoms if atom.data is not None]
        lengths = np.concatenate([atom.lengths for atom in atoms])
        return self.regrouped(lengths, np.concatenate(data) if data else None)

    def spread(self, by_group: Array) -> Array:
        """Repeat a number for each group over its entries."""
        return by_group if len(by_group) == self.size else np.repeat(by_group, self.lengths)

    def sums(self, by_entry: Array) -> Array:
        """Add up each group's entries."""
        singles = len(self.lengths) == self.size
        return by_entry if singles else np.add.reduceat(by_entry, self.starts[:-1])

    @abstractmethod
    def values(self, z: Array) -> Array:
        """Return φ for each group."""

    @abstractmethod
    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        """Return argmin Σ w_g·φ(z_g) + Σ (z − v)²/(2·step)."""

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        """Return a multiplier near u at which the conjugate is finite.

        For a homogeneous φ, Moreau's identity gives the nearest from the prox.
        """
        return u - self.prox(step * u, step, weights) / step

    def nearest(self, u: Array, step: Array, weights: Array) -> Array:
        """Return the nearest such multiplier, where that costs more than `clip`."""
        return self.clip(u, step, weights)

    def conjugate(self, u: Array, weights: Array) -> float:
        """Return the conjugate at a multiplier from `clip` or `prox`."""
        if not self.homogeneous:
            raise NotImplementedError(f"{type(self).__name__} is not homogeneous: write conjugate.")
        return 0.0

    def bears_weight(self, u: Array) -> Array | bool:
        """Mark the groups where a weight above zero can have u, once clipped, as its multiplier."""
        return True

    def typical(self, sizes: Array) -> Array:
        """Return an argument in φ's domain, for which `sizes` are the units of the entries."""
        return sizes

    def face(self, z: Array) -> Face:
        """Return the exact structure of a z from `prox`."""
        return Face()

    def pinned(self, z: Array) -> Array | bool:
        """Mark the entries at which z leaves the multiplier no choice, on its domain's edge."""
        return False

    def curvature(self, z: Array) -> Array | None:
        """Return φ'' for each entry, where φ is a smooth sum over them."""
        return None

    def polyhedral(self, weights: Array) -> Polyhedral | None:
        """Return the atom in the terms of a linear program, if it has that form."""
        return None

    def as_inequalities(self) -> Sequence[float]:
        """Return the signs s for which φ(z) ≤ t means that each s·z_i ≤ t, if it does."""
        return ()

    def reduced(self, v: Array, step: Array) -> tuple[Atom, Array, Array, Callable[[Array], Array]]:
        """Return a cheaper atom, its argument and step, and the way back from its prox."""
        return self, v, step, lambda z: z
