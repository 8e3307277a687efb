"""The data under the Gaussian loss."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from convexgraph.data.components import components_of
from convexgraph.errors import counted, listing
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import (
    Array,
    frozen,
    inner,
    logdet,
    regular_inverse,
    to_correlation,
)
from convexgraph.numerics.threads import blas_threads
from convexgraph.terms.covariance import CovarianceSample
from convexgraph.terms.term import Formula

DEPENDENT = 1e-6  # An eigenvalue of the correlations this small is an exact relation, rounded.


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianSample(CovarianceSample):
    """How the Gaussian loss prints, and how it scores a fit."""

    target: str
    blind: Array | None = None  # Directions, in the data's units, that the scores leave out.

    def __post_init__(self) -> None:
        self.loss_function  # noqa: B018  An S without an inverse is an error here, not at the solve.

    @property
    def kind(self) -> str:
        return self.target

    @property
    def matrix(self) -> Array:
        return self.loss_function.S

    @cached_property
    def loss_function(self) -> LogDet:
        S: Array | None = self.covariance
        if self.target == "covariance":
            with blas_threads(self.p):
                S = regular_inverse(self.covariance)
        if S is None:
            raise ValueError(
                "target='covariance' needs the inverse of S, and S is singular or indefinite. "
                "It takes more rows than variables, none a combination of others. "
                "Otherwise estimate the covariance with the Frobenius loss."
            )
        return LogDet(frozen(S), self.rows is not None, self.n_samples)

    def components(self, threshold: float) -> Array | None:
        return components_of(self.covariance, threshold) if self.target == "precision" else None

    def on_variables(self, chosen: Array) -> GaussianSample:
        return GaussianSample(
            names=tuple(self.names[j] for j in chosen),
            n_samples=self.n_samples,
            rows=None if self.rows is None else self.rows[:, chosen],
            covariance=frozen(self._block(chosen)),
            spread=self.spread[chosen],
            standardize=self.standardize,
            correlation=self.correlation,
            target=self.target,
        )

    def _block(self, chosen: Array) -> Array:
        return self.covariance[np.ix_(chosen, chosen)]

    def formula(self) -> Formula:
        text, latex = ("S", "S") if self.target == "precision" else ("S⁻¹", "S^{-1}")
        latex = rf"-\log\det\Theta + \operatorname{{tr}}({latex}\Theta)"
        return Formula(f"−log det Θ + tr({text}Θ)", latex, "Θ ≻ 0", r"\Theta \succ 0")

    def scorer(self, rows: Array) -> Callable[[Array], float]:
        S = self.held_out(rows)
        if self.target == "covariance":
            own = self.held_out(rows, own_means=True)
            if len(rows) > len(S) and (inverse := regular_inverse(own)) is not None:
                return lambda theta: inner(inverse, theta) - logdet(theta)
            # The authors' score needs that inverse. The likelihood of the rows never does.
            return lambda theta: _covariance_likelihood(S, theta)
        return lambda theta: self._likelihood(S, theta)

    def deviance(self, theta: Array, n: float) -> float:
        if self.target == "covariance":
            return n * _covariance_likelihood(self.covariance, theta)
        return n * self._likelihood(self.covariance, theta)

    def refit_deviance(self, theta: Array, n: float) -> float:
        # S⁻¹ is too large by about n/(n − p), so a sparse covariance fitted to it is too small.
        if self.target == "covariance" and (inverse := linalg.inverse(theta)) is not None:
            theta = theta * inner(self.covariance, inverse) / self.p
        return self.deviance(theta, n)

    @property
    def can_interpolate(self) -> bool:
        return self.n_samples is not None and self.n_samples <= len(self.names)

    def _likelihood(self, S: Array, theta: Array) -> float:
        """Return the loss at S, with the blind directions N integrated out.

        That takes ΘN(NᵀΘN)⁻¹NᵀΘ from Θ, and log det NᵀΘN from log det Θ.
        """
        value = inner(S, theta) - logdet(theta)
        if self.blind is None or value == np.inf:
            return value
        N = self.blind / self.spread[:, None]
        across = theta @ N
        within = linalg.sym(N.T @ across)
        return value + logdet(within) - np.linalg.solve(within, across.T @ S @ across).trace()

    def for_scoring(self) -> tuple[Self, list[str]]:
        """Find the directions in which S shows no variance, though there are rows enough.

        The likelihood rises without end as a fit's variance shrinks there, in held-out rows too,
        so the weakest strength would always win. An eigenvalue of −e shows errors of that size
        in S, and then no eigenvalue up to +e can be told from zero either.
        """
        if self.target == "covariance" or (self.can_interpolate and self.rows is not None):
            return self, []
        R = to_correlation(self.covariance)
        p = len(self.names)
        with blas_threads(p):
            if not self.repaired and linalg.cholesky(linalg.shifted(R, -DEPENDENT)) is not None:
                return self, []
            values, vectors = linalg.eigh(R)
        noise = -min(values[0], self.repaired)
        if self.can_interpolate and noise <= DEPENDENT:
            return self, []
        flat = vectors[:, : min(np.count_nonzero(values <= max(noise, DEPENDENT)), p - 1)]
        units = np.sqrt(self.covariance.diagonal()) * self.spread
        scoring = replace(self, blind=flat * units[:, None])
        left_out = f"The scores leave out {counted(flat.shape[1], 'direction')}"
        if self.repaired:
            return scoring, [f"{left_out} in which the repaired S says next to nothing."]
        if noise > DEPENDENT:
            return scoring, [
                f"S is indefinite (its correlations have the eigenvalue {-noise:.3g}), so weak "
                f"strengths have no minimum. {left_out} that would reward a fit for nearing that "
                "edge. Better, repair S by raising its negative eigenvalues to zero."
            ]
        shares = (flat * flat).sum(axis=1)
        involved = listing(self.names[j] for j in np.flatnonzero(shares > DEPENDENT))
        return scoring, [
            f"The columns {involved} are linearly dependent, as log-ratios, shares or copies are, "
            f"so S is singular. {left_out} in which the data does not vary. The dependence itself "
            "can show as edges among those columns."
        ]


def _covariance_likelihood(S: Array, sigma: Array) -> float:
    inverse = linalg.inverse(sigma)
    return np.inf if inverse is None else inner(S, inverse) + logdet(sigma)
