"""What the losses that see the data only through a covariance matrix S have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of, whole_number
from convexgraph.data import moments
from convexgraph.data.classes import Division, covariance_notes, divided, in_class, same_columns
from convexgraph.data.names import Names, aligned, labelled, unique_names
from convexgraph.data.polychoric import ordinal_columns, polychoric
from convexgraph.data.tables import as_symmetric, as_table, complete_rows, filled_rows, with_ranks
from convexgraph.data.weak_pairs import shared_rows, steadied_efficiency
from convexgraph.errors import listing, warn
from convexgraph.numerics.linalg import Array, frozen, outer, to_correlation
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.terms.joint import CLASS_WEIGHTS, by_class, joined
from convexgraph.terms.loss import Loss
from convexgraph.terms.sample import TOO_WIDE, Sample

MATRICES = 7  # The p×p matrices that the leanest solver needs.
VARIANCES = (1e-100, 1e100)  # Beyond these, squares of squares overflow.
UNEVEN = 100  # From this ratio of two variances, a penalty treats their variables very differently.
RANK_EFFICIENCY = 3 / np.pi  # Of a normal variable's variance, what its ranks reveal.


@dataclass(frozen=True, eq=False, kw_only=True)
class CovarianceSample(Sample):
    """S, how it was estimated, and how to estimate it again from other rows."""

    covariance: Array
    spread: Array  # What each variable was divided by.
    standardize: bool
    correlation: str
    repaired: float = 0.0  # The negative eigenvalue that the estimate had.
    ordinal: Array | None = None  # Under polychoric correlations, the columns that are so.

    @property
    def matrix(self) -> Array:
        return self.covariance

    @property
    def summary(self) -> str:
        if self.correlation != "pearson":
            return f"{super().summary}; S is the {self.correlation.title()} correlation"
        if self.standardize:
            return f"{super().summary}; S is the correlation matrix"
        return super().summary

    def on_rows(self, rows: Array) -> Self:
        fields = _observed(
            rows, self.names, self.standardize, self.correlation, self.ordinal, resampled=True
        )
        return replace(self, **fields)

    @property
    def variances(self) -> Array:
        """S's diagonal."""
        return self.covariance.diagonal()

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

    @cached_property
    def efficiency(self) -> Array:
        if self.ordinal is not None and self.rows is not None:
            return steadied_efficiency(self.rows, self.ordinal)
        return np.full(self.p, 1.0 if self.correlation == "pearson" else RANK_EFFICIENCY)

    def held_out(self, rows: Array, own_means: bool = False) -> Array:
        """Return the covariance of new rows in this loss's units, about its means or theirs."""
        assert self.rows is not None
        if self.ordinal is not None:
            S = _jackknifed(self.rows, rows, self.ordinal)
            return np.where(np.isnan(S), self.covariance, S)
        if self.correlation == "pearson":
            centred = rows - np.nanmean(self.rows, axis=0)
        else:
            centred = _normal_scores(rows, self.rows)
        seen = (~np.isnan(centred)).astype(float)
        centred = np.nan_to_num(centred)
        if own_means:
            centred -= seen * centred.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        shared = seen.T @ seen
        S = centred.T @ centred / np.maximum(shared, 1) / outer(self.spread)
        return np.where(shared > 0, S, self.covariance)


class CovarianceLoss(Loss):
    """A loss on the data X, or on its covariance matrix."""

    def __init__(
        self,
        X: Any = None,
        standardize: bool = False,
        *,
        covariance: Any = None,
        n_samples: int | None = None,
        missing: str = "error",
        correlation: str = "pearson",
        by: Any = None,
        class_weights: str = "size",
    ) -> None:
        if (X is None) == (covariance is None):
            raise TypeError(f"{type(self).__name__} takes either the data X or covariance=S.")
        self.standardize = bool(one_of(standardize, (False, True), "standardize"))
        self.missing = one_of(missing, ("error", "drop", "pairwise"), "missing")
        self.correlation = one_of(correlation, moments.CORRELATIONS, "correlation")
        self.class_weights = one_of(class_weights, CLASS_WEIGHTS, "class_weights")
        sample: Sample
        if X is not None and n_samples is not None:
            raise ValueError("n_samples goes with covariance=. With X it is the number of rows.")
        if X is not None:
            sample = self._from_data(X, by)
        elif (self.missing, self.correlation) != ("error", "pearson"):
            raise ValueError("missing= and correlation= need the data X, not covariance=.")
        elif by is not None:
            raise ValueError("by= needs the data X. Give covariance= a dict, from class to matrix.")
        elif isinstance(covariance, Mapping):
            sample = self._from_matrices(covariance, n_samples)
        else:
            sample = self._from_matrix(covariance, n_samples)
        self._adopt(sample)

    @property
    def covariance(self) -> Any:
        """S, or a dict of each class's."""
        sample: Any = self._sample
        if self.classes is None:
            return sample.covariance
        return {name: part.covariance for name, part in zip(self.classes, sample.parts)}

    @abstractmethod
    def _new_sample(self, **fields: Any) -> CovarianceSample:
        """Return this loss's kind of sample."""

    def _wide_sample(self, rows: Array, names: Names, **fields: Any) -> Sample | None:
        """Return a sample that does not form S, if the loss has one and the data calls for it."""
        return None

    def _one(self, **fields: Any) -> CovarianceSample:
        return self._new_sample(
            **fields, standardize=self.standardize, correlation=self.correlation
        )

    def _from_matrix(self, covariance: Any, n_samples: int | None) -> CovarianceSample:
        S, names = as_symmetric(covariance, "covariance")
        n = None if n_samples is None else whole_number(n_samples, "n_samples")
        return self._one(names=names, n_samples=n, **_scaled(S, names, self.standardize))

    def _from_matrices(self, matrices: Mapping[Hashable, Any], n_samples: Any) -> Sample:
        classes = unique_names(matrices, "covariance")
        parts = []
        if isinstance(n_samples, Mapping | pd.Series):
            counts = [n_samples.get(name) for name in matrices]
        else:
            counts = list(n_samples) if np.ndim(n_samples) else [n_samples] * len(classes)
        if len(counts) != len(classes) or (n_samples is not None and None in counts):
            raise ValueError(f"n_samples needs a number for each class: {listing(classes)}.")
        order = tuple(same_columns(matrices, "covariance")[0].columns)
        for name, matrix, count in zip(classes, matrices.values(), counts):
            with in_class(name):
                S = aligned(labelled(*as_symmetric(matrix, "covariance")), order, "covariance")
                parts.append(self._from_matrix(labelled(S, order), count))
        return joined(classes, parts, self.class_weights)

    def _from_data(self, X: Any, by: Any) -> Sample:
        table, division = divided(X, by)
        doubts = covariance_notes(X, table, division)
        try:
            return self._from_table(table, division, doubts)
        except ValueError:
            for doubt in doubts:  # It is the likely cause of the error.
                warn(doubt)
            raise

    def _from_table(self, X: Any, division: Division | None, doubts: list[str]) -> Sample:
        advice = "Fill them in, or choose missing='drop' or missing='pairwise'."
        has_levels = self.correlation == "polychoric"
        table = with_ranks(X) if has_levels else X
        rows, names = as_table(table, gaps=advice if self.missing == "error" else None)
        kept, dropped = filled_rows(rows) if self.missing == "pairwise" else complete_rows(rows)
        rows = rows[kept] if dropped else rows
        notes = (*doubts, *dropped)
        ordinal = ordinal_columns(rows) if has_levels else None
        origin: dict[str, Any] = {
            "kept": kept,
            "index": X.index if isinstance(X, pd.DataFrame) else None,
            "readings": () if ordinal is None else (_ordinal_note(names, ordinal),),
        }

        def observe(own: Array, earlier: Sequence[str] = (), **more: Any) -> Sample:
            fields = _observed(own, names, self.standardize, self.correlation, ordinal)
            fields["notes"] = (*earlier, *fields["notes"])
            return self._one(**fields, names=names, ordinal=ordinal, **more)

        if division is not None:
            return by_class(rows, division, observe, self.class_weights, notes=notes, **origin)
        wide = self._wide_sample(rows, names, notes=notes, **origin)
        return wide or observe(rows, notes, **origin)


def _ordinal_note(names: Names, ordinal: Array) -> str:
    if ordinal.all():
        return f"All {len(names)} columns were taken as ordinal."
    taken, others = ([n for n, flag in zip(names, marks) if flag] for marks in (ordinal, ~ordinal))
    if not taken:
        return "No column was taken as ordinal, since each has over 10 values or none that repeats."
    return f"Taken as ordinal: {listing(taken, 30)}. Taken as continuous: {listing(others, 30)}."


def _jackknifed(train: Array, test: Array, ordinal: Array) -> Array:
    """Return the polychoric correlations that the test rows add to the training rows'.

    A few rows have no estimate of their own, but they do have this share in a larger one.
    """
    before = shared_rows(train)
    added = shared_rows(test)
    R = polychoric(train, ordinal)
    change = polychoric(np.vstack([train, test]), ordinal) - R
    return R + change * (before + added) / np.maximum(added, 1)


def _observed(
    rows: Array,
    names: Names,
    standardize: bool,
    correlation: str,
    ordinal: Array | None,
    resampled: bool = False,
) -> dict[str, Any]:
    """Return the fields of a sample that follow from its rows."""
    moments.require_variation(rows, names)
    p = len(names)
    require_memory(MATRICES * p * p, f"A model of {p:,} variables", TOO_WIDE)
    with blas_threads(p), np.errstate(over="ignore", invalid="ignore"):
        estimate = moments.estimate(rows, names, correlation, ordinal, resampled)
    return {
        "rows": frozen(rows),
        "n_samples": len(rows),
        "notes": estimate.notes,
        "repaired": estimate.repaired,
        **_scaled(estimate.covariance, names, standardize),
    }


def require_moderate(variances: Array, names: Names) -> None:
    """Refuse a variance that is not positive, or that would overflow."""
    for name, variance in zip(names, variances):
        if not VARIANCES[0] < variance < VARIANCES[1]:
            remedy = "Rescale it." if variance > 0 else "A variance must be positive."
            raise ValueError(f"S's diagonal entry ({name!r}, {name!r}) is {variance:g}. {remedy}")


def _scaled(S: Array, names: Names, standardize: bool) -> dict[str, Array]:
    require_moderate(S.diagonal(), names)
    if standardize:
        return {"covariance": frozen(to_correlation(S)), "spread": np.sqrt(S.diagonal())}
    return {"covariance": frozen(S), "spread": np.ones(len(S))}


def _normal_scores(rows: Array, reference: Array) -> Array:
    """Map each value to the normal quantile of its rank among the reference rows."""
    from scipy.special import ndtri

    scores = np.empty_like(rows)
    for j, column in enumerate(reference.T):
        known = np.sort(column[~np.isnan(column)])
        rank = np.searchsorted(known, rows[:, j]) + np.searchsorted(known, rows[:, j], "right")
        scores[:, j] = ndtri((rank + 1) / (2 * len(known) + 2))
    return np.where(np.isnan(rows), np.nan, scores)
