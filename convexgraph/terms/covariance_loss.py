"""The arguments that the losses on a covariance matrix share: from X or S to a sample."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of, whole_number
from convexgraph.data import moments
from convexgraph.data.classes import (
    Division,
    covariance_notes,
    divided,
    in_class,
    observed,
    same_columns,
)
from convexgraph.data.names import Names, aligned, labelled, unique_names
from convexgraph.data.observations import Observations
from convexgraph.data.polychoric import ordinal_columns
from convexgraph.data.tables import as_symmetric, as_table, complete_rows, filled_rows, with_ranks
from convexgraph.errors import listing, warn
from convexgraph.numerics.linalg import Array
from convexgraph.terms.covariance import CovarianceSample, estimated, scaled
from convexgraph.terms.joint import CLASS_WEIGHTS, by_class, joined
from convexgraph.terms.loss import Loss
from convexgraph.terms.sample import Sample


class CovarianceLoss(Loss):
    """A loss on the data X, or on its covariance matrix."""

    _ways_with_missing_values = "missing='drop' or missing='pairwise'"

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
        return {name: own.covariance for name, own in zip(self.classes, sample.samples)}

    @abstractmethod
    def _new_sample(self, **fields: Any) -> CovarianceSample:
        """Return this loss's kind of sample."""

    def _wide_sample(
        self, observations: Observations, names: Names, **fields: Any
    ) -> Sample | None:
        """Return a sample that does not form S, if the loss has one and the data calls for it."""
        return None

    def _extras(self, table: Any, division: Division | None) -> dict[str, Array]:
        """Return the further values that the loss has for each row of the table."""
        return {}

    def _sample_with(self, **fields: Any) -> CovarianceSample:
        return self._new_sample(
            **fields, standardize=self.standardize, correlation=self.correlation
        )

    def _from_matrix(self, covariance: Any, n_samples: int | None) -> CovarianceSample:
        S, names = as_symmetric(covariance, "covariance")
        n = None if n_samples is None else whole_number(n_samples, "n_samples")
        return self._sample_with(names=names, n_samples=n, **scaled(S, names, self.standardize))

    def _from_matrices(self, matrices: Mapping[Hashable, Any], n_samples: Any) -> Sample:
        classes = unique_names(matrices, "covariance")
        samples = []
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
                samples.append(self._from_matrix(labelled(S, order), count))
        return joined(classes, samples, self.class_weights)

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
        advice = f"Fill them in, or choose {self._ways_with_missing_values}."
        has_levels = self.correlation == "polychoric"
        table = with_ranks(X) if has_levels else X
        rows, names = as_table(table, missing_advice=advice if self.missing == "error" else None)
        extras = self._extras(X, division)
        lacking = _lacking_extras(extras, advice if self.missing == "error" else None, len(rows))
        if self.missing == "pairwise":
            kept, dropped = filled_rows(rows)
        else:
            kept, dropped = complete_rows(rows, lacking)
        observations = observed(X, rows, kept, division, extras)
        notes = (*doubts, *dropped)
        ordinal = ordinal_columns(observations.rows) if has_levels else None
        readings = () if ordinal is None else (_ordinal_note(names, ordinal),)

        def sample_of(own: Observations, earlier: Sequence[str] = (), **more: Any) -> Sample:
            fields = estimated(own, names, self.standardize, self.correlation, ordinal)
            fields["notes"] = (*earlier, *fields["notes"])
            return self._sample_with(**fields, names=names, ordinal=ordinal, **more)

        if division is not None:
            classes = division.classes
            return by_class(
                observations, classes, sample_of, self.class_weights, notes=notes, readings=readings
            )
        wide = self._wide_sample(observations, names, notes=notes)
        return wide or sample_of(observations, notes, readings=readings)


def _lacking_extras(extras: Mapping[str, Array], advice: str | None, n: int) -> Array:
    """Mark the rows that lack one of their further values. With `advice`, refuse them instead."""
    lacking = np.zeros(n, dtype=bool)
    for name, values in extras.items():
        lacking |= pd.isna(values).reshape(n, -1).any(axis=1)
        if advice and lacking.any():
            rows = listing(np.flatnonzero(lacking).tolist())
            raise ValueError(f"per_row[{name!r}] has missing values at position {rows}. {advice}")
    return lacking


def _ordinal_note(names: Names, ordinal: Array) -> str:
    if ordinal.all():
        return f"All {len(names)} columns were taken as ordinal."
    taken = [names[j] for j in np.flatnonzero(ordinal)]
    others = [names[j] for j in np.flatnonzero(~ordinal)]
    if not taken:
        return "No column was taken as ordinal, since each has over 10 values or none that repeats."
    return f"Taken as ordinal: {listing(taken, 30)}. Taken as continuous: {listing(others, 30)}."
