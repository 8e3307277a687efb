"""The Frobenius loss ½‖Θ − S‖²_F over Θ ⪰ εI."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from convexgraph.errors import listing
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import EPSILON, Array, inner, rounding, shifted
from convexgraph.terms.loss import CovarianceLoss, Multipliers, total
from convexgraph.terms.term import Formula

FLOOR = 1e-4


class Frobenius(CovarianceLoss):
    """The loss ½‖Θ − S‖²_F over Θ ⪰ εI with ε = 1e-4, where Θ estimates the covariance.

    Parameters
    ----------
    X, standardize, covariance, n_samples, missing, correlation
        As for `Gaussian`. The floor ε is in the units of S, so standardise tiny variances.
    """

    _kind = "covariance"

    def _prepare(self) -> None:
        variances = self.covariance.diagonal()
        vars(self).update(_size=inner(variances, variances))
        if tiny := [self.names[j] for j in np.flatnonzero(variances < FLOOR)]:
            note = (
                f"The variance of {listing(tiny)} is below the floor 1e-4 that the Frobenius loss "
                "puts on every eigenvalue. Rescale the data, or pass standardize=True."
            )
            vars(self).update(notes=(*self.notes, note))

    def _formula(self) -> Formula:
        latex = r"\tfrac12\|\Theta - S\|_F^2"
        return Formula("½‖Θ − S‖²_F", latex, "Θ ⪰ 1e-4·I", r"\Theta \succeq 10^{-4} I")

    def _value(self, theta: Array) -> float:
        if linalg.cholesky(shifted(theta, _slack(theta) - FLOOR)) is None:
            return np.inf
        return _half_square(theta - self._matrix)

    def _gradient(self, theta: Array) -> Array:
        return theta - self._matrix

    def _hessian(self, theta: Array) -> Callable[[Array], Array]:
        return lambda change: change

    def _start(self) -> Array:
        return np.diag(np.maximum(self._matrix.diagonal(), FLOOR))

    def _weights(self, theta: Array) -> Array:
        return np.ones(len(theta))

    def _proximal(self, weights: Array) -> Callable[[Array], Array]:
        rho = weights[0] ** 2
        return lambda M: _project((self._matrix + rho * M) / (1 + rho))

    def _admissible(self, theta: Array) -> Iterator[Array]:
        yield theta
        deficit = FLOOR - linalg.smallest_eigenvalue(theta) + _slack(theta)
        yield shifted(theta, deficit)
        # Where a constraint holds the diagonal in place, shrink the other entries instead.
        slack = max(theta.diagonal().min() - FLOOR, 0.0)
        yield theta - linalg.off(theta) * deficit / (deficit + slack)

    def _isolating(self) -> Array:
        return self._matrix.copy()

    def _conjugate(self, Y: Array) -> tuple[float, Callable[[], Array]]:
        theta = _project(self._matrix - Y)
        return _half_square(theta - self._matrix) + inner(Y, theta), lambda: theta

    def _bound(self, multipliers: Multipliers, theta: Array) -> float:
        """Return ⟨N, S⟩ − ½‖N‖² + ε·tr Λ − Σg*(Y) for N = ΣY − Λ, less its rounding.

        That is a bound for any Λ ⪰ 0, so the eigenvalues behind Λ need not be accurate. Its sums
        err by γ‖N‖(‖S‖ + ‖N‖). N itself, and Λ as a product GGᵀ, err by γ(Σ‖Y‖ + tr Λ), which
        moves the bound by that times the norm of its gradient, S − N. The objective at Θ errs by
        γ‖Θ − S‖².
        """
        norm, S = np.linalg.norm, self._matrix
        sizes = sum(norm(Y) for _, Y, _ in multipliers)
        Y, conjugates = total(multipliers, theta)
        lifting = _lifting(S - Y)
        N = Y - lifting
        sums = norm(N) * (norm(S) + norm(N)) + norm(theta - S) ** 2
        error = rounding(S.size) * (sums + (sizes + lifting.trace()) * norm(S - N))
        return float(inner(N, S) - _half_square(N) + FLOOR * lifting.trace() - conjugates - error)

    def _conic(self, scaled: Any, unit: Array) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        distance = cp.sum_squares(scaled - self._matrix / unit[0, 0])
        return 0.5 * unit[0, 0] ** 2 * distance, [scaled >> FLOOR / unit[0, 0] * np.eye(len(unit))]

    def _scorer(self, rows: Array) -> Callable[[Array], float]:
        S = self._held_out(rows)
        return lambda theta: _half_square(theta - S)

    def _deviance(self, theta: Array, n: float) -> float:
        # Each s_jk is about normal around θ_jk, with variance s_jj·s_kk/n.
        scale = linalg.outer(np.sqrt(self._matrix.diagonal()))
        return n * _half_square((theta - self._matrix) / scale)


def _project(M: Array) -> Array:
    return M if _above_floor(M) else M + linalg.shortfall(M, FLOOR)


def _lifting(M: Array) -> Array:
    """Return the least Λ ⪰ 0 that lifts M's eigenvalues to the floor."""
    return np.zeros_like(M) if _above_floor(M) else linalg.shortfall(M, FLOOR)


def _above_floor(M: Array) -> bool:
    return linalg.cholesky(shifted(M, -FLOOR)) is not None


def _slack(theta: Array) -> float:
    return min(4 * EPSILON * float(np.abs(theta.diagonal()).sum()), FLOOR / 2)


def _half_square(M: Array) -> float:
    return 0.5 * inner(M, M)
