"""The Gaussian loss −log det Θ + tr(SΘ)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.loss_functions.base import Likelihood, Multipliers, total
from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import (
    EPSILON,
    STRIP,
    Array,
    logdet,
    outer,
    rounding,
    to_correlation,
)
from convexgraph.numerics.root import Root

if TYPE_CHECKING:
    import cvxpy as cp

SPARSE_BOUND_FROM = 300  # Variables, from which a dense factor is a large share of a solve.
SPARSE_SHARE = 0.05  # Up to this share of non-zero entries, the product ΘW is the cheaper.


class LogDet(Likelihood):
    """The Gaussian loss on one matrix. `from_rows` says that S is surely semidefinite."""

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
        return _trace_of_product(self.S, theta) - logdet(theta)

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
        gamma = rounding(p)
        d = self._sizes(multipliers, gamma)
        W, conjugates = total(multipliers, theta)
        error = _add_and_lower(W, self.S, d, theta, gamma)  # In place, to spare a matrix.
        return logdet(W, overwrite=True) + p - conjugates - error

    def bound_from_value(
        self, multipliers: Multipliers, theta: Array, value: float
    ) -> float | None:
        """Bound log det W without factoring the dense W, where Θ is sparse and near its inverse.

        For Θ ≻ 0, the eigenvalues μ of E = ΘW − I are real, and Σμ² = tr E² = ε². If ε < 1, then
        W ≻ 0, and log det W + log det Θ = Σ log(1 + μ) ≥ tr E − ε²/(2(1 − ε)). Since tr E + p is
        tr SΘ + ⟨ΣY, Θ⟩, that gives log det W + p ≥ f(Θ) + ⟨ΣY, Θ⟩ − ε²/(2(1 − ε)).
        """
        p = len(theta)
        if p < SPARSE_BOUND_FROM or len(multipliers) != 1:
            return None
        Y, conjugates = total(multipliers, theta)
        gamma = rounding(p)
        d = self._sizes(multipliers, gamma)
        linear, square, error = _near_inverse(self.S, Y, d, theta, gamma, np.empty((p, p)))
        if not 0 <= square < 1:
            return None
        return value + linear - square / (2 * (1 - square**0.5)) - conjugates - error

    def _sizes(self, multipliers: Multipliers, gamma: float) -> Array:
        """Return d, which bounds the diagonals of all that is added up to W."""
        d = self.S.diagonal()
        for _, Y, _ in multipliers:
            d = d + np.abs(Y.diagonal())
        if len(multipliers) > 1:  # Large multipliers may cancel each other.
            largest = max((np.abs(Y) / outer(np.sqrt(d))).max() for _, Y, _ in multipliers)
            d = d * (1 + largest * EPSILON / gamma)
        return d

    def conic(
        self, scaled: cp.Expression, unit: Array
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        import cvxpy as cp

        trace = cp.sum(cp.multiply(self.S * unit, scaled))
        return trace - cp.log_det(scaled) - np.log(unit.diagonal()).sum(), []


@kernel
def _trace_of_product(S: Array, theta: Array) -> float:
    """Sum row by row, as the rounding error in `bound` assumes."""
    trace = 0.0
    for j in range(len(S)):
        row = 0.0
        for k in range(len(S)):
            row += S[j, k] * theta[j, k]
        trace += row
    return trace


@kernel
def _add_and_lower(W: Array, S: Array, d: Array, theta: Array, gamma: float) -> float:
    """Add S − pγ·diag(d) to W, and return the rounding error of the objective and the bound."""
    p = len(S)
    error = 0.0
    for j in range(p):
        for k in range(p):
            W[j, k] += S[j, k]
        W[j, j] -= p * gamma * d[j]
        error += gamma * (p * abs(d[j] * theta[j, j]) + 2 * abs(np.log(d[j])))
    return error


@kernel
def _near_inverse(
    S: Array, Y: Array, d: Array, theta: Array, gamma: float, E: Array
) -> tuple[float, float, float]:
    """Return ⟨Y, Θ⟩, an upper bound on tr E² for E = Θ(S + Y) − I, and the rounding of the rest.

    The bound is infinite where Θ is too dense for this to pay. We form Ê, with the entries
    E_jk·√(d_j/d_k), which has the same eigenvalues and no units. Each entry in its row j errs by at
    most γ·Σ_m |θ_jm|·√(d_j·d_m). `drift` sums the squares of those errors.
    """
    p = len(S)
    if np.count_nonzero(theta[:: p // STRIP]) > SPARSE_SHARE * p * STRIP:  # A sample of the rows.
        return 0.0, np.inf, 0.0
    root = np.sqrt(d)
    linear = 0.0
    error = 0.0
    size = 0.0
    drift = 0.0
    for j in range(p):
        E[j] = 0.0
        reach = 0.0
        row = 0.0
        for m in range(p):
            entry = theta[j, m]
            if entry != 0.0:
                reach += abs(entry) * root[m]
                row += entry * Y[j, m]
                error += 2 * gamma * abs(entry * Y[j, m])
                for k in range(p):
                    E[j, k] += entry * (S[m, k] + Y[m, k])
        E[j, j] -= 1.0
        for k in range(p):
            E[j, k] *= root[j] / root[k]
            size += E[j, k] ** 2
        linear += row
        drift += p * (gamma * reach * root[j]) ** 2
        error += gamma * (p * d[j] * theta[j, j] + 2 * abs(np.log(theta[j, j])))
    square = drift + 2 * np.sqrt(size * drift) + p * gamma * size
    for start in range(0, p, STRIP):  # In strips, so that the transposed reads stay in the cache.
        for j in range(p):
            for k in range(start, min(start + STRIP, p)):
                square += E[j, k] * E[k, j]
    return linear, square, error
