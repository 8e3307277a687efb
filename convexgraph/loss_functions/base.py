"""What a solver may ask of a loss.

Θ has the loss function's `shape`: one p×p matrix, or a stack of them along the first axis.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.loss_functions.components import components_of
from convexgraph.numerics.linalg import Array, outer, rounding
from convexgraph.splits.base import Abstract, Split

if TYPE_CHECKING:
    import cvxpy as cp

Multipliers = Sequence[tuple[Split, Array, float]]  # Each penalty, its Y and its g*(Y).


class LossFunction(metaclass=Abstract):
    """The convex function f that ties Θ to the data."""

    title = ""  # What users call it, for messages.
    shape: tuple[int, ...]
    size: float  # The scale of the tolerance.
    cones = 0  # How many data values each need cones of their own in cvxpy.
    iterative = False  # Whether its prox and its bound take an iteration of their own.
    is_wide = False  # Whether a p×p matrix would be too large, so that it is solved in components.
    splits: Sequence[Split] = ()  # The part of the loss that a solver must treat like a penalty.

    @property
    def gradient_scale(self) -> float:
        """The size of the gradient's largest entries, which is the unit of a norm's strength."""
        start = self.start()
        return float((self.weights(start) ** 2 * np.abs(start.diagonal(0, -2, -1))).max())

    def units(self, theta: Array) -> Array:
        """Return the typical size of each entry of a matrix near Θ."""
        return np.sqrt(self.size / self.shape[-1]) / outer(np.sqrt(self.weights(theta)))

    def admissible(self, theta: Array) -> Iterator[Array]:
        """Yield Θ, then matrices with its structure that lie further inside f's domain."""
        yield theta

    def nearest(self, theta: Array) -> Array:
        """Return a matrix near Θ in f's domain, or Θ itself if it is inside or that is hard."""
        return theta

    def bound_from_value(
        self, multipliers: Multipliers, theta: Array, value: float
    ) -> float | None:
        """Return a bound as `bound` does, if knowing that f(Θ) = `value` gives one more quickly."""
        return None

    @abstractmethod
    def value(self, theta: Array) -> float:
        """Return f(Θ), which is infinite outside its domain."""

    @abstractmethod
    def start(self) -> Array:
        """Return the best diagonal Θ."""

    @abstractmethod
    def weights(self, theta: Array) -> Array:
        """Return w such that f's curvature in entry (j, k) is about w_j·w_k near Θ."""

    @abstractmethod
    def proximal(self, weights: Array) -> Callable[[Array], Array]:
        """Return the map from M to argmin f(Θ) + ½ Σ w_j·w_k·(θ_jk − m_jk)²."""

    @abstractmethod
    def bound(self, multipliers: Multipliers, theta: Array) -> float:
        """Return the lower bound min f + ⟨ΣY, ·⟩ − Σg*(Y) on the optimum, less its rounding.

        The multipliers may be overwritten.
        """

    @abstractmethod
    def conic(
        self, scaled: cp.Expression, unit: Array
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Return f(unit ∘ scaled) as a cvxpy expression, and its constraints."""


class Smooth(LossFunction):
    """A loss function with two derivatives."""

    @abstractmethod
    def gradient(self, theta: Array) -> Array:
        """Return ∇f(Θ), inside the domain."""

    @abstractmethod
    def hessian(self, theta: Array) -> Callable[[Array], Array]:
        """Return the product with ∇²f(Θ)."""


class OfCovariance(Smooth):
    """A loss that sees the data only through a matrix S, and has a closed-form conjugate."""

    S: Array

    @abstractmethod
    def conjugate(self, Y: Array) -> tuple[float, Callable[[], Array]]:
        """Return min f + ⟨Y, ·⟩, and a function that gives the Θ which attains it."""

    @abstractmethod
    def isolating(self) -> Array:
        """Return the multipliers, off the diagonal, under which Θ has no edges."""

    @abstractmethod
    def on_variables(self, chosen: Array) -> OfCovariance:
        """Return the loss function on one diagonal block of S."""

    def components(self, threshold: float) -> Array:
        """Label sets of variables between which no |s_jk| is above the threshold."""
        return components_of(self.S, threshold)

    def value_between(self, blocks: Sequence[Array]) -> float:
        """Return what f adds to the sum over these blocks, where Θ is zero between them."""
        return 0.0


class Likelihood(OfCovariance):
    """The sum of mass·(−log det Θ + tr SΘ) over the matrices, which Newton's method knows."""

    mass: Array | float = 1.0
    from_rows: bool  # Whether S was estimated here, and so is semidefinite.
    n: int | None  # The fewest rows behind a matrix.


def total(multipliers: Multipliers, like: Array) -> tuple[Array, float]:
    """Return ΣY, and Σg*(Y) rounded up."""
    if not multipliers:
        return np.zeros_like(like), 0.0
    gamma = rounding(like.size)
    _, matrices, conjugates = zip(*multipliers)
    return sum(matrices[1:], matrices[0]), sum(conjugates) + gamma * sum(map(abs, conjugates))
