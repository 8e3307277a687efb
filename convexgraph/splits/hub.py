"""The hub penalty's two splits: the paper's, and one with a prox on Θ itself."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, off, soft, sym
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Conic, Direct, Lifted, Parts, Projection
from convexgraph.splits.capabilities import Anchored, Roomy, Saturating, Screenable, Vanishing
from convexgraph.splits.shrinkage import shrink_rows

if TYPE_CHECKING:
    import cvxpy as cp
    from scipy import sparse

    from convexgraph.loss_functions.base import OfCovariance

SWEEPS = 200  # Over all the μ_j. A warm start needs two or three.
FULL_SWEEP = 4  # Only every so many sweeps visit the variables that are no hubs.
SETTLED = 1e-9  # The relative change of μ at which the sweeps end.
NEWTON_STEPS = 100  # For one μ_j, bisections included.
# Relative misses of ‖e_j‖: exact, and enough until the next sweep.
SOLVED = 1e-13
NEAR = 1e-4


class HubNorm(Screenable, Roomy, Vanishing, Saturating):
    """What both splits of the hub penalty share.

    The dual set holds the symmetric Y with a zero diagonal, |y_jk| ≤ λ₁ and
    ‖soft(2Y_j, λ₂)‖_s ≤ λ₃, where 1/s + 1/q = 1.
    """

    free_diagonal = True

    def __init__(self, p: int, q: float = 2) -> None:
        self.p = p
        self.q = q
        self.s = {1: np.inf, 2: 2, np.inf: 1}[q]

    @property
    def idle(self) -> bool:
        return self.room() == 0

    def room(self) -> float:
        lam1, lam2, lam3 = self.lam
        return min(lam1, (lam2 + lam3 / max(self.p - 1, 1) ** (1 / self.s)) / 2)

    def components(self, loss: OfCovariance) -> Array:
        return loss.components(min(self.lam[0], self.lam[1] / 2))  # The paper's Theorem 1.

    def parts_of_diagonal(self, theta: sparse.sparray) -> Parts:
        return {"Z": theta, "V": 0 * theta}

    def on_variables(self, chosen: Array) -> Self:
        return type(self)(len(chosen), self.q).at(self.lam)

    def limit(self, p: int) -> Pattern:
        return Pattern(zeros=~np.eye(p, dtype=bool))

    def ceiling(self, G: Array, which: int) -> float:
        return float(np.abs(G).max())

    def _priced(self, theta: Array, share: Array, shares: Array) -> tuple[float, Parts]:
        """Give Z and V these shares of each entry of Θ, and Z whatever has no owner."""
        lam1, lam2, lam3 = self.lam
        if self.idle:
            share = np.full_like(theta, lam1 == 0)
            shares = np.full_like(theta, lam1 > 0)
        shares = off(shares)
        whole = share + (shares + shares.T)
        unit = theta / np.where(whole == 0, 1.0, whole)
        Z = np.where(shares + shares.T == 0, theta, share * unit)
        V = shares * unit
        columns = np.linalg.norm(V, self.q, axis=0).sum()
        value = lam1 * np.abs(off(Z)).sum() + lam2 * np.abs(V).sum() + lam3 * columns
        return float(value), {"Z": Z, "V": V}

    def _repaired(self, u: Array) -> Array:
        lam1, lam2, lam3 = self.lam
        Y = off(np.clip(u, -lam1, lam1))
        excess = soft(Y, lam2 / 2)
        norms = 2 * np.linalg.norm(excess, self.s, axis=1)
        cut = 1 - lam3 / np.maximum(norms, lam3 + 1e-300)
        return Y - excess * np.maximum(cut[:, None], cut)

    def _conic(self, theta: cp.Expression, unit: Array) -> tuple[Conic, cp.Variable, cp.Variable]:
        import cvxpy as cp

        p = self.p
        spread = off(unit)
        Z = cp.Variable((p, p), symmetric=True, name="Z")
        V = cp.Variable((p, p), name="V")
        link = cp.multiply(1 / unit, theta) == Z + V + V.T
        top = unit.max(axis=0)
        costs = [cp.sum(cp.multiply(spread, cp.abs(part))) for part in (Z, V)]
        costs.append(top @ cp.norm(cp.multiply(spread / top, V), self.q, axis=0))
        return Conic(costs, [link, cp.diag(V) == 0]), Z, V


class HubParts(HubNorm, Lifted, Anchored):
    """The paper's split: z stacks Z and Vᵀ, each with its own closed-form prox."""

    def prox(self, v: Array, step: Array) -> Array:
        lam1, lam2, lam3 = self.lam
        Z = soft(v[0], lam1 * step[0])
        rows = off(soft(v[1], lam2 * step[1]))
        np.fill_diagonal(Z, v[0].diagonal())
        shrink = {1: _shrink_sums, 2: shrink_rows, np.inf: _shrink_maxima}[self.q]
        return np.stack([Z, shrink(rows, step[1], lam3)])

    def lift(self, theta: Array) -> Array:
        return np.stack([theta, np.zeros_like(theta)])

    def weigh(self, metric: Array) -> Array:
        return np.stack([metric, metric])

    def groups(self) -> Array:
        return np.array([0, self.p**2])

    def projector(self, metric: Array, weights: Array) -> Projection:
        def project(theta: Array, z: Array) -> tuple[Array, Array]:
            Y = sym(theta - self.anchor(z)) / (1 / metric + 1 / weights[0] + 4 / weights[1])
            return theta - Y / metric, z + np.stack([Y, 2 * Y]) / weights

        return project

    def anchor(self, z: Array) -> Array:
        return z[0] + (z[1] + z[1].T)

    def pattern(self, z: Array) -> Pattern:
        return Pattern(zeros=off(self.anchor(z) == 0))

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        return self._priced(theta, np.abs(z[0]), np.abs(z[1].T))

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        # Each part's multiplier is exact on its own support.
        used = (z[1] != 0) + 1e-9
        from_V = (u[1] * used + (u[1] * used).T) / (2 * (used + used.T))
        return self._repaired(np.where(z[0] != 0, u[0], from_V)), 0.0

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        form, Z, V = self._conic(theta, unit)

        def read(_: object) -> tuple[Array, Array]:
            Y = sym(form.constraints[0].dual_value) / unit
            return np.stack([Z.value, V.value.T]) * unit, np.stack([Y, 2 * Y])

        return form._replace(read=read)


def _shrink_sums(rows: Array, step: Array, radius: float) -> Array:
    return soft(rows, radius * step)


def _shrink_maxima(rows: Array, step: Array, radius: float) -> Array:
    """Cap each row at the level τ ≥ 0 with Σ (|v| − τ)₊/step = radius."""
    order = np.argsort(-np.abs(rows), axis=1)
    sizes, pull = (np.take_along_axis(a, order, axis=1) for a in (np.abs(rows), 1 / step))
    levels = (np.cumsum(sizes * pull, axis=1) - radius) / np.cumsum(pull, axis=1)
    level = np.maximum(levels.max(axis=1, keepdims=True), 0.0)
    return np.clip(rows, -level, level)


class HubProx(HubNorm, Direct):
    """For q = 2 the whole penalty has a cheap prox, with one multiplier μ_j for each column.

    Only hubs have μ_j > 0, and μ_j is 2‖V_j‖/λ₃. The last μ starts the next prox, and tells
    `settle` how that prox split its result into Z and V.
    """

    def __init__(self, p: int, q: float = 2) -> None:
        super().__init__(p)
        self.mu = np.zeros(p)

    def at(self, lam: tuple[float, ...]) -> HubNorm:  # type: ignore[override]
        if lam[2] == 0:  # μ would be infinite.
            parts = HubParts(self.p).at(lam)
            parts.term = self.term
            parts.member = self.member
            parts.source = self.source
            return parts
        changed = super().at(lam)
        changed.mu = self.mu.copy()
        return changed

    def prox(self, v: Array, step: Array) -> Array:
        return _prox(v, step, self.mu, *self.lam)

    def pattern(self, z: Array) -> Pattern:
        return Pattern(zeros=off(z == 0))

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        # The hubs at an entry's two ends carry up to (μ_j + μ_k)(λ₁ − λ₂/2) of it, Z the rest.
        both = self.mu[:, None] + self.mu
        carried = np.minimum(np.abs(theta), both * max(self.lam[0] - self.lam[1] / 2, 0.0))
        return self._priced(theta, np.abs(theta) - carried, carried * self.mu / (both + 1e-300))

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        return self._repaired(u), 0.0

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        return self._conic(theta, unit)[0]


@kernel
def _prox(v: Array, step: Array, mu: Array, lam1: float, lam2: float, lam3: float) -> Array:
    """Find μ by coordinate steps, in place, and return the prox.

    The multiplier is |y_jk| = (λ₂ + e_jk)/2 with e_jk = a_jk/(step_jk + μ_j + μ_k), capped at
    2λ₁ − λ₂, where a = (2|v| − λ₂·step)₊. Each μ_j is the least value with ‖e_j‖ ≤ λ₃.
    """
    p = len(v)
    cap = 2 * lam1 - lam2
    a = np.empty(p)
    for sweep in range(SWEEPS):
        moved = 0.0
        for j in range(p):
            if mu[j] > 0.0 or sweep % FULL_SWEEP == 0:
                for k in range(p):
                    a[k] = max(2 * abs(v[j, k]) - lam2 * step[j, k], 0.0)
                a[j] = 0.0
                old = mu[j]
                mu[j] = _column_multiplier(a, step[j], mu, old, cap, lam3) if cap > 0 else 0.0
                moved = max(moved, abs(mu[j] - old) / (step[j, j] + mu[j]))
        if moved < SETTLED and sweep % FULL_SWEEP == 0:
            break
    z = np.empty((p, p))
    for j in range(p):
        for k in range(p):
            size = abs(v[j, k])
            both = mu[j] + mu[k]
            by_hubs = (size - 0.5 * lam2 * step[j, k]) * both / (step[j, k] + both)
            z[j, k] = np.copysign(max(by_hubs, size - lam1 * step[j, k], 0.0), v[j, k])
        z[j, j] = v[j, j]
    return z


@kernel
def _column_multiplier(
    a: Array, step: Array, mu: Array, own: float, cap: float, radius: float
) -> float:
    """Solve ‖e‖ = radius for one column's μ ≥ 0, by Newton's method inside a bracket."""
    low = -1.0
    high = np.inf
    for _ in range(NEWTON_STEPS):
        square = slope = 0.0
        for k in range(len(a)):
            inverse = 1 / (step[k] + mu[k] + own)
            e = min(a[k] * inverse, cap)
            square += e * e
            slope += e * e * inverse * (e < cap)
        excess = np.sqrt(square) / radius - 1
        if abs(excess) < SOLVED or (own == 0.0 and excess < 0):
            break
        low, high = (own, high) if excess > 0 else (low, own)
        trial = max(own + excess * square / slope, 0.0) if slope > 0 else np.inf
        if low < trial < high:
            own = trial
            if abs(excess) < NEAR:
                break
        elif high == np.inf:
            own = 2 * own + step.min()
        else:
            own = 0.0 if low < 0 else 0.5 * (low + high)
    return own
