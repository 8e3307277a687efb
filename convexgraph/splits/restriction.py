"""Hard constraints on the entries of Θ: a fixed pattern, or bounds."""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from convexgraph.errors import NoMinimumError
from convexgraph.numerics.linalg import Array, diagonal, inner, off, outer, tall
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Conic, Direct, Parts, Split
from convexgraph.splits.capabilities import (
    Absorbing,
    Boxed,
    Screenable,
    Vanishing,
    linked_components,
)

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.loss_functions.base import OfCovariance

ROUNDING = 1e-9  # The relative difference at which two tied entries still count as equal.


class Restriction(Boxed, Absorbing, Vanishing):
    """Θ has given zeros, ties and floors. These form a cone, whose polar is the dual set."""

    constraint = True

    def __init__(self, allowed: Pattern) -> None:
        self.allowed = allowed
        zeros = allowed.zeros
        self.free_diagonal = allowed.ties is None and (zeros is None or not diagonal(zeros).any())

    def prox(self, v: Array, step: Array) -> Array:
        return self.allowed.project(v, diagonal(step) ** -0.5)

    def pattern(self, z: Array) -> Pattern:
        return self.allowed

    def limit(self, p: int) -> Pattern:
        return self.allowed

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        error = np.abs(self.allowed.project(theta) - theta)
        return 0.0 if (error <= ROUNDING * np.abs(theta)).all() else np.inf, {}

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        if self.allowed.ties is None:
            return u - self.allowed.project(u), 0.0
        weights = 1 / (np.abs(diagonal(theta)) + 1e-8 * np.abs(theta).max() + 1e-100)
        metric = outer(weights)
        return u - metric * self.allowed.project(u / metric, weights), 0.0

    def absorb(self, Y: Array, conjugate: float, extra: Array) -> tuple[Array, float]:
        return self.dual(np.ones_like(Y), Y, Y + extra)

    def box(self) -> tuple[Array | float, Array | float]:
        return 0.0 if self.allowed.zeros is None else np.where(self.allowed.zeros, np.inf, 0.0), 0.0

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        p = unit.shape[-1]
        classes = tall(self.allowed.classes(unit.shape))
        unit = tall(unit)
        rows, columns = np.nonzero(np.arange(len(unit))[:, None] % p <= np.arange(p))
        classes = classes[rows, columns]
        entries = theta[rows, columns]
        size = unit[rows, columns]
        _, first, which = np.unique(classes, return_index=True, return_inverse=True)
        leader = first[which]
        bound = np.flatnonzero((classes < 0) | (leader != np.arange(len(leader))))
        difference = entries - cp.multiply(classes >= 0, entries[leader])
        constraints = [cp.multiply(1 / size, difference)[bound] == 0] if len(bound) else []
        if self.allowed.floors is not None and len(self.allowed.floors):
            j, k = self.allowed.floors.T
            constraints.append(cp.multiply(1 / unit[j, j % p], theta[j, j % p] - theta[j, k]) >= 0)
        return Conic([], constraints)


class SparseGraph(Restriction, Screenable):
    """Θ is zero wherever a given sparse matrix is. It is solved in that matrix's components."""

    is_sparse = True
    free_diagonal = True

    def __init__(self, graph: sparse.csr_array) -> None:
        self.graph = graph

    def components(self, loss: OfCovariance) -> Array:
        return linked_components(self.graph)

    def on_variables(self, chosen: Array) -> Restriction:
        return Restriction(Pattern(zeros=off(self.graph[chosen][:, chosen].toarray() == 0)))

    def box(self) -> tuple[Array | float, Array | float]:
        return np.inf, 0.0  # Only lone variables ask, and they may have no edge.


class Bounds(Direct, Absorbing):
    """lower ≤ Θ ≤ upper, entry by entry. The conjugate is the box's support function."""

    constraint = True
    only_shrinks = False  # Whether a refit lets it go.

    def __init__(self, lower: Array, upper: Array) -> None:
        if (lower > upper).any():
            j, k = np.argwhere(lower > upper)[0]
            raise NoMinimumError(
                f"The constraints ask for {lower[j, k]:.10g} ≤ theta[{j}, {k}] ≤ "
                f"{upper[j, k]:.10g}, which no symmetric matrix meets. Loosen them, or make their "
                "constants symmetric."
            )
        self.lower = lower
        self.upper = upper
        self.homogeneous = not any(side[np.isfinite(side)].any() for side in (lower, upper))
        self.free_diagonal = not np.isfinite([lower.diagonal(), upper.diagonal()]).any()

    def in_refit(self) -> list[Split]:
        return [] if self.only_shrinks else [self]

    def equalities(self) -> sparse.csr_array | None:
        fixed = np.flatnonzero(np.triu(self.lower == self.upper))
        return sparse.eye_array(self.lower.size, format="csr")[fixed] if len(fixed) else None

    def prox(self, v: Array, step: Array) -> Array:
        return np.clip(v, self.lower, self.upper)

    def pattern(self, z: Array) -> Pattern:
        low = z == self.lower
        high = z == self.upper
        return Pattern(
            zeros=(low | high) & (z == 0),
            lower=np.where(high, z, self.lower),
            upper=np.where(low, z, self.upper),
        )

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        return 0.0 if ((self.lower <= theta) & (theta <= self.upper)).all() else np.inf, {}

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        support = np.where(u > 0, self.upper, self.lower)
        finite = np.isfinite(support)
        return u * finite, inner(u[finite], support[finite])

    def absorb(self, Y: Array, conjugate: float, extra: Array) -> tuple[Array, float]:
        return self.dual(Y, Y, Y + extra)

    def conjugate(self, z: Array, u: Array) -> float:
        return inner(u, z)

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        scaled = cp.multiply(1 / unit, theta)
        constraints = []
        fixed = self.lower == self.upper
        for mask, relation, bound in [
            (fixed, operator.eq, self.lower),
            (np.isfinite(self.lower) & ~fixed, operator.ge, self.lower),
            (np.isfinite(self.upper) & ~fixed, operator.le, self.upper),
        ]:
            if (at := np.nonzero(np.triu(mask)))[0].size:
                constraints.append(relation(scaled[at], bound[at] / unit[at]))
        return Conic([], constraints)
