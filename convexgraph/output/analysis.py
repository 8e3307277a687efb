"""All that a report can tell of one analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from convexgraph import __version__
from convexgraph.checks.crosscheck import Crosscheck
from convexgraph.errors import counted, listing
from convexgraph.inference.differences import DifferenceTests
from convexgraph.inference.stability import POOR, Stability
from convexgraph.inference.variation import STEADY, Bootstrap
from convexgraph.model import Model
from convexgraph.results.joint import AnyFit
from convexgraph.tuning.selection import TITLES, Selection

LEVEL = 0.05  # Of the test that the classes differ.
FICKLE = 2 / 3  # An edge that turns up in a smaller share of the resamples.
FEW_ROWS = 50
FEW_ROWS_PER_VARIABLE = 3


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """A result, and how it came about."""

    result: AnyFit | Selection
    name: str = ""  # The data's.
    code: str = ""
    model: Model | None = None  # With its strengths fixed.
    check: Crosscheck | None = None
    bootstrap: Bootstrap | None = None
    stability: Stability | None = None
    tests: DifferenceTests | None = None
    groups: Any = None  # Of the variables, for the bridge centralities.
    choices: Sequence[str] = ()  # What was done to the data, with advice.
    steps: Sequence[str] = ()  # The same, in words that could go into a paper.
    doubts: Sequence[str] = ()  # The choices that could overturn the result.
    comparison: pd.DataFrame | None = None  # Of several models.

    @property
    def selection(self) -> Selection | None:
        return self.result if isinstance(self.result, Selection) else None

    @property
    def fit(self) -> AnyFit:
        return self.result.fit if isinstance(self.result, Selection) else self.result

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """A row for each variable, in each class."""
        tables = [own.nodes(self.groups).reset_index(names="variable") for own in self.fit._members]
        return self.fit._by_class(tables)

    @cached_property
    def loadings(self) -> pd.DataFrame | None:
        """The hidden factors' loadings, with each variable under the factor that it is nearest."""
        (first, *others) = self.fit._members
        if others or first._loadings is None:
            return None
        sizes = first._loadings.abs().to_numpy()
        order = np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))
        return first._loadings.iloc[order].reset_index()

    def sentences(self) -> list[str]:
        """Return the finding in plain words, and how sure it is."""
        fit = self.fit
        found = list(fit._sentences(self.nodes))
        if not fit.converged:
            found.insert(0, "The solver did not converge, so what follows may be wrong.")
        if self.tests is not None:
            verdict = "differ" if self.tests.p_value < LEVEL else "cannot be told apart"
            count = counted(int(self.tests.edges["significant"].sum()), "pair")
            test = "a paired test" if self.tests.paired else "a test"
            found.append(
                f"By {test}, the classes' networks {verdict} (p = {self.tests.p_value:.2g}), with "
                f"{count} significant at a false discovery rate of 5%."
            )
        elif (often := self._frequencies) is not None:
            found.append(
                f"In at least {STEADY:.0%} of the resamples, {(often >= STEADY).sum():,} of "
                f"{counted(len(often), 'link')} came back."
            )
        return found

    @cached_property
    def _frequencies(self) -> pd.Series | None:
        """How often each edge turns up in the resamples. Within clusters, all pairs always do."""
        is_clustered = any(len(own.clusters) < len(own.names) for own in self.fit._members)
        if self.bootstrap is None or is_clustered or self.fit.edges().empty:
            return None
        return self.bootstrap.edges.query("estimate != 0")["frequency"]

    def caveats(self) -> list[str]:
        """Return what could overturn the finding."""
        fit = self.fit
        found = [*self.doubts, *(self.selection._doubts if self.selection else ())]
        found += fit._details.doubts
        rows = min(own.n_samples or np.inf for own in fit._members)
        if rows < FEW_ROWS_PER_VARIABLE * len(fit.names) or rows < FEW_ROWS:
            found.append(
                f"A sample size of {rows:,} is small for {counted(len(fit.names), 'variable')}. "
                "Only strong links can show, so a missing link is no evidence that there is none."
            )
        if self._frequencies is not None and self._frequencies.median() < FICKLE:
            found.append("Most of the links come and go between resamples. Rely on the strongest.")
        if self.stability is not None and self.stability.coefficients["strength"] < POOR:
            found.append("Which variables are best connected changes once a few rows are dropped.")
        shows_differences = fit._differences is not None and not fit._differences.empty
        if shows_differences and self.tests is not None and self.tests.p_value >= LEVEL:
            found.append("The differences between the classes that the fit shows could be chance.")
        return list(dict.fromkeys(found))

    def methods(self) -> list[str]:
        """Return what was done to the data, and how the model was chosen."""
        said = [*self.steps, *self.fit._preparation]
        if self.comparison is not None:
            names = self.comparison["model"]
            chosen = names[self.comparison["chosen"]].item()
            said.append(
                f"The models {listing(names)} were compared by their deviance plus the length of "
                f"their description, and the {chosen} one was chosen."
            )
        if self.selection is not None:
            refit = ", and it was refitted without the penalties" if self.selection.refit else ""
            said.append(f"Its strengths were chosen by {TITLES[self.selection.criterion]}{refit}.")
        if self.bootstrap is not None:
            said.append(f"It was fitted again to {self.bootstrap.draws:,} bootstrap samples.")
        return [*said, f"The software was convexgraph {__version__}."]
