"""The base class of atoms, which are the convex functions that a compiled term is made of.

An atom is Σ_g w_g·φ(z_g), where the groups z_g are consecutive slices of a vector z, the w_g are
weights, and φ has a cheap prox.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Self

import numpy as np

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array

MANY_GROUPS = 200  # From this many groups, NumPy's cost for each one outweighs its quicker sums.


class Face(NamedTuple):
    """The exact structure of a z from the prox: the kinks of φ on which it lies."""

    zeros: Array | None = None  # Marks the entries that are zero.
    ties: Array | None = None  # Rows (i, j): the entries i and j are equal in size.
    codimension: int = 0  # The number of equations that repeated or zero eigenvalues impose.


class Piecewise(NamedTuple):
    """An atom as slope·|z|, or lower ≤ z ≤ upper, or bend·z²/2, entry by entry.

    With a `softness`, z may first move by any d at the cost d²/(2·softness). That rounds a kink or
    a bound, and gives the Huber function or a squared hinge.
    """

    slope: Array | float = 0.0
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    bend: Array | float = 0.0
    softness: Array | float = 0.0


class Atom(ABC):
    """A function φ on groups of the given `lengths`.

    A subclass writes `values` and `prox`. If φ is not homogeneous, it also writes `clip` and
    `conjugate`. The other methods are optional.
    """

    is_set = False  # Whether φ is 0 on a set and ∞ elsewhere.
    homogeneous = True  # Whether φ(tz) = t·φ(z) for t > 0, so that its conjugate is 0 or ∞.
    signed = False  # Whether φ can be negative.
    entrywise_steps = True  # Whether `prox` takes a step for each entry, and not one for a group.
    degree: float | None = None  # The q for which φ is ±Σ|z_i|^q, if any. Such groups can merge.
    is_smooth = False  # Whether it is a `SmoothAtom` whose gradient is moderate.
    natural_size: float | None = None  # The size of argument at which φ bends, if it has one.
    flattens = False  # Whether φ nears a straight line that it never reaches, as exp does.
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
        if len(self.lengths) == self.size:
            return by_entry
        if len(self.lengths) < MANY_GROUPS or by_entry.dtype != float:
            return np.add.reduceat(by_entry, self.starts[:-1])
        return _sums(by_entry, self.starts)

    @abstractmethod
    def values(self, z: Array) -> Array:
        """Return φ for each group."""

    @abstractmethod
    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        """Return argmin Σ w_g·φ(z_g) + Σ (z − v)²/(2·step)."""

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        """Return a multiplier near u at which the conjugate is finite.

        The conjugate of a homogeneous φ is the indicator of a set. So its prox is the projection on
        that set, which Moreau's identity gives from the prox of φ.
        """
        return u - self.prox(step * u, step, weights) / step

    def nearest(self, u: Array, step: Array, weights: Array) -> Array:
        """Return the nearest multiplier with a finite conjugate. It may cost more than `clip`."""
        return self.clip(u, step, weights)

    def conjugate(self, u: Array, weights: Array) -> float:
        """Return the conjugate at a multiplier from `clip` or `prox`."""
        if not self.homogeneous:
            raise NotImplementedError(f"{type(self).__name__} is not homogeneous: write conjugate.")
        return 0.0

    def bears_weight(self, u: Array) -> Array | bool:
        """Mark the groups where `clip` can give u a finite conjugate under a positive weight."""
        return True

    def typical(self, sizes: Array) -> Array:
        """Return an argument in φ's domain, for which `sizes` are the units of the entries."""
        return sizes

    def face(self, z: Array) -> Face:
        """Return the exact structure of a z from `prox`."""
        return Face()

    def pinned(self, z: Array) -> Array | bool:
        """Mark the entries where z fixes the multiplier, at the boundary of its domain.

        For example, the multiplier of |z| must be sign(z) wherever z is not zero.
        """
        return False

    def curvature(self, z: Array) -> Array | None:
        """Return φ'' for each entry, where φ is a smooth sum over them."""
        return None

    def piecewise(self, weights: Array) -> Piecewise | None:
        """Return the atom in the terms of a linear or quadratic program, if it has that form."""
        return None

    def as_inequalities(self) -> Sequence[float]:
        """Return the signs s for which φ(z) ≤ t means that each s·z_i ≤ t, if it does."""
        return ()

    def reduced(self, v: Array, step: Array) -> tuple[Atom, Array, Array, Callable[[Array], Array]]:
        """Return a cheaper atom with the same prox, its argument and step, and the map back.

        A function of eigenvalues uses this to decompose its matrix once for many proxes.
        """
        return self, v, step, lambda z: z


class SmoothAtom(Atom):
    """An atom with two derivatives inside its domain. A loss made of these has a faster solver."""

    is_smooth = True
    homogeneous = False

    @abstractmethod
    def gradient(self, z: Array) -> Array:
        """Return φ's derivative in each entry."""

    @abstractmethod
    def curvature(self, z: Array) -> Array:
        """Return the diagonal of φ's Hessian."""

    def hessian(self, z: Array) -> Callable[[Array], Array] | None:
        """Return the product with φ's Hessian, or None if that has only a diagonal."""
        return None

    def evaluated(self, z: Array) -> tuple[Array, Callable[[], Array]]:
        """Return `values`, and a function for `gradient`. The two may share their work."""
        return self.values(z), lambda: self.gradient(z)


@kernel
def _sums(entries: Array, starts: Array) -> Array:
    totals = np.zeros(len(starts) - 1)
    for g in range(len(totals)):
        for i in range(starts[g], starts[g + 1]):
            totals[g] += entries[i]
    return totals
