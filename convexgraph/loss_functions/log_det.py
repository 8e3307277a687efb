"""The Gaussian loss −log det Θ + tr(SΘ)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import blas

from convexgraph.loss_functions.base import Likelihood, Multipliers, total
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import EPSILON, Array, logdet, outer, rounding, to_correlation
from convexgraph.numerics.root import Root

if TYPE_CHECKING:
    import cvxpy as cp


class LogDet(Likelihood):
    """On one matrix."""

    title = "Gaussian"

    def __init__(self, S: Array, from_rows: bool = False, n: int | None = None) -> None:
        self.S = S
        self.from_rows = from_rows
        self.n = n
        self.shape = S.shape
        self.size = float(len(S))

    @property
    def variances(self) -> Array:
        """S's diagonal."""
        return self.S.diagonal()

    def on_variables(self, chosen: Array) -> LogDet:
        return LogDet(self.S[np.ix_(chosen, chosen)], self.from_rows, self.n)

    def value(self, theta: Array) -> float:
        trace = np.vecdot(self.S, theta).sum()  # Row by row, as `bound` assumes.
        return float(trace) - logdet(theta)

    def gradient(self, theta: Array) -> Array:
        return self.S - np.linalg.inv(theta)

    def hessian(self, theta: Array) -> Callable[[Array], Array]:
        W = np.linalg.inv(theta)
        return lambda change: W @ change @ W

    def start(self) -> Array:
        return np.diag(1 / self.S.diagonal())

    def weights(self, theta: Array) -> Array:
        diagonal = theta.diagonal()
        return 1 / diagonal if diagonal.min() > 0 else self.S.diagonal()

    def proximal(self, weights: Array) -> Callable[[Array], Array]:
        scale = outer(np.sqrt(weights))
        S = self.S / scale
        root = Root(len(scale))
        return lambda M: root(M * scale - S) / scale

    def admissible(self, theta: Array) -> Iterator[Array]:
        yield theta
        if theta.diagonal().min() <= 0:
            theta = linalg.shifted(theta, 1 / self.S.diagonal().max() - theta.diagonal().min())
        excess = max(-2 * linalg.smallest_eigenvalue(to_correlation(theta)), 1e-12)
        inflated = linalg.shifted(theta, excess * theta.diagonal())
        yield inflated / (1 + excess)
        yield inflated

    def isolating(self) -> Array:
        return -self.S

    def conjugate(self, Y: Array) -> tuple[float, Callable[[], Array]]:
        factor = linalg.cholesky(self.S + Y, overwrite=True)
        if factor is None:
            return -np.inf, self.start
        return linalg.factor_logdet(factor) + len(Y), lambda: linalg.factor_inverse(factor)

    def bound(self, multipliers: Multipliers, theta: Array) -> float:
        """Return log det W + p − Σg*(Y) for W = S + ΣY, less its rounding.

        Forming W and factoring it give RᵀR = W + E, with |e_jk| ≤ γ·√(d_j·d_k), where d bounds the
        diagonals of all that was added (Higham 2002, Theorem 10.5). So E ⪯ pγ·diag(d). We factor
        W − pγ·diag(d) instead. Then RᵀR ⪯ W, which proves that W is positive definite and that
        log det W ≥ log det RᵀR. A singular W cannot pass by luck.

        The same E in the factor of Θ moves the objective by about ⟨W, E⟩ ≤ pγ·Σ d_j·θ_jj. That
        bounds the error of tr(SΘ) too. The sums of logarithms err by γ·Σ|log d_j| each.
        """
        p = len(theta)
        gamma = rounding(len(theta))
        d = self.S.diagonal()
        for _, Y, _ in multipliers:
            d = d + np.abs(Y.diagonal())
        if len(multipliers) > 1:  # Large multipliers may cancel each other.
            largest = max((np.abs(Y) / outer(np.sqrt(d))).max() for _, Y, _ in multipliers)
            d = d * (1 + largest * EPSILON / gamma)
        W, conjugates = total(multipliers, theta)
        W += self.S  # In place, which spares a large problem two matrices.
        W.flat[:: p + 1] -= p * gamma * d
        error = gamma * (p * blas.dasum(d * theta.diagonal()) + 2 * blas.dasum(np.log(d)))
        return logdet(W, overwrite=True) + p - conjugates - error

    def conic(
        self, scaled: cp.Expression, unit: Array
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        import cvxpy as cp

        trace = cp.sum(cp.multiply(self.S * unit, scaled))
        return trace - cp.log_det(scaled) - np.log(unit.diagonal()).sum(), []
