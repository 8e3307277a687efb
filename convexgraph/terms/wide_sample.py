"""The Gaussian loss's sample on so many variables that it keeps the rows, and does not form S."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from convexgraph.data.adjustment import Adjustment, adjusted
from convexgraph.data.moments import require_variation
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.loss_functions.wide import WideLogDet
from convexgraph.numerics.linalg import Array, inner
from convexgraph.terms.covariance import require_moderate
from convexgraph.terms.gaussian_sample import GaussianSample
from convexgraph.terms.scoring import Score, Scoring

WIDE = 4000  # Variables. Up to here S takes 128 MB, and is kept.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WideSample(GaussianSample):
    """Complete rows, under Pearson's covariance. `covariance` is formed only on first use."""

    observations: Observations
    covariance: Array = field(
        init=False, default=cast(Any, cached_property(lambda self: self.loss_function.S))
    )
    own_adjustment: Adjustment
    own_variances: Array
    only_quick: bool = False  # Whether it refuses components that are too slow for many fits.

    is_slow = True

    @property
    def variances(self) -> Array:
        return self.own_variances

    @property
    def adjustment(self) -> Adjustment:
        return self.own_adjustment

    @cached_property
    def loss_function(self) -> WideLogDet:
        return WideLogDet(self.adjustment.residuals, self.spread, self.variances, self.only_quick)

    def quick_strengths(self) -> tuple[float, float]:
        return self.loss_function.quick_thresholds()

    def for_many_fits(self) -> Self:
        return replace(self, only_quick=True)

    def on(self, observations: Observations) -> Self:
        return replace(self, **_moments(observations, self.names, self.standardize))

    def scoring(self) -> WideScoring:
        return WideScoring(self)

    def saved(self) -> tuple[Array, dict[str, Any]]:
        return self.adjustment.residuals, {"standardize": self.standardize}


class WideScoring(Scoring[WideSample]):
    """The Gaussian likelihood of a sparse Θ, from the rows themselves."""

    def held_out_loss(self, training: WideSample, held_out: Observations) -> Score:
        return partial(_loss, training, training.adjustment.of_new(held_out))

    def deviance(self, theta: Array | sparse.sparray) -> float:
        return self.n * _loss(self.sample, self.sample.adjustment.residuals, theta)


def _loss(training: WideSample, rows: Array, theta: Array | sparse.sparray) -> float:
    columns = np.ascontiguousarray(training.loss_function.columns(rows))
    theta = sparse.csr_array(theta)
    return inner(columns, theta @ columns) - _logdet(theta)


def wide_sample(
    observations: Observations, names: Names, standardize: bool, **fields: Any
) -> WideSample:
    """Check the rows, and keep them."""
    moments = _moments(observations, names, standardize)
    return WideSample(**moments, **fields, names=names, standardize=standardize)


def _moments(observations: Observations, names: Names, standardize: bool) -> dict[str, Any]:
    require_variation(observations.rows, names)
    with np.errstate(over="ignore", invalid="ignore"):
        adjustment = adjusted(observations, names)
        variances = adjustment.residuals.var(axis=0)
    require_moderate(variances, names)
    ones = np.ones(len(names))
    return {
        "observations": observations,
        "own_adjustment": adjustment,
        "n_samples": round(adjustment.size),
        "spread": np.sqrt(variances) if standardize else ones,
        "own_variances": ones if standardize else variances,
    }


def _logdet(theta: sparse.csr_array) -> float:
    import qdldl

    try:
        pivots = qdldl.Solver(sparse.csc_matrix(theta)).factors()[1]
    except RuntimeError:  # A pivot is zero.
        return -np.inf
    return float(np.log(pivots).sum()) if pivots.min() > 0 else -np.inf
