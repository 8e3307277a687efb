"""The Frobenius loss ½‖Θ − S‖²_F over Θ ⪰ εI."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from convexgraph.loss_functions.base import Multipliers, OfCovariance, total
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import EPSILON, Array, inner, rounding, shifted

if TYPE_CHECKING:
    import cvxpy as cp

FLOOR = 1e-4  # ε, the smallest eigenvalue that Θ may have, as in the hub paper.
# `nearest` moves this multiple of the way to the domain. Alternating projections that overshoot
# soon end inside it, where exact ones only approach its boundary.
OVERSHOOT = 1.9


class Distance(OfCovariance):
    """The loss ½‖Θ − S‖²_F, which is infinite unless Θ ⪰ εI."""

    title = "Frobenius"

    def __init__(self, S: Array) -> None:
        self.S = S
        self.shape = S.shape
        self.size = inner(S.diagonal(), S.diagonal())

    def on_variables(self, chosen: Array) -> Self:
        return type(self)(self.S[np.ix_(chosen, chosen)])

    def value_between(self, blocks: Sequence[Array]) -> float:
        between = self.S.copy()
        for block in blocks:
            between[np.ix_(block, block)] = 0.0
        return half_square(between)

    def value(self, theta: Array) -> float:
        if linalg.cholesky(shifted(theta, _slack(theta) - FLOOR)) is None:
            return np.inf
        return half_square(theta - self.S)

    def gradient(self, theta: Array) -> Array:
        return theta - self.S

    def hessian(self, theta: Array) -> Callable[[Array], Array]:
        return lambda change: change

    def start(self) -> Array:
        return np.diag(np.maximum(self.S.diagonal(), FLOOR))

    def weights(self, theta: Array) -> Array:
        return np.ones(len(theta))

    def proximal(self, weights: Array) -> Callable[[Array], Array]:
        rho = weights[0] ** 2
        return lambda M: _project((self.S + rho * M) / (1 + rho))

    def admissible(self, theta: Array) -> Iterator[Array]:
        yield theta
        deficit = FLOOR - linalg.smallest_eigenvalue(theta) + _slack(theta)
        yield shifted(theta, deficit)
        # Where a constraint holds the diagonal in place, shrink the other entries instead.
        slack = max(theta.diagonal().min() - FLOOR, 0.0)
        yield theta - linalg.off(theta) * deficit / (deficit + slack)

    def nearest(self, theta: Array) -> Array:
        if self.value(theta) < np.inf:
            return theta
        return theta + OVERSHOOT * linalg.shortfall(theta, FLOOR + _slack(theta))

    def isolating(self) -> Array:
        return self.S.copy()

    def conjugate(self, Y: Array) -> tuple[float, Callable[[], Array]]:
        theta = _project(self.S - Y)
        return half_square(theta - self.S) + inner(Y, theta), lambda: theta

    def bound(self, multipliers: Multipliers, theta: Array) -> float:
        """Return ⟨N, S⟩ − ½‖N‖² + ε·tr Λ − Σg*(Y) for N = ΣY − Λ, less its rounding.

        For Λ ⪰ 0, each feasible Θ has ⟨Λ, Θ − εI⟩ ≥ 0. Subtract that from the Lagrangian, and its
        minimum over all matrices is the formula above, at Θ = S − N. So any Λ ⪰ 0 gives a bound,
        and the eigenvalues behind Λ need not be accurate.

        With γ from `rounding`, the sums err by γ‖N‖(‖S‖ + ‖N‖). N itself, and Λ as a product GGᵀ,
        err by γ(Σ‖Y‖ + tr Λ), which moves the bound by that times the norm of its gradient, S − N.
        The objective at Θ errs by γ‖Θ − S‖².
        """
        norm = np.linalg.norm
        S = self.S
        sizes = sum(norm(Y) for _, Y, _ in multipliers)
        Y, conjugates = total(multipliers, theta)
        lifting = _lifting(S - Y)
        N = Y - lifting
        sums = norm(N) * (norm(S) + norm(N)) + norm(theta - S) ** 2
        error = rounding(S.size) * (sums + (sizes + lifting.trace()) * norm(S - N))
        return float(inner(N, S) - half_square(N) + FLOOR * lifting.trace() - conjugates - error)

    def conic(
        self, scaled: cp.Expression, unit: Array
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        import cvxpy as cp

        distance = cp.sum_squares(scaled - self.S / unit[0, 0])
        return 0.5 * unit[0, 0] ** 2 * distance, [scaled >> FLOOR / unit[0, 0] * np.eye(len(unit))]


def _project(M: Array) -> Array:
    """Return the nearest matrix whose eigenvalues are at least ε."""
    return M if _above_floor(M) else M + linalg.shortfall(M, FLOOR)


def _lifting(M: Array) -> Array:
    """Return the least Λ ⪰ 0 that lifts M's eigenvalues to the floor."""
    return np.zeros_like(M) if _above_floor(M) else linalg.shortfall(M, FLOOR)


def _above_floor(M: Array) -> bool:
    return linalg.cholesky(shifted(M, -FLOOR)) is not None


def _slack(theta: Array) -> float:
    """Return the rounding error that Θ's eigenvalues may have, up to ε/2."""
    return min(4 * EPSILON * float(np.abs(theta.diagonal()).sum()), FLOOR / 2)


def half_square(M: Array) -> float:
    """Return ½‖M‖²_F."""
    return 0.5 * inner(M, M)
