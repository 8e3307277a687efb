"""What a fit has found, in plain sentences for a reader who knows no model."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from convexgraph.errors import counted
from convexgraph.results.summary import some_names
from convexgraph.terms.findings import Finding

if TYPE_CHECKING:
    from convexgraph.results.fit import Fit
    from convexgraph.results.joint import JointFit

MEANINGS = {
    "precision": "go together even when all the other variables are held fixed",
    "interaction": "go together even when all the other variables are held fixed",
    "covariance": "are correlated",
}
NAMED = 3  # The edges or variables that a sentence names.
GROUPS_NAMED = 6  # The groups that a sentence names, and the members of each.


def of_one(fit: Fit, nodes: pd.DataFrame) -> Iterator[str]:
    """Describe the clusters, the edges, and then the variables that stand out."""
    p = len(fit.names)
    is_clustered = len(fit.clusters) < p
    if is_clustered:
        groups = [own for own in fit.clusters.values() if len(own) > 1]
        yield _groups(groups, "cluster", "whose members relate to all the others in the same way")
        if alone := [own[0] for own in fit.clusters.values() if len(own) == 1]:
            yield f"On their own: {some_names(alone)}."
    found = [finding for finding in fit._details.findings if finding.count]
    yield from (_sentence(finding) for finding in found if finding.variables is None)

    edges = fit.edges()
    pairs = counted(p * (p - 1) // 2, "pair")
    if edges.empty:
        yield f"None of the {pairs} of variables is linked."
        return
    sizes = edges.iloc[:, -1]
    yield (
        f"{len(edges):,} of the {pairs} of variables are linked: they {MEANINGS[fit.kind]}. "
        f"{(sizes > 0).sum():,} of the links are positive, and {(sizes < 0).sum():,} negative."
    )
    strongest = zip(edges["source"], edges["target"], sizes[:NAMED])
    yield f"The strongest: {'; '.join(f'{a} with {b} ({x:+.2f})' for a, b, x in strongest)}."
    groups = [[*own] for _, own in nodes.groupby("community")["variable"] if len(own) > 1]
    if not is_clustered and len(groups) > 1:
        yield _groups(groups, "group", "whose members are linked mostly to each other")

    marking = [finding for finding in found if finding.variables]
    ranked = nodes.sort_values("degree" if marking else "strength", ascending=False, kind="stable")
    for finding in marking:
        yield _sentence(finding, [*ranked["variable"][ranked[finding.noun]]])
    if not marking:
        linked = [*ranked["variable"][ranked["degree"] > 0]]
        yield f"The best connected: {some_names(linked[:NAMED])}."


def of_classes(fit: JointFit) -> Iterator[str]:
    """Count the edges, and describe those that differ most between the classes."""
    differences = fit.differences()
    linked = len(fit._mean_edges.j)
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


def _sentence(finding: Finding, names: Sequence[Hashable] = ()) -> str:
    text = finding.sentence.replace("{counted}", counted(finding.count, finding.noun))
    return text.replace("{names}", some_names(names))


def _groups(groups: list[list[Hashable]], noun: str, meaning: str) -> str:
    largest = sorted(groups, key=len, reverse=True)[:GROUPS_NAMED]
    lead = ". The largest" if len(largest) < len(groups) else ""
    listed = "; ".join(some_names(own, GROUPS_NAMED) for own in largest)
    return f"The variables form {counted(len(groups), noun)}, {meaning}{lead}: {listed}."
