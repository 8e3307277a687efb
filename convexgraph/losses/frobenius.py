"""The Frobenius loss ½‖Θ − S‖²_F over Θ ⪰ εI."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from convexgraph.errors import listing
from convexgraph.loss_functions.distance import FLOOR, Distance, half_square
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.terms.covariance import CovarianceLoss, CovarianceSample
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
    """How the Frobenius loss prints, and how it scores a fit."""

    @property
    def kind(self) -> str:
        return "covariance"

    @cached_property
    def loss_function(self) -> Distance:
        return Distance(self.covariance)

    def formula(self) -> Formula:
        latex = r"\tfrac12\|\Theta - S\|_F^2"
        return Formula("½‖Θ − S‖²_F", latex, "Θ ⪰ 1e-4·I", r"\Theta \succeq 10^{-4} I")

    def scorer(self, rows: Array) -> Callable[[Array], float]:
        S = self.held_out(rows)
        return lambda theta: half_square(theta - S)

    def deviance(self, theta: Array, n: float) -> float:
        # Each s_jk is about normal around θ_jk, with variance s_jj·s_kk/n.
        scale = linalg.outer(np.sqrt(self.covariance.diagonal()))
        return n * half_square((theta - self.covariance) / scale)
