"""The lasso, λ‖W ∘ off(Θ)‖₁."""

from typing import Any, Self

import numpy as np

from convexgraph.data.tables import aligned, as_matrix, one_of
from convexgraph.losses import Loss
from convexgraph.numerics.linalg import Array, inner, off, soft
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Conic, Parts, Regularizer, Split, Strength
from convexgraph.splits.restriction import Restriction
from convexgraph.terms.term import Formula


class Lasso(Regularizer):
    """The penalty λ‖W ∘ off(Θ)‖₁, summed over both triangles, which removes edges.

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    weights : array or DataFrame, optional
        The symmetric non-negative W. A DataFrame is matched by name. An infinite weight, as in
        the adaptive lasso's ``1 / abs(earlier.matrix)``, is a known zero at any strength.
    diagonal : bool
        Penalise the diagonal too.
    """

    def __init__(self, lam: Strength = None, weights: Any = None, diagonal: bool = False) -> None:
        self.lam = self._tunable("lam", lam)
        self.weights = None if weights is None else as_matrix(weights, "Lasso's weights", True)
        self.diagonal = bool(one_of(diagonal, (False, True), "Lasso's diagonal"))

    def _formula(self) -> Formula:
        lam = self._shown()
        text, latex = (
            ("Θ", r"\Theta") if self.diagonal else ("off(Θ)", r"\operatorname{off}(\Theta)")
        )
        if self.weights is not None:
            text, latex = f"W ∘ {text}", rf"W \circ {latex}"
        return Formula(f"{lam[0]}·‖{text}‖₁", rf"{lam[1]}\,\|{latex}\|_1")

    def _bind(self, loss: Loss) -> list[Split]:
        if self.weights is None:
            return [AbsoluteValues(1.0, float(self.diagonal))]
        weights = aligned(self.weights, loss.names, "Lasso's weights")
        weights = weights if self.diagonal else off(weights)
        zeros = np.isinf(weights)
        weights = np.where(zeros, 0.0, weights)
        splits: list[Split] = [AbsoluteValues(weights, weights.diagonal())]
        if zeros.any():
            splits.append(Restriction(Pattern(zeros=zeros)))
        return splits


class AbsoluteValues(Split):
    """λ Σ w_jk·|θ_jk|. Equal weights stay a scalar, which spares a large problem a matrix."""

    def __init__(self, weights: Array | float, diagonal: Array | float) -> None:
        self.weights, self.diagonal = weights, diagonal

    def _matrix(self, p: int) -> Array:
        W = np.empty((p, p))
        W[:] = self.weights
        W.flat[:: p + 1] = self.diagonal
        return W

    def box(self) -> tuple[Array | float, Array | float]:
        return self.room(), self.lam[0] * self.diagonal

    def prox(self, v: Array, step: Array) -> Array:
        z = soft(v, self.room() * step)
        if isinstance(self.diagonal, np.ndarray) or self.diagonal:
            np.fill_diagonal(z, soft(v.diagonal(), self.lam[0] * self.diagonal * step.diagonal()))
        else:
            z.flat[:: len(z) + 1] = v.diagonal()
        return z

    def pattern(self, z: Array) -> Pattern:
        return Pattern(zeros=z == 0)

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        sizes = np.abs(theta)
        value = (sizes.diagonal() * self.diagonal).sum()
        sizes.flat[:: len(sizes) + 1] = 0.0
        weights = self.weights
        value += inner(sizes, weights) if isinstance(weights, np.ndarray) else sizes.sum() * weights
        return self.lam[0] * float(value), {}

    def limit(self, p: int) -> Pattern:
        return Pattern(zeros=self._matrix(p) > 0)

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        radius, edge = self.box()
        Y = np.minimum(u, radius)
        np.maximum(Y, -radius, out=Y)
        Y.flat[:: len(Y) + 1] = np.minimum(np.maximum(u.diagonal(), -edge), edge)
        return Y, 0.0

    def absorb(self, Y: Array, conjugate: float, extra: Array) -> tuple[Array, float]:
        return self.dual(Y, Y, Y + extra)

    def room(self) -> Array | float:
        return self.lam[0] * self.weights

    screen = room

    def on_variables(self, chosen: Array) -> Self:
        part = self.at(self.lam)
        if isinstance(self.weights, np.ndarray) and isinstance(self.diagonal, np.ndarray):
            part.weights = self.weights[np.ix_(chosen, chosen)]
            part.diagonal = self.diagonal[chosen]
        return part

    def ceiling(self, G: Array, which: int) -> float:
        W = off(self._matrix(len(G)))
        return float(np.max(np.abs(G[W > 0]) / W[W > 0], initial=0.0))

    def conic(self, theta: Any, unit: Array) -> Conic:
        import cvxpy as cp

        size = cp.abs(cp.multiply(1 / unit, theta))
        return Conic([cp.sum(cp.multiply(self._matrix(len(unit)) * unit, size))], [])
