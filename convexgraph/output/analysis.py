"""All that a report can tell of one analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from convexgraph.checks.crosscheck import Crosscheck
from convexgraph.inference.variation import STEADY, Bootstrap
from convexgraph.model import Model
from convexgraph.results.joint import AnyFit
from convexgraph.tuning.selection import Selection


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """A result, and how it came about."""

    result: AnyFit | Selection
    name: str = ""  # The data's.
    code: str = ""
    model: Model | None = None  # With its strengths fixed.
    check: Crosscheck | None = None
    bootstrap: Bootstrap | None = None
    choices: Sequence[str] = ()  # What was done to the data.
    comparison: pd.DataFrame | None = None  # Of several models, on held-out rows.

    @property
    def selection(self) -> Selection | None:
        return self.result if isinstance(self.result, Selection) else None

    @property
    def fit(self) -> AnyFit:
        return self.result.fit if isinstance(self.result, Selection) else self.result

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """A row for each variable, in each class."""
        tables = [own.nodes().reset_index(names="variable") for own in self.fit._members]
        return self.fit._by_class(tables)

    def sentences(self) -> list[str]:
        """Return the result in plain words."""
        fit = self.fit
        found = list(fit._sentences(self.nodes))
        if not fit.converged:
            found.insert(0, "The solver did not converge, so what follows may be wrong.")
        if self.bootstrap is not None and len(fit.edges()):
            often = self.bootstrap.edges.query("estimate != 0")["frequency"]
            each = " in all the classes together" if len(fit._members) > 1 else ""
            found.append(
                f"Links that turn up in at least {STEADY:.0%} of {self.bootstrap.draws:,} "
                f"resamples of the rows: {(often >= STEADY).sum():,} of {len(often):,}{each}."
            )
        return found
