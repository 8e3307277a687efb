"""The arguments that the losses on a covariance matrix share: from X or S to a sample."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of, whole_number
from convexgraph.data import estimation, moments
from convexgraph.data.classes import Division, in_class, same_columns
from convexgraph.data.estimation import Method
from convexgraph.data.intake import Intake, intake
from convexgraph.data.names import Names, aligned, labelled, unique_names
from convexgraph.data.observations import Observations
from convexgraph.data.polychoric import ordinal_columns
from convexgraph.data.tables import LIKE_A_COVARIANCE, as_symmetric
from convexgraph.errors import listing, warn
from convexgraph.numerics.linalg import Array
from convexgraph.terms.covariance import CovarianceSample, estimated, scaled
from convexgraph.terms.joint import CLASS_WEIGHTS, by_class, joined
from convexgraph.terms.loss import Loss
from convexgraph.terms.sample import Sample

MISSING = ("error", "drop", "pairwise", "em")
POOLED = "All the classes were standardised by one scale."
IN_UNITS = ("pearson", "robust")  # The estimates of a covariance. The others give correlations.


class CovarianceLoss(Loss):
    """A loss on the data X, or on its covariance matrix."""

    _ways_with_missing_values = "missing='drop', missing='pairwise' or missing='em'"

    def __init__(
        self,
        X: Any = None,
        standardize: bool | str = False,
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
        one_of(standardize, (False, True, "pooled"), "standardize")
        self.standardize = standardize if standardize == "pooled" else bool(standardize)
        self.missing = one_of(missing, MISSING, "missing")
        self.correlation = one_of(correlation, moments.CORRELATIONS, "correlation")
        if correlation not in IN_UNITS and missing == "em":
            raise ValueError(
                f"missing='em' estimates a covariance, and does not go with "
                f"correlation={correlation!r}. Choose missing='pairwise'."
            )
        if correlation not in IN_UNITS and standardize == "pooled":
            raise ValueError(
                f"correlation={correlation!r} knows no scale, so there is none to pool. Leave out "
                "standardize=, or choose correlation='robust'."
            )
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

    @property
    def discounted(self) -> pd.Series:
        """The rows to which the robust estimate gave under a quarter of a weight, lowest first."""
        found = []
        for sample in getattr(self._sample, "samples", [self._sample]):
            if sample.observations is not None:
                fit = sample.estimate and sample.estimate.robust
                found.append(estimation.discounted(sample.observations, fit))
        return pd.concat(found).sort_values(kind="stable") if found else pd.Series(dtype=float)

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

    def _checked(self, taken: Intake) -> Observations:
        """Return the observations, or refuse a part of a `Data` that this loss cannot honour."""
        if self.correlation == "polychoric" and taken.observations.has_regression:
            raise ValueError(
                "correlation='polychoric' needs the levels of each rating, and subjects=, lags= "
                "and adjust= leave residuals, which have none. Leave out correlation=, or choose "
                "correlation='spearman'."
            )
        return taken.observations

    def _sample_with(self, **fields: Any) -> CovarianceSample:
        return self._new_sample(**fields, standardize=bool(self.standardize))

    def _from_matrix(self, covariance: Any, n_samples: int | None) -> CovarianceSample:
        S, names = as_symmetric(covariance, "covariance")
        n = None if n_samples is None else whole_number(n_samples, "n_samples")
        return self._sample_with(
            names=names, n_samples=n, **scaled(S, names, bool(self.standardize))
        )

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
        return joined(classes, samples, self.class_weights, **self._pooling())

    def _pooling(self, readings: Sequence[str] = ()) -> dict[str, Any]:
        """Return the fields of a joint sample that depend on whether its scale is pooled."""
        if self.standardize != "pooled":
            return {"readings": readings}
        return {"is_pooled": True, "readings": (*readings, POOLED)}

    def _from_data(self, X: Any, by: Any) -> Sample:
        advice = f"Fill them in, or choose {self._ways_with_missing_values}."
        has_levels = self.correlation == "polychoric"
        taken = intake(X, by, self.missing, advice, has_levels=has_levels, extras=self._extras)
        try:
            return self._from_intake(taken)
        except ValueError:
            for note in taken.notes:
                if LIKE_A_COVARIANCE in note:  # It is the likely cause of the error.
                    warn(note)
            raise

    def _from_intake(self, taken: Intake) -> Sample:
        observations = self._checked(taken)
        names = taken.names
        readings = taken.readings
        ordinal = None
        if self.correlation == "polychoric":
            ordinal = ordinal_columns(observations.rows)
            readings += (_ordinal_note(names, ordinal),)
        method = Method(self.correlation, self.missing, ordinal)
        whole = {"notes": taken.notes, "incomplete": taken.incomplete}

        def sample_of(
            own: Observations, notes: Sequence[str] = (), readings: Sequence[str] = (), **more: Any
        ) -> Sample:
            fields = estimated(own, names, bool(self.standardize), method)
            fields["notes"] = (*notes, *fields["notes"])
            fields["readings"] = (*readings, *estimation.readings(own, fields["estimate"]))
            return self._sample_with(**fields, names=names, method=method, **more)

        if taken.classes is not None:
            whole |= self._pooling(readings)
            return by_class(observations, taken.classes, sample_of, self.class_weights, **whole)
        wide = self._wide_sample(observations, names, readings=readings, **whole)
        return wide or sample_of(observations, readings=readings, **whole)  # type: ignore[arg-type]


def _ordinal_note(names: Names, ordinal: Array) -> str:
    if ordinal.all():
        return f"All {len(names)} columns were taken as ordinal."
    taken = [names[j] for j in np.flatnonzero(ordinal)]
    others = [names[j] for j in np.flatnonzero(~ordinal)]
    if not taken:
        return "No column was taken as ordinal, since each has over 10 values or none that repeats."
    return f"Taken as ordinal: {listing(taken, 30)}. Taken as continuous: {listing(others, 30)}."
