"""What a check looks at, and what it returns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from convexgraph.data.names import Names
from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array, gram


class Symptom(NamedTuple):
    """One finding of a check."""

    check: str
    columns: list[Hashable]
    finding: str
    remedy: str
    is_harmful: bool = True  # Whether it would give a graph false edges.
    detail: Any = None  # What a program needs to apply the remedy, such as the size of a block.


@dataclass(frozen=True, eq=False)
class Scores:
    """Columns with mean 0 and variance 1, in which a missing value counts as 0."""

    values: Array
    names: Names
    is_missing: Array | None = None  # None where no value is.

    @classmethod
    def of(cls, rows: Array, names: Names) -> Scores:
        """Standardise the rows. A constant column becomes zero."""
        counts: Any = len(rows)
        is_missing = None
        totals = rows.sum(axis=0)
        if np.isnan(totals).any():
            is_missing = np.isnan(rows)
            counts = np.maximum(len(rows) - is_missing.sum(axis=0), 1)
            totals = np.nansum(rows, axis=0)
        values = rows - totals / counts
        if is_missing is not None:
            values[is_missing] = 0.0
        squares = np.einsum("ij,ij->j", values, values) / counts
        values /= np.sqrt(np.where(squares > 0, squares, 1.0))
        return cls(values, names, is_missing)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def p(self) -> int:
        return len(self.names)

    @property
    def with_missing(self) -> Array:
        """The values, with NaN for those that are missing."""
        if self.is_missing is None:
            return self.values
        return np.where(self.is_missing, np.nan, self.values)

    def changed(self, values: Array) -> Scores:
        """Return the scores of other values, of which the same ones are missing."""
        if self.is_missing is not None:
            values = np.where(self.is_missing, np.nan, values)
        return Scores.of(values, self.names)

    def of_columns(self, is_kept: Array) -> Scores:
        if is_kept.all():
            return self
        is_missing = None if self.is_missing is None else self.is_missing[:, is_kept]
        return Scores(self.values[:, is_kept], tuple(self.named(is_kept)), is_missing)

    def named(self, is_chosen: Array) -> list[Hashable]:
        return [self.names[j] for j in np.flatnonzero(is_chosen)]

    @cached_property
    def products(self) -> Array:
        """The correlation matrix R, or for wide data the smaller matrix with its eigenvalues."""
        return gram(self.values.T if self.p <= len(self) else self.values) / len(self)

    @cached_property
    def squared_correlations(self) -> float:
        """The sum of R's squared entries. It is p for independent columns, and p² for copies."""
        return float(np.vdot(self.products, self.products))

    @cached_property
    def independent_columns(self) -> float:
        """How many independent columns these are worth. Chance adds 1/n to each square."""
        total = self.squared_correlations - self.p * (self.p - 1) / len(self)
        return self.p**2 / max(total, self.p)


def the_columns(names: Sequence[Hashable], p: int) -> str:
    """Return the subject of a sentence, in the middle of one."""
    if len(names) == p > 1:
        return f"all {p:,} columns"
    return f"column{'' if len(names) == 1 else 's'} {listing(names, 5)}"
