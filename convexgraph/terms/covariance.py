"""The covariance matrix S, for the losses that see the data only through it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from convexgraph.data import moments
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.data.polychoric import polychoric
from convexgraph.data.tables import as_symmetric
from convexgraph.data.weak_pairs import shared_rows, steadied_efficiency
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
    correlation: str = "pearson"
    repaired: float = 0.0  # The negative eigenvalue that the estimate had before its repair.
    ordinal: Array | None = None  # Under polychoric correlations, marks the ordinal columns.

    @property
    def matrix(self) -> Array:
        return self.covariance

    @property
    def variances(self) -> Array:
        """S's diagonal."""
        return self.covariance.diagonal()

    @cached_property
    def summary(self) -> str:
        if self.correlation != "pearson":
            return f"{super().summary}; S is the {self.correlation.title()} correlation"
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
        method = self.standardize, self.correlation, self.ordinal
        return replace(self, **estimated(observations, self.names, *method, resampled=True))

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
        assert self.observations is not None
        train = self.observations.rows
        if self.ordinal is not None:
            S = _jackknifed(train, held_out.rows, self.ordinal)
            return np.where(np.isnan(S), self.covariance, S)
        if self.correlation == "pearson":
            centred = held_out.rows - np.nanmean(train, axis=0)
        else:
            centred = _normal_scores(held_out.rows, train)
        seen = (~np.isnan(centred)).astype(float)
        centred = np.nan_to_num(centred)
        if own_means:
            centred -= seen * centred.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        shared = seen.T @ seen
        S = centred.T @ centred / np.maximum(shared, 1) / outer(self.spread)
        return np.where(shared > 0, S, self.covariance)


S = TypeVar("S", bound=CovarianceSample)


class CovarianceScoring(Scoring[S]):
    """Ranks and ratings carry less information than measurements, whatever the loss."""

    @cached_property
    def efficiency(self) -> Array:
        sample = self.sample
        if sample.ordinal is not None and sample.observations is not None:
            return steadied_efficiency(sample.observations.rows, sample.ordinal)
        return np.full(sample.p, 1.0 if sample.correlation == "pearson" else RANK_EFFICIENCY)


def estimated(
    observations: Observations,
    names: Names,
    standardize: bool,
    correlation: str,
    ordinal: Array | None,
    resampled: bool = False,
) -> dict[str, Any]:
    """Estimate S, and return the fields of a sample that follow from the observations."""
    moments.require_variation(observations.rows, names)
    p = len(names)
    require_memory(MATRICES * p * p, f"A model of {p:,} variables", TOO_WIDE)
    with blas_threads(p), np.errstate(over="ignore", invalid="ignore"):
        estimate = moments.estimate(observations.rows, names, correlation, ordinal, resampled)
    return {
        "observations": observations,
        "n_samples": len(observations),
        "notes": estimate.notes,
        "repaired": estimate.repaired,
        **scaled(estimate.covariance, names, standardize),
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


def _jackknifed(train: Array, test: Array, ordinal: Array) -> Array:
    """Return the polychoric correlations of a few test rows, by the jackknife.

    So few rows have no estimate of their own. But they change the estimate when they are added to
    the training rows, and that change, divided by their share of all the rows, stands for theirs.
    """
    before = shared_rows(train)
    added = shared_rows(test)
    R = polychoric(train, ordinal)
    change = polychoric(np.vstack([train, test]), ordinal) - R
    return R + change * (before + added) / np.maximum(added, 1)


def _normal_scores(rows: Array, reference: Array) -> Array:
    """Map each value to the normal quantile of its rank among the reference rows."""
    from scipy.special import ndtri

    scores = np.empty_like(rows)
    for j, column in enumerate(reference.T):
        known = np.sort(column[~np.isnan(column)])
        rank = np.searchsorted(known, rows[:, j]) + np.searchsorted(known, rows[:, j], "right")
        scores[:, j] = ndtri((rank + 1) / (2 * len(known) + 2))
    return np.where(np.isnan(rows), np.nan, scores)
