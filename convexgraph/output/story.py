"""All that a report can tell of one analysis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from convexgraph.checks.crosscheck import Crosscheck
from convexgraph.errors import counted
from convexgraph.inference.variation import STEADY, Bootstrap
from convexgraph.model import Model
from convexgraph.results.fit import Fit
from convexgraph.results.joint import AnyFit, JointFit, members
from convexgraph.results.summary import hidden_factors, some_names
from convexgraph.tuning.selection import Selection

MEANINGS = {
    "precision": "go together even when all the other variables are held fixed",
    "interaction": "go together even when all the other variables are held fixed",
    "covariance": "are correlated",
}
NAMED = 3  # Edges or variables that a sentence names.
GROUPS_NAMED = 6


@dataclass(frozen=True, kw_only=True)
class Story:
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
        tables = [fit.nodes().reset_index(names="variable") for fit in members(self.fit)]
        return by_class(self.fit, tables)

    def findings(self) -> list[str]:
        """Return the result in plain sentences."""
        fit = self.fit
        found = list(_of_classes(fit) if isinstance(fit, JointFit) else _of_one(fit, self.nodes))
        if not fit.converged:
            found.insert(0, "The solver did not converge, so what follows may be wrong.")
        if self.bootstrap is not None and len(fit.edges()):
            often = self.bootstrap.edges.query("estimate != 0")["frequency"]
            each = " in all the classes together" if isinstance(fit, JointFit) else ""
            found.append(
                f"Links that turn up in at least {STEADY:.0%} of {self.bootstrap.draws:,} "
                f"resamples of the rows: {(often >= STEADY).sum():,} of {len(often):,}{each}."
            )
        return found


def by_class(fit: AnyFit, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the classes' tables, with the class first."""
    if isinstance(fit, Fit):
        return tables[0]
    table = pd.concat(tables, ignore_index=True)
    classes = [name for name, own in zip(fit.classes, tables) for _ in own.index]
    table.insert(0, "class", classes, allow_duplicates=True)
    return table


def _of_one(fit: Fit, nodes: pd.DataFrame) -> Iterator[str]:
    edges = fit.edges()
    p = len(fit.names)
    sizes = edges.iloc[:, -1]
    pairs = counted(p * (p - 1) // 2, "pair")
    if clustered := len(fit.clusters) < p:
        groups = [own for own in fit.clusters.values() if len(own) > 1]
        yield _groups(groups, "cluster", "whose members relate to all the others in the same way")
        if alone := [own[0] for own in fit.clusters.values() if len(own) == 1]:
            yield f"On their own: {some_names(alone)}."
    if hidden := hidden_factors(fit):
        yield f"The variables share {counted(hidden, 'hidden factor')}. The links are what remains."
    if edges.empty:
        yield f"None of the {pairs} of variables is linked."
        return
    yield (
        f"{len(edges):,} of the {pairs} of variables are linked: they {MEANINGS[fit.kind]}. "
        f"{(sizes > 0).sum():,} of the links are positive, and {(sizes < 0).sum():,} negative."
    )
    strongest = zip(edges["source"], edges["target"], sizes[:NAMED])
    yield f"The strongest: {'; '.join(f'{a} with {b} ({x:+.2f})' for a, b, x in strongest)}."
    groups = [[*own] for _, own in nodes.groupby("community")["variable"] if len(own) > 1]
    if not clustered and len(groups) > 1:
        yield _groups(groups, "group", "whose members are linked mostly to each other")
    ranked = nodes.sort_values("degree" if fit.hubs else "strength", ascending=False, kind="stable")
    if fit.hubs:
        hubs = [*ranked["variable"][ranked["hub"]]]
        yield f"{counted(len(hubs), 'hub')}, linked to many others: {some_names(hubs)}."
    else:
        linked = [*ranked["variable"][ranked["degree"] > 0]]
        yield f"The best connected: {some_names(linked[:NAMED])}."


def _groups(groups: list[list[object]], noun: str, meaning: str) -> str:
    largest = sorted(groups, key=len, reverse=True)[:GROUPS_NAMED]
    lead = ". The largest" if len(largest) < len(groups) else ""
    listed = "; ".join(some_names(own, 6) for own in largest)
    return f"The variables form {counted(len(groups), noun)}, {meaning}{lead}: {listed}."


def _of_classes(fit: JointFit) -> Iterator[str]:
    edges = fit.edges()
    differences = fit.differences()
    linked = len(edges.drop_duplicates(["source", "target"]))
    yield (
        f"{counted(linked, 'pair')} of variables are linked in at least one of the {len(fit)} "
        f"classes ({some_names(fit.classes)}): they {MEANINGS[fit.kind]}."
    )
    yield f"{linked - len(differences):,} are the same in all, and {len(differences):,} differ."
    for source, target, *sizes, _ in differences.head(NAMED).itertuples(index=False):
        low = np.argmin(sizes)
        high = np.argmax(sizes)
        yield (
            f"{source} with {target} is {sizes[high]:+.2f} in class {fit.classes[high]}, and "
            f"{sizes[low]:+.2f} in class {fit.classes[low]}."
        )
