"""What a split may offer beyond its form. It inherits from those that it has."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

from scipy import sparse

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Direct, Proximal, Split


class Vanishing(Split):
    """It knows where it is zero. That starts a tuning range, and shows a missing minimum."""

    @abstractmethod
    def limit(self, p: int) -> Pattern | None:
        """Return the matrices on which the penalty is zero, if they form a pattern."""


class Saturating(Split):
    """It knows the strength at which it has its full effect. Otherwise trial solves find that."""

    @abstractmethod
    def ceiling(self, G: Array, which: int) -> float:
        """Return a value of strength number `which` that is enough to make G a multiplier."""


class Anchored(Split):
    """Its z has structure that no pattern can express, so the reported Θ should come from z."""

    @abstractmethod
    def anchor(self, z: Array) -> Array:
        """Return the Θ that z stands for."""


class Quadratic(Split):
    """It is a sum of squares, which takes a share of each degree of freedom."""

    @abstractmethod
    def curvature(self, p: int) -> sparse.sparray:
        """Return B with ∇²g = BᵀB."""


class Absorbing(Split):
    """It can take up part of a multiplier's error, which spares the Ising bound a Newton step."""

    @abstractmethod
    def absorb(self, Y: Array, conjugate: float, extra: Array) -> tuple[Array, float]:
        """Add as much of `extra` to Y as is easy, and return what `dual` does."""


class Roomy(Split):
    """It prices every edge by itself, at least as a lasso would."""

    @abstractmethod
    def room(self) -> Array | float:
        """Return r such that g*(Y) ≤ 0 for each Y with a zero diagonal and all |y_jk| ≤ r_jk."""


class Boxed(Direct):
    """It is Σ r_jk·|θ_jk|, which is what the graphical lassos solve."""

    @abstractmethod
    def box(self) -> tuple[Array | float, Array | float]:
        """Return r off and on the diagonal."""


class Screenable(Proximal):
    """Blocks of variables that S links only weakly can be solved apart."""

    @abstractmethod
    def links(self, Y: Array) -> Array:
        """Mark the pairs that the multiplier Y may be unable to keep apart, as a p×p matrix."""

    @abstractmethod
    def on_variables(self, chosen: Array) -> Self:
        """Return the split on one such block."""
