"""The weighted sum of one loss over several classes, where Θ is a stack of their matrices."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from convexgraph.loss_functions.base import (
    Likelihood,
    LossFunction,
    Multipliers,
    OfCovariance,
    Smooth,
)
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics.linalg import Array, diagonal, shifted

if TYPE_CHECKING:
    import cvxpy as cp

Part = TypeVar("Part", bound=LossFunction)
SmoothPart = TypeVar("SmoothPart", bound=Smooth)
CovariancePart = TypeVar("CovariancePart", bound=OfCovariance)


class Classes(LossFunction, Generic[Part]):
    """Σ_k w_k·f_k(Θ_k)."""

    mass: Array | float

    def __init__(self, parts: Sequence[Part], shares: Array) -> None:
        self.parts = parts
        self.shares = shares
        self.mass = shares[:, None, None]
        self.shape = (len(parts), *parts[0].shape)
        self.size = float(shares @ [part.size for part in parts])
        self.title = f"{parts[0].title} on several classes"
        self.iterative = parts[0].iterative
        self.cones = sum(part.cones for part in parts)
        self.splits = [s.on_member(k, shares[k]) for k, f in enumerate(parts) for s in f.splits]

    @property
    def gradient_scale(self) -> float:
        return float(np.mean(self.shares * [part.gradient_scale for part in self.parts]))

    def units(self, theta: Array) -> Array:
        return np.array([part.units(M) for part, M in zip(self.parts, theta)])

    def value(self, theta: Array) -> float:
        return float(self.shares @ [part.value(M) for part, M in zip(self.parts, theta)])

    def start(self) -> Array:
        return np.array([part.start() for part in self.parts])

    def weights(self, theta: Array) -> Array:
        """All the classes get the same, since a fusion's prox needs one step for them."""
        own = np.array([part.weights(M) for part, M in zip(self.parts, theta)])
        own *= np.sqrt(self.shares)[:, None]
        return np.tile(np.exp(np.log(own).mean(axis=0)), (len(own), 1))

    def proximal(self, weights: Array) -> Callable[[Array], Array]:
        own = weights / np.sqrt(self.shares)[:, None]
        proxes = [part.proximal(w) for part, w in zip(self.parts, own)]
        return lambda stack: np.array([prox(M) for prox, M in zip(proxes, stack)])

    def admissible(self, theta: Array) -> Iterator[Array]:
        yield theta
        inside = np.array([_inside(part, M) for part, M in zip(self.parts, theta)])
        yield shifted(theta, diagonal(inside - theta).max(axis=0))  # This keeps fused diagonals.
        yield inside

    def nearest(self, theta: Array) -> Array:
        if self.value(theta) < np.inf:
            return theta
        return np.array([part.nearest(M) for part, M in zip(self.parts, theta)])

    def bound(self, multipliers: Multipliers, theta: Array) -> float:
        return -np.inf  # The certificate bounds each class with its own penalties.

    def conic(
        self, scaled: cp.Expression, unit: Array
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        p = self.shape[-1]
        forms = [f.conic(scaled[k * p : (k + 1) * p], unit[k]) for k, f in enumerate(self.parts)]
        total = sum(share * cost for share, (cost, _) in zip(self.shares.tolist(), forms))
        return total, [constraint for _, constraints in forms for constraint in constraints]


class SmoothClasses(Classes[SmoothPart], Smooth):
    """The parts have two derivatives."""

    def gradient(self, theta: Array) -> Array:
        return self.mass * np.array([part.gradient(M) for part, M in zip(self.parts, theta)])

    def hessian(self, theta: Array) -> Callable[[Array], Array]:
        products = [part.hessian(M) for part, M in zip(self.parts, theta)]
        return lambda change: self.mass * np.array([H(M) for H, M in zip(products, change)])


class CovarianceClasses(SmoothClasses[CovariancePart], OfCovariance):
    """The parts have a conjugate."""

    def __init__(self, parts: Sequence[CovariancePart], shares: Array) -> None:
        super().__init__(parts, shares)
        self.S = np.array([part.S for part in parts])

    def conjugate(self, Y: Array) -> tuple[float, Callable[[], Array]]:
        value = 0.0
        minimisers = []
        for part, share, own in zip(self.parts, self.shares, Y):
            least, minimiser = part.conjugate(own / share)
            if least == -np.inf:
                return least, self.start
            value += share * least
            minimisers.append(minimiser)
        return value, lambda: np.array([minimiser() for minimiser in minimisers])

    def isolating(self) -> Array:
        return self.mass * np.array([part.isolating() for part in self.parts])

    def on_variables(self, chosen: Array) -> OfCovariance:
        parts: list[Any] = [part.on_variables(chosen) for part in self.parts]
        return type(self)(parts, self.shares)

    def value_between(self, blocks: Sequence[Array]) -> float:
        return float(self.shares @ [part.value_between(blocks) for part in self.parts])


class GaussianClasses(CovarianceClasses[LogDet], Likelihood):
    """The parts are Gaussian."""

    def __init__(self, parts: Sequence[LogDet], shares: Array) -> None:
        super().__init__(parts, shares)
        self.from_rows = all(part.from_rows for part in parts)
        self.n = min((part.n for part in parts if part.n), default=None)


def summed(parts: Sequence[LossFunction], shares: Array) -> Classes:
    """Return the sum, with every capability that its parts have."""
    kinds = {LogDet: GaussianClasses, OfCovariance: CovarianceClasses, Smooth: SmoothClasses}
    kind = next((both for one, both in kinds.items() if isinstance(parts[0], one)), Classes)
    return kind(parts, shares)


def _inside(loss: LossFunction, theta: Array) -> Array:
    return next((M for M in loss.admissible(theta) if loss.value(M) < np.inf), theta)
