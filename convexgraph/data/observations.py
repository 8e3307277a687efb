"""The rows of a table, with everything that belongs to a single row."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from convexgraph.numerics.linalg import Array, frozen


@dataclass(frozen=True, eq=False)
class Observations:
    """One record for all that is known of each row, so that a subset keeps it together.

    Attributes
    ----------
    rows : ndarray
        n×p, with NaN for a missing value.
    classes : ndarray, optional
        Each row's class, by its number.
    extras : mapping
        Further values for each row, by name.
    kept : ndarray, optional
        Marks the rows of the user's table that these are. A subset has no such marks.
    index : Index, optional
        The labels of that table's rows, dropped ones included.
    """

    rows: Array
    classes: Array | None = None
    extras: Mapping[str, Array] = field(default_factory=dict)
    kept: Array | None = None
    index: pd.Index | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Array) -> Observations:
        """Return the observations at these positions, which may repeat."""
        classes = None if self.classes is None else self.classes[chosen]
        extras = {name: values[chosen] for name, values in self.extras.items()}
        return Observations(frozen(self.rows[chosen]), classes, extras)

    def of_class(self, number: int) -> Observations:
        """Return the observations of one class."""
        return self[np.flatnonzero(self.classes == number)]

    def strata(self) -> list[Array]:
        """Return the sets of positions that are resampled apart: each class, or all the rows."""
        if self.classes is None:
            return [np.arange(len(self))]
        return [np.flatnonzero(self.classes == number) for number in np.unique(self.classes)]
