"""The Gaussian loss's sample, and how it scores a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.errors import counted, listing
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.elimination import covariance_from, pair_information
from convexgraph.numerics.linalg import Array, frozen, inner, logdet, regular_inverse
from convexgraph.numerics.threads import blas_threads
from convexgraph.terms.covariance import CovarianceSample, CovarianceScoring
from convexgraph.terms.sample import Sample
from convexgraph.terms.scoring import Score, Scoring
from convexgraph.terms.term import Formula

MOST_PARAMETERS = 1500  # With more, the inverse of their information takes longer than the path.
DEPENDENT = 1e-6  # An eigenvalue of the correlations this small is an exact relation, rounded.


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianSample(CovarianceSample):
    """S for a precision matrix, or S⁻¹ where the target is a covariance matrix."""

    target: str = "precision"

    saved_as = "Gaussian"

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
        return LogDet(frozen(S), self.observations is not None, self.n_samples)

    def formula(self) -> Formula:
        text, latex = ("S", "S") if self.target == "precision" else ("S⁻¹", "S^{-1}")
        latex = rf"-\log\det\Theta + \operatorname{{tr}}({latex}\Theta)"
        return Formula(f"−log det Θ + tr({text}Θ)", latex, "Θ ≻ 0", r"\Theta \succ 0")

    def scoring(self) -> Scoring:
        return (
            PrecisionScoring(self) if self.target == "precision" else CovarianceTargetScoring(self)
        )

    @classmethod
    def loaded(cls, data: Array, record: Mapping[str, Any], names: Names, **more: Any) -> Sample:
        if "standardize" in record:  # Wide data saves its rows, in place of S.
            from convexgraph.terms.wide_sample import wide_sample

            return wide_sample(Observations(frozen(data)), names, bool(record["standardize"]))
        return super().loaded(data, record, names, target=record["kind"])


class GaussianScoring(CovarianceScoring[GaussianSample]):
    """What the scores of both targets share."""

    @property
    def has_cliff(self) -> bool:
        return self.sample.n_samples is not None and self.sample.n_samples <= self.sample.p


class PrecisionScoring(GaussianScoring):
    """The Gaussian likelihood of a precision matrix."""

    blind: Array | None = None  # Directions, in the data's units, that the scores leave out.

    def held_out_loss(self, training: GaussianSample, held_out: Observations) -> Score:
        S = training.held_out_covariance(held_out)
        return lambda theta: self._loss(S, theta, training.spread)

    def deviance(self, theta: Array) -> float:
        return self.n * self._loss(self.sample.covariance, theta, self.sample.spread)

    def covariance_of(self, theta: Array, j: Array, k: Array) -> Array | None:
        every = np.arange(len(theta))
        W = linalg.inverse(theta) if len(j) + len(every) <= MOST_PARAMETERS else None
        if W is None:
            return None
        information = pair_information(W, np.append(j, every), np.append(k, every))
        covariance = covariance_from(information)
        return None if covariance is None else covariance[: len(j), : len(j)]

    def residuals(self, theta: Array) -> Array | None:
        """Return the correlations that a Newton step towards S⁻¹ would add to the partial ones."""
        seen = theta
        if self.blind is not None:  # S is wrong in those directions, and edges would chase them.
            N = self.blind / self.sample.spread[:, None]
            across = theta @ N
            seen = theta - across @ np.linalg.solve(N.T @ across, across.T)
        left = linalg.sym(seen @ self.sample.covariance @ seen - seen)
        return left / linalg.outer(np.sqrt(theta.diagonal()))

    def _loss(self, S: Array, theta: Array, spread: Array) -> float:
        """Return the loss at S, with the blind directions N integrated out.

        That takes ΘN(NᵀΘN)⁻¹NᵀΘ from Θ, and log det NᵀΘN from log det Θ.
        """
        value = inner(S, theta) - logdet(theta)
        if self.blind is None or value == np.inf:
            return value
        N = self.blind / spread[:, None]
        across = theta @ N
        within = linalg.sym(N.T @ across)
        return value + logdet(within) - np.linalg.solve(within, across.T @ S @ across).trace()

    def bounded(self) -> Self:
        """Leave out the directions in which S shows no variance, though there are rows enough.

        The likelihood rises without end as a fit's variance shrinks there, in held-out rows too,
        so the weakest strength would always win. An eigenvalue of −e shows errors of that size
        in S, and then no eigenvalue up to +e can be told from zero either.
        """
        sample = self.sample
        if self.has_cliff and sample.observations is not None:
            return self
        R = linalg.to_correlation(sample.covariance)
        with blas_threads(sample.p):
            is_regular = linalg.cholesky(linalg.shifted(R, -DEPENDENT)) is not None
            if is_regular and not sample.repaired:
                return self
            values, vectors = linalg.eigh(R)
        noise = -min(values[0], sample.repaired)
        if self.has_cliff and noise <= DEPENDENT:
            return self
        count = min(np.count_nonzero(values <= max(noise, DEPENDENT)), sample.p - 1)
        flat = vectors[:, :count]
        scoring = type(self)(sample)
        scoring.blind = flat * (np.sqrt(sample.variances) * sample.spread)[:, None]
        scoring.notes = (_blind_note(sample, flat, noise),)
        return scoring


class CovarianceTargetScoring(GaussianScoring):
    """The Gaussian likelihood of a covariance matrix."""

    def held_out_loss(self, training: GaussianSample, held_out: Observations) -> Score:
        """The authors' score needs the inverse of the rows' own covariance, if there is one."""
        if len(held_out) > training.p:
            inverse = regular_inverse(training.held_out_covariance(held_out, own_means=True))
            if inverse is not None:
                return lambda theta: inner(inverse, theta) - logdet(theta)
        S = training.held_out_covariance(held_out)
        return lambda theta: _covariance_likelihood(S, theta)

    def deviance(self, theta: Array) -> float:
        return self.n * _covariance_likelihood(self.sample.covariance, theta)

    def refit_deviance(self, theta: Array) -> float:
        """S⁻¹ is too large by about n/(n − p), so a refit is too small, and is scaled up first."""
        if (inverse := linalg.inverse(theta)) is not None:
            theta = theta * inner(self.sample.covariance, inverse) / self.sample.p
        return self.deviance(theta)


def _blind_note(sample: GaussianSample, flat: Array, noise: float) -> str:
    left_out = f"The scores leave out {counted(flat.shape[1], 'direction')}"
    if sample.repaired:
        return f"{left_out} in which the repaired S says next to nothing."
    if noise > DEPENDENT:
        return (
            f"S is indefinite (its correlations have the eigenvalue {-noise:.3g}), so weak "
            f"strengths have no minimum. {left_out} that would reward a fit for nearing that "
            "edge. Better, repair S by raising its negative eigenvalues to zero."
        )
    shares = (flat * flat).sum(axis=1)
    involved = listing(sample.names[j] for j in np.flatnonzero(shares > DEPENDENT))
    return (
        f"The columns {involved} are linearly dependent, as log-ratios, shares or copies are, "
        f"so S is singular. {left_out} in which the data does not vary. The dependence itself "
        "can show as edges among those columns."
    )


def _covariance_likelihood(S: Array, sigma: Array) -> float:
    inverse = linalg.inverse(sigma)
    return np.inf if inverse is None else inner(S, inverse) + logdet(sigma)
