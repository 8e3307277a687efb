"""The Frobenius loss ½‖Θ − S‖²_F over Θ ⪰ εI."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from convexgraph.data.observations import Observations
from convexgraph.errors import listing
from convexgraph.loss_functions.distance import FLOOR, Distance, half_square
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.terms.covariance import CovarianceSample, CovarianceScoring
from convexgraph.terms.covariance_loss import CovarianceLoss
from convexgraph.terms.scoring import Score
from convexgraph.terms.term import Formula


class Frobenius(CovarianceLoss):
    """The loss ½‖Θ − S‖²_F over Θ ⪰ εI with ε = 1e-4, where Θ estimates the covariance.

    Parameters
    ----------
    X, standardize, covariance, n_samples, missing, correlation, by, class_weights
        As for `Gaussian`. The floor ε is in the units of S, so standardise tiny variances.
    """

    def _new_sample(self, **fields: Any) -> FrobeniusSample:
        sample = FrobeniusSample(**fields)
        if tiny := [sample.names[j] for j in np.flatnonzero(sample.covariance.diagonal() < FLOOR)]:
            note = (
                f"The variance of {listing(tiny)} is below the floor 1e-4 that the Frobenius loss "
                "puts on every eigenvalue. Rescale the data, or pass standardize=True."
            )
            return replace(sample, notes=(*sample.notes, note))
        return sample


@dataclass(frozen=True, eq=False, kw_only=True)
class FrobeniusSample(CovarianceSample):
    """S, as the matrix that Θ should be near."""

    saved_as = "Frobenius"

    @property
    def kind(self) -> str:
        return "covariance"

    @cached_property
    def loss_function(self) -> Distance:
        return Distance(self.covariance)

    def formula(self) -> Formula:
        latex = r"\frac{1}{2}\|\Theta - S\|_F^2"
        return Formula("½‖Θ − S‖²_F", latex, "Θ ⪰ 1e-4·I", r"\Theta \succeq 10^{-4} I")

    def scoring(self) -> FrobeniusScoring:
        return FrobeniusScoring(self)


class FrobeniusScoring(CovarianceScoring[FrobeniusSample]):
    """The distance from a held-out S, and an approximate deviance."""

    def held_out_loss(self, training: FrobeniusSample, held_out: Observations) -> Score:
        S = training.held_out_covariance(held_out)
        return lambda theta: half_square(theta - S)

    def deviance(self, theta: Array) -> float:
        """Each s_jk is about normal around θ_jk, with the variance s_jj·s_kk/n."""
        scale = linalg.outer(np.sqrt(self.sample.variances))
        return self.n * half_square((theta - self.sample.covariance) / scale)
