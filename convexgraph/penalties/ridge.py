"""The ridge penalty, λ‖off(Θ)‖²_F."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from convexgraph.arguments import one_of
from convexgraph.numerics.linalg import Array, inner, off
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Conic, Direct, Parts, Split
from convexgraph.splits.capabilities import Absorbing, Anchored, Quadratic, Vanishing
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp


class Ridge(Regularizer):
    """The penalty λ‖off(Θ)‖²_F, summed over both triangles, which shrinks every edge.

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    diagonal : bool
        Penalise the diagonal too: λ‖Θ‖²_F.
    """

    def __init__(self, lam: Strength = None, diagonal: bool = False) -> None:
        self.lam = self._tunable("lam", lam)
        self.diagonal = bool(one_of(diagonal, (False, True), "Ridge's diagonal"))

    def _formula(self) -> Formula:
        lam = self._shown()
        text, latex = (
            ("Θ", r"\Theta") if self.diagonal else ("off(Θ)", r"\operatorname{off}(\Theta)")
        )
        return Formula(f"{lam[0]}·‖{text}‖²_F", rf"{lam[1]}\,\|{latex}\|_F^2")

    def _bind(self, sample: Sample) -> list[Split]:
        ones = np.ones((sample.p, sample.p))
        return [EntrySquares(ones if self.diagonal else off(ones))]


class EntrySquares(Direct, Anchored, Absorbing, Quadratic, Vanishing):
    """λ Σ θ_jk² over the entries of a 0/1 mask. Its conjugate is Σ y_jk²/4λ there."""

    homogeneous = False

    def __init__(self, mask: Array) -> None:
        self.mask = mask
        self.free_diagonal = not mask.diagonal().any()

    def prox(self, v: Array, step: Array) -> Array:
        return v / (1 + 2 * self.lam[0] * step * self.mask)

    def anchor(self, z: Array) -> Array:
        return z  # A large λ would magnify any other matrix's error.

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        return self.lam[0] * inner(theta * self.mask, theta), {}

    def curvature(self, p: int) -> sparse.sparray:
        return sparse.diags_array(np.sqrt(2 * self.lam[0]) * self.mask.ravel())

    def limit(self, p: int) -> Pattern:
        return Pattern(zeros=self.mask > 0)

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        Y = u * self.mask
        return Y, self.conjugate(z, Y)

    def conjugate(self, z: Array, u: Array) -> float:
        return inner(u, u) / (4 * self.lam[0])

    def absorb(self, Y: Array, conjugate: float, extra: Array) -> tuple[Array, float]:
        return self.dual(Y, Y, Y + extra)

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        squares = cp.square(cp.multiply(1 / unit, theta))
        return Conic([cp.sum(cp.multiply(self.mask * unit**2, squares))], [])
