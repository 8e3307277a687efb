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
DENSE = 0.75  # With this share of the pairs linked, their number says nothing.
NAMED = 3  # The edges or variables that a sentence names.
GROUPS_NAMED = 6  # The groups that a sentence names, and the members of each.


def of_one(fit: Fit, nodes: pd.DataFrame) -> Iterator[str]:
    """Say in about three sentences what the model has found, the most telling first."""
    if len(fit.clusters) < len(fit.names):
        yield from _of_clusters(fit)
    elif fit._loadings is not None:
        yield from _of_factors(fit, fit._loadings)
    else:
        yield from _of_graph(fit, nodes)


def _of_graph(fit: Fit, nodes: pd.DataFrame) -> Iterator[str]:
    p = len(fit.names)
    edges = fit.edges()
    pairs = p * (p - 1) // 2
    found = [finding for finding in fit._details.findings if finding.count]
    ranked = nodes.sort_values("degree", ascending=False, kind="stable")
    for finding in found:
        names = ranked["variable"][ranked[finding.noun]] if finding.variables else ()
        yield _sentence(finding, [*names])
    if edges.empty:
        yield f"None of the {counted(pairs, 'pair')} of variables is linked."
        return
    signs = _signs(edges.iloc[:, -1])
    if len(edges) > DENSE * pairs and p > NAMED:
        yield (
            f"Nearly all the variables are linked directly ({signs}), so it is the sizes of the "
            "links that matter."
        )
    else:
        yield (
            f"{len(edges):,} of the {counted(pairs, 'pair')} of variables are linked: they "
            f"{MEANINGS[fit.kind]} ({signs})."
        )
    yield f"The strongest {'link is' if len(edges) == 1 else 'links are'} {_strongest(edges)}."
    if found:
        return
    groups = [[*own] for _, own in nodes.groupby("community")["variable"] if len(own) > 1]
    ranked = nodes[nodes["degree"] > 0].sort_values("strength", ascending=False, kind="stable")
    central = f"the best connected are {some_names([*ranked['variable'][:NAMED]])}"
    if len(groups) > 1:
        yield f"The links fall into {len(groups):,} groups {_listed(groups)}, and {central}."
    elif len(edges) > 1:
        yield f"Of the variables, {central}."


def _of_clusters(fit: Fit) -> Iterator[str]:
    groups = {title: own for title, own in fit.clusters.items() if len(own) > 1}
    alone = len(fit.clusters) - len(groups)
    rest = f", and {alone:,} stand on their own" if alone else ""
    yield (
        f"The variables form {counted(len(groups), 'cluster')}, whose members relate to all the "
        f"others in the same way{rest}."
    )
    largest = sorted(groups.items(), key=lambda item: -len(item[1]))[:GROUPS_NAMED]
    listed = "; ".join(f"{title} ({some_names(own, GROUPS_NAMED)})" for title, own in largest)
    yield f"{'The largest are' if len(largest) < len(groups) else 'They are'} {listed}."
    if len(fit.clusters) > 1:
        edges = fit.aggregate().edges()
        if edges.empty:
            yield "No cluster is linked to another."
        else:
            yield f"Between them, the strongest links are {_strongest(edges)}."


def _of_factors(fit: Fit, loadings: pd.DataFrame) -> Iterator[str]:
    share = (loadings**2).sum(axis=1).mean()
    rank = loadings.shape[1]
    yield (
        f"The variables share {counted(rank, 'hidden factor')}, which "
        f"{'explains' if rank == 1 else 'together explain'} {share:.0%} of their variance."
    )
    described = []
    for title, column in list(loadings.items())[:NAMED]:
        largest = column.loc[column.abs().nlargest(NAMED).index]
        listed = ", ".join(f"{name} ({value:+.2f})" for name, value in largest.items())
        described.append(f"{title} is closest to {listed}")
    text = "; ".join(described)
    yield f"{text[0].upper()}{text[1:]}."
    edges = fit.edges()
    given = "Given that factor" if rank == 1 else "Given the factors"
    if edges.empty:
        yield f"{given}, no two variables are linked."
    else:
        remain = "remains:" if len(edges) == 1 else "remain, most strongly"
        yield f"{given}, {counted(len(edges), 'direct link')} {remain} {_strongest(edges)}."


def _strongest(edges: pd.DataFrame) -> str:
    rows = zip(edges["source"], edges["target"], edges.iloc[:NAMED, -1])
    return "; ".join(f"{a} with {b} ({size:+.2f})" for a, b, size in rows)


def _signs(sizes: pd.Series) -> str:
    return f"{(sizes > 0).sum():,} positively, and {(sizes < 0).sum():,} negatively"


def _listed(groups: list[list[Hashable]]) -> str:
    largest = sorted(groups, key=len, reverse=True)[:NAMED]
    lead = "the largest: " if len(largest) < len(groups) else ""
    return f"({lead}{'; '.join(some_names(own, GROUPS_NAMED) for own in largest)})"


def of_classes(fit: JointFit) -> Iterator[str]:
    """Count the edges, and describe those that differ most between the classes."""
    differences = fit.differences()
    linked = len(fit._mean_edges.j)
    yield (
        f"{counted(linked, 'pair')} of variables are linked in at least one of the {len(fit)} "
        f"classes ({some_names(fit.classes)}): they {MEANINGS[fit.kind]}."
    )
    yield f"{linked - len(differences):,} are the same in all, and {len(differences):,} differ."
    for source, target, *sizes, _ in differences.head(1).itertuples(index=False):
        low = np.argmin(sizes)
        high = np.argmax(sizes)
        yield (
            f"The widest apart: {source} with {target} is {sizes[high]:+.2f} in class "
            f"{fit.classes[high]}, and {sizes[low]:+.2f} in class {fit.classes[low]}."
        )


def _sentence(finding: Finding, names: Sequence[Hashable] = ()) -> str:
    text = finding.sentence.replace("{counted}", counted(finding.count, finding.noun))
    return text.replace("{names}", some_names(names))
