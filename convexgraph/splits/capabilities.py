"""Optional abilities of a split. A split inherits from each one that it has.

Solvers and tuning test for these, and fall back on a slower, general method where one is absent.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

from scipy import sparse

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Direct, Parts, Proximal, Split

if TYPE_CHECKING:
    from convexgraph.loss_functions.base import OfCovariance


class Vanishing(Split):
    """A split that knows where it is zero. That starts a tuning range, and shows a runaway Θ."""

    @abstractmethod
    def limit(self, p: int) -> Pattern | None:
        """Return the matrices on which the penalty is zero, if they form a pattern."""


class Saturating(Split):
    """A split that knows the strength at which it has its full effect, without trial solves."""

    @abstractmethod
    def ceiling(self, G: Array, which: int) -> float:
        """Return a value of strength number `which` that is enough to make G a multiplier."""


class Anchored(Split):
    """A split whose z has structure that no pattern expresses, so that Θ should come from z."""

    @abstractmethod
    def anchor(self, z: Array) -> Array:
        """Return the Θ that z stands for."""


class Quadratic(Split):
    """A sum of squares, which takes a share of each degree of freedom."""

    @abstractmethod
    def curvature(self, p: int) -> sparse.sparray:
        """Return B with ∇²g = BᵀB."""


class Absorbing(Split):
    """A split that can take up a multiplier's error. That spares the Ising bound a Newton step."""

    @abstractmethod
    def absorb(self, Y: Array, conjugate: float, extra: Array) -> tuple[Array, float]:
        """Add as much of `extra` to Y as is easy, and return what `dual` does."""


class Roomy(Split):
    """A split that prices every edge by itself, at least as a lasso would."""

    @abstractmethod
    def room(self) -> Array | float:
        """Return r such that g*(Y) ≤ 0 for each Y with a zero diagonal and all |y_jk| ≤ r_jk."""


class Boxed(Direct):
    """The split Σ r_jk·|θ_jk|, whose multiplier lies in a box. The graphical lassos solve it."""

    @abstractmethod
    def box(self) -> tuple[Array | float, Array | float]:
        """Return r off and on the diagonal."""


class Screenable(Proximal):
    """A split under which sets of variables that S links only weakly have no edge.

    Such components can be solved apart. `solvers/partition.py` says why that is exact.
    """

    screened_from = 49  # Variables. Among fewer, each part's fixed cost outweighs the saving.
    is_sparse = False  # Whether it must be screened, because it avoids any p×p matrix.

    @abstractmethod
    def components(self, loss: OfCovariance) -> Array:
        """Label the components. The entries of `loss.isolating()` between two must be feasible."""

    @abstractmethod
    def on_variables(self, chosen: Array) -> Split:
        """Return the split on some of the components."""

    def parts_of_diagonal(self, theta: sparse.sparray) -> Parts:
        """Return its own variables at a diagonal Θ."""
        return {}


def linked_components(links: Array | sparse.sparray) -> Array:
    """Label the connected components of the graph that has these edges."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(sparse.csr_array(links), directed=False)[1]
