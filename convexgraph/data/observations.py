"""The rows of a table, with everything that belongs to a single row."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from convexgraph.numerics.linalg import Array, frozen

# The fields that hold a value for each row, or are None.
PER_ROW = ("classes", "subjects", "steps", "past", "covariates", "weights", "places")


@dataclass(frozen=True, eq=False)
class Observations:
    """One record for all that is known of each row, so that a subset keeps it together.

    Nothing in it is estimated, so a subset knows nothing of the other rows.

    Attributes
    ----------
    rows : ndarray
        n×p, with NaN for a missing value.
    classes, subjects : ndarray, optional
        Each row's class and subject, by their numbers.
    only_pairs : bool
        Whether each subject has one row in a class. The subjects then pair the classes' rows, and
        their means stay.
    steps : ndarray, optional
        Each row's place in time. Two rows are one step apart only if they are of the same subject
        and class, and no row is missing between them.
    past : ndarray, optional
        n×lags×p. Entry [i, k] is the row that came k + 1 steps before row i.
    own_past_only : bool
        Whether a variable is regressed on its own past alone, for want of rows.
    covariates : ndarray, optional
        n×q, with an indicator for each level of a category.
    covariate_names : tuple
        The user's name for each of those columns.
    weights : ndarray, optional
        Positive weights.
    extras : mapping
        Further values for each row, by name, which go to a user's loss.
    places : ndarray, optional
        Each row's position in the user's table.
    index : Index, optional
        The labels of that table's rows, dropped ones included.
    kept : ndarray, optional
        Marks the rows of that table that these are. A subset has no such marks.
    """

    rows: Array
    classes: Array | None = None
    subjects: Array | None = None
    only_pairs: bool = False
    steps: Array | None = None
    past: Array | None = None
    own_past_only: bool = False
    covariates: Array | None = None
    covariate_names: tuple[Hashable, ...] = ()
    weights: Array | None = None
    extras: Mapping[str, Array] = field(default_factory=dict)
    places: Array | None = None
    index: pd.Index | None = None
    kept: Array | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Array) -> Observations:
        """Return the observations at these positions, which may repeat."""
        per_row = {
            name: values[chosen] for name in PER_ROW if (values := getattr(self, name)) is not None
        }
        extras = {name: values[chosen] for name, values in self.extras.items()}
        return replace(self, rows=frozen(self.rows[chosen]), extras=extras, kept=None, **per_row)

    @property
    def has_regression(self) -> bool:
        """Whether more than one mean is to be removed from the rows."""
        return not (self.centred_on is None and self.past is None and self.covariates is None)

    @property
    def centred_on(self) -> Array | None:
        """The subjects, if their means are to be removed."""
        return None if self.only_pairs else self.subjects

    @property
    def lags(self) -> int:
        return 0 if self.past is None else self.past.shape[1]

    def labels(self, chosen: Array) -> list[Hashable]:
        """Return what the user's table calls the rows at these positions."""
        places = np.arange(len(self)) if self.places is None else self.places
        return (places[chosen] if self.index is None else self.index[places[chosen]]).tolist()

    def of_class(self, number: int) -> Observations:
        """Return the observations of one class."""
        return self[np.flatnonzero(self.classes == number)]

    def strata(self) -> list[Array]:
        """Return the sets of positions that are resampled apart: each class, or all the rows."""
        if self.classes is None:
            return [np.arange(len(self))]
        return [np.flatnonzero(self.classes == number) for number in np.unique(self.classes)]
