"""The covariance matrix S, for the losses that see the data only through it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from convexgraph.data import estimation
from convexgraph.data.adjustment import Adjustment
from convexgraph.data.estimation import Estimate, Method
from convexgraph.data.held_out import held_out_covariance
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.data.tables import as_symmetric
from convexgraph.data.weak_pairs import steadied_efficiency
from convexgraph.loss_functions.wide import MATRICES
from convexgraph.numerics.linalg import Array, frozen, outer, to_correlation
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.terms.sample import TOO_WIDE, Sample
from convexgraph.terms.scoring import Scoring

# Beyond these variances, the squares of squares underflow or overflow.
LEAST_VARIANCE = 1e-100
LARGEST_VARIANCE = 1e100
UNEVEN = 100  # From this ratio of two variances, a penalty treats their variables very differently.
RANK_EFFICIENCY = 3 / np.pi  # The share of a normal variable's variance that its ranks reveal.


@dataclass(frozen=True, eq=False, kw_only=True)
class CovarianceSample(Sample):
    """S, how it was estimated, and how to estimate it again from other rows."""

    covariance: Array
    spread: Array  # What each variable was divided by.
    standardize: bool = False
    method: Method = Method()
    estimate: Estimate | None = None  # There is none where the user gave only S.

    @property
    def adjustment(self) -> Adjustment | None:
        return None if self.estimate is None else self.estimate.adjustment

    @property
    def repaired(self) -> float:
        """The negative eigenvalue that the estimate had before its repair, or zero."""
        return 0.0 if self.estimate is None else self.estimate.repaired

    @property
    def assumed(self) -> Method | None:
        return self.method

    @property
    def matrix(self) -> Array:
        return self.covariance

    @property
    def variances(self) -> Array:
        """S's diagonal."""
        return self.covariance.diagonal()

    @cached_property
    def summary(self) -> str:
        correlation = self.method.correlation
        if correlation == "robust":
            kind = "correlation" if self.standardize else "covariance"
            return f"{super().summary}; S is the robust {kind} matrix"
        if correlation != "pearson":
            return f"{super().summary}; S is the {correlation.title()} correlation"
        if self.standardize:
            return f"{super().summary}; S is the correlation matrix"
        return super().summary

    @cached_property
    def penalty_notes(self) -> tuple[str, ...]:
        variances = self.variances
        low = variances.argmin()
        high = variances.argmax()
        if variances[high] < UNEVEN * variances[low]:
            return ()
        return (
            f"The variance of {self.names[high]!r} is {variances[high] / variances[low]:.2g} times "
            f"that of {self.names[low]!r}, so the penalties treat them very differently. Unless "
            "that is meant, pass standardize=True.",
        )

    def on(self, observations: Observations) -> Self:
        fields = estimated(observations, self.names, self.standardize, self.method, resampled=True)
        return replace(self, **fields)

    def in_units(self, spread: Array) -> Self:
        """Return the sample with each variable divided by this spread, in place of its own."""
        covariance = frozen(self.covariance * outer(self.spread / spread))
        return replace(self, covariance=covariance, spread=spread)

    def saved(self) -> tuple[Array, dict[str, Any]]:
        return self.covariance, {}

    @classmethod
    def loaded(cls, data: Array, record: Mapping[str, Any], names: Names, **more: Any) -> Sample:
        fields = scaled(as_symmetric(data, "covariance")[0], names, standardize=False)
        return cls(names=names, n_samples=record["n_samples"], **fields, **more)

    def held_out_covariance(self, held_out: Observations, own_means: bool = False) -> Array:
        """Return the covariance of new rows in this sample's units, about its means or their own.

        A pair that no new row shares keeps this sample's entry.
        """
        assert self.estimate is not None
        S = held_out_covariance(self.estimate, self.method, held_out, own_means)
        if self.method.correlation in ("pearson", "robust"):
            S = S / outer(self.spread)
        return np.where(np.isnan(S), self.covariance, S)


S = TypeVar("S", bound=CovarianceSample)


class CovarianceScoring(Scoring[S]):
    """Ranks and ratings carry less information than measurements, whatever the loss."""

    @cached_property
    def efficiency(self) -> Array:
        sample = self.sample
        method = sample.method
        if method.ordinal is not None and sample.observations is not None:
            return steadied_efficiency(sample.observations.rows, method.ordinal)
        if sample.estimate is not None and sample.estimate.robust is not None:
            # A pair's rows are worth the product of its two variables' shares.
            return np.full(sample.p, np.sqrt(sample.estimate.robust.efficiency))
        return np.full(sample.p, 1.0 if method.correlation == "pearson" else RANK_EFFICIENCY)


def estimated(
    observations: Observations,
    names: Names,
    standardize: bool,
    method: Method,
    resampled: bool = False,
) -> dict[str, Any]:
    """Estimate S, and return the fields of a sample that follow from the observations."""
    p = len(names)
    require_memory(MATRICES * p * p, f"A model of {p:,} variables", TOO_WIDE)
    with blas_threads(p), np.errstate(over="ignore", invalid="ignore"):
        estimate = estimation.estimate(observations, names, method, resampled)
    fields = scaled(estimate.covariance, names, standardize)
    return fields | {
        "observations": observations,
        "n_samples": round(estimate.adjustment.size),
        "notes": estimate.notes,
        "estimate": estimate,
    }


def scaled(S: Array, names: Names, standardize: bool) -> dict[str, Any]:
    """Return the fields `covariance` and `spread` of a sample."""
    require_moderate(S.diagonal(), names)
    if standardize:
        return {"covariance": frozen(to_correlation(S)), "spread": np.sqrt(S.diagonal())}
    return {"covariance": frozen(S), "spread": np.ones(len(S))}


def require_moderate(variances: Array, names: Names) -> None:
    """Refuse a variance that is not positive, or that would overflow."""
    for name, variance in zip(names, variances):
        if not LEAST_VARIANCE < variance < LARGEST_VARIANCE:
            remedy = "Rescale it." if variance > 0 else "A variance must be positive."
            raise ValueError(f"S's diagonal entry ({name!r}, {name!r}) is {variance:g}. {remedy}")
