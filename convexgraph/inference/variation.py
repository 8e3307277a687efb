"""What `bootstrap` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from convexgraph.errors import counted
from convexgraph.numerics.linalg import Array, tall
from convexgraph.results.graph import associations, edge_list
from convexgraph.results.joint import AnyFit
from convexgraph.results.nodes import centralities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TAILS = (0.025, 0.975)  # The quantiles that end an interval of 95%.
STEADY = 0.9  # The frequency from which the summary calls an edge steady.
ALL_PAIRS_UP_TO = 5  # Classes. Of more, each is compared only with the next.
COLUMNS = 2000  # The pairs whose draws are held densely at a time.


class Draw(NamedTuple):
    """What is kept of one fit. Several classes lie end to end."""

    sizes: sparse.csr_array  # One row: the associations above the diagonal.
    contrasts: sparse.csr_array  # Likewise their differences, where Θ's entries differ.
    centralities: dict[str, Array]
    marks: dict[str, Array]  # The variables that each finding marks, by its noun.
    labels: Array


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """How an estimate varies over samples that are drawn from the data.

    Attributes
    ----------
    fit : Fit
        The estimate on the data itself.
    edges : DataFrame
        A row for each pair, in the order of the columns: `source`, `target`, `estimate`, the
        central 95% of the draws from `lower` to `upper`, and the `frequency` of an edge. The scale
        is that of partial correlations for a precision matrix, of correlations for a covariance
        matrix, and of Θ otherwise.
    nodes : DataFrame
        By name: `degree`, `strength` and `expected_influence`, each with its `_lower` and
        `_upper`, and `hub_frequency` where the model has hubs.
    together : DataFrame
        How often two variables share a cluster.
    differences : DataFrame or None
        For several classes, the same as `edges` for the association in the `second` class less
        that in the `first`, and 0 where Θ's entries are equal. Of more than five classes, each
        is compared with the next. The other tables then lead with the `class`.
    draws : int
        How many draws count.
    notes : tuple of str
        Why any were left out, and what else limits the intervals.
    """

    fit: AnyFit
    edges: pd.DataFrame
    nodes: pd.DataFrame
    together: pd.DataFrame
    differences: pd.DataFrame | None
    draws: int
    notes: tuple[str, ...]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the strongest edges with their intervals, and return the Axes."""
        from convexgraph import plots

        return plots.intervals(self, ax)

    def __repr__(self) -> str:
        found = self.edges[self.edges["estimate"] != 0]
        steady = int((found["frequency"] >= STEADY).sum())
        head = (
            f"Bootstrap of {counted(self.draws, 'draw')}: {steady:,} of the fit's "
            f"{counted(len(found), 'edge')} turn up in at least {STEADY:.0%} of them"
        )
        return "\n".join([head, *(f"Note: {note}" for note in self.notes)])


def drawn(fit: AnyFit) -> Draw:
    """Keep what the summary needs."""
    fits = fit._members
    upper = np.triu_indices(len(fit.names), 1)
    sizes = [associations(own)[upper] for own in fits]
    measures = [centralities(edge_list(own), len(own.names)) for own in fits]
    contrasts = [
        (sizes[b] - sizes[a]) * (fits[a].matrix != fits[b].matrix)[upper]
        for a, b in _compared(len(fits))
    ]
    return Draw(
        sparse.csr_array(np.ravel(sizes)[None]),
        sparse.csr_array(np.ravel(contrasts)[None]),
        {title: np.ravel([own[title] for own in measures]) for title in measures[0]},
        {
            finding.noun: np.ravel([own._node_attributes()[finding.noun] for own in fits])
            for finding in fit._marking_findings
        },
        np.array([own.labels for own in fits]),
    )


def _compared(count: int) -> list[tuple[int, int]]:
    return list(
        combinations(range(count), 2) if count <= ALL_PAIRS_UP_TO else pairwise(range(count))
    )


def intervals(estimate: sparse.csr_array, draws: Sequence[sparse.csr_array]) -> dict[str, Array]:
    """Return the columns that describe each entry of a row, from its draws."""
    stacked = sparse.vstack(draws, format="csc")
    counts = np.diff(stacked.indptr)
    ends = np.zeros((2, stacked.shape[1]))
    seen = np.flatnonzero(counts)
    for first in range(0, len(seen), COLUMNS):
        some = seen[first : first + COLUMNS]
        ends[:, some] = np.quantile(stacked[:, some].toarray(), TAILS, axis=0)
    return {
        "estimate": estimate.toarray()[0],
        "lower": ends[0],
        "upper": ends[1],
        "frequency": counts / len(draws),
    }


def summarised(fit: AnyFit, draws: Sequence[Draw], notes: Sequence[str]) -> Bootstrap:
    """Tabulate the draws beside the estimate."""
    own = drawn(fit)
    names = pd.Index(fit.names, name="name", tupleize_cols=False)
    edges = _pairs(names, intervals(own.sizes, [draw.sizes for draw in draws]))
    index = names
    differences = None
    sample = fit._details.sample
    if sample is not None and sample.classes is not None:
        classes = pd.Index(sample.classes, name="class", tupleize_cols=False)
        edges.insert(0, "class", classes.repeat(len(edges) // len(classes)))
        index = pd.MultiIndex.from_product([classes, names])
        differences = _pairs(names, intervals(own.contrasts, [draw.contrasts for draw in draws]))
        compared = np.array(_compared(len(classes)), dtype=int).reshape(-1, 2)
        for at, title in enumerate(("first", "second")):
            differences.insert(
                at, title, classes[compared[:, at]].repeat(len(edges) // len(classes))
            )
    nodes: dict[str, Array] = {}
    for title, values in own.centralities.items():
        lower, upper = np.quantile([draw.centralities[title] for draw in draws], TAILS, axis=0)
        nodes |= {title: values, f"{title}_lower": lower, f"{title}_upper": upper}
    for noun in own.marks:
        nodes[f"{noun}_frequency"] = np.mean([draw.marks[noun] for draw in draws], axis=0)
    shared = np.zeros((len(own.labels), len(names), len(names)))
    for labels, count in zip(*np.unique([d.labels for d in draws], axis=0, return_counts=True)):
        shared += count * (labels[:, :, None] == labels[:, None])
    together = pd.DataFrame(tall(shared) / len(draws), index, names.rename(None))
    table = pd.DataFrame(nodes, index)
    return Bootstrap(fit, edges, table, together, differences, len(draws), tuple(notes))


def _pairs(names: pd.Index, columns: dict[str, Array]) -> pd.DataFrame:
    """Put the pairs' names before the columns, as many times over as these need."""
    j, k = (np.resize(ends, len(columns["estimate"])) for ends in np.triu_indices(len(names), 1))
    return pd.DataFrame({"source": names[j], "target": names[k], **columns})
