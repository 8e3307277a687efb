"""A loss as users write it."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from convexgraph.data.adjustment import lag_table
from convexgraph.data.names import Names
from convexgraph.errors import warn
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Term

if TYPE_CHECKING:
    from convexgraph.results.joint import AnyFit

# The arguments of a loss that say nothing of its rows. Each is kept as an attribute.
OPTIONS = ("standardize", "target", "correlation", "missing", "kind", "rows", "likelihood")


class Loss(Term):
    """The convex function f of a symmetric matrix Θ that ties it to the data.

    A subclass checks its arguments, and hands a `Sample` to `_adopt`.
    """

    names: Names
    n_samples: int | None
    notes: tuple[str, ...]
    classes: Names | None

    def _adopt(self, sample: Sample) -> None:
        self._sample = sample
        self.names = sample.names
        self.n_samples = sample.n_samples
        self.notes = (*sample.readings, *sample.notes)
        self.classes = sample.classes
        if sample.observations is not None:
            for note in sample.notes:
                warn(note)

    def _on(self, sample: Sample) -> Self:
        """Return the same loss on other rows."""
        return self._with(_sample=sample, n_samples=sample.n_samples)

    def _like(self, X: Any, *first: Any, **further: Any) -> Self:
        """Return a loss with the same options, for another table."""
        accepted = inspect.signature(type(self)).parameters
        options = {name: getattr(self, name) for name in OPTIONS if name in accepted}
        return type(self)(*first, X, **options, **further)  # type: ignore[call-arg]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._sample.summary})"

    def lagged(self) -> pd.DataFrame:
        """Return the coefficients of the earlier rows, as `Fit.lagged` does."""
        tables = [lag_table(own.lagged(), self.names) for own in self._sample.members]
        if self.classes is None:
            return tables[0]
        for name, table in zip(self.classes, tables):
            table.insert(0, "class", [name] * len(table))
        return pd.concat(tables, ignore_index=True)

    def solve(self, *args: Any, **options: Any) -> AnyFit:
        """Fit the loss with no penalty. The arguments are those of `Model.solve`."""
        return self._as_model().solve(*args, **options)
