"""What `bootstrap` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from convexgraph.errors import counted
from convexgraph.numerics.linalg import Array
from convexgraph.results.fit import Fit
from convexgraph.results.graph import associations, node_attributes
from convexgraph.results.nodes import centralities
from convexgraph.results.summary import seeks_hubs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TAILS = (0.025, 0.975)
STEADY = 0.9  # The frequency from which the summary calls an edge steady.
COLUMNS = 2000  # The pairs whose draws are held densely at a time.


class Draw(NamedTuple):
    """What is kept of one fit."""

    sizes: sparse.csr_array  # One row: the associations above the diagonal.
    centralities: dict[str, Array]
    hubs: Array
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
    draws : int
        How many draws count.
    notes : tuple of str
        Why any were left out.
    """

    fit: Fit
    edges: pd.DataFrame
    nodes: pd.DataFrame
    together: pd.DataFrame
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


def drawn(fit: Fit) -> Draw:
    """Keep what the summary needs."""
    sizes, hubs = associations(fit), np.array(node_attributes(fit)["hub"])
    upper = sparse.csr_array(sizes[np.triu_indices(len(sizes), 1)][None])
    return Draw(upper, centralities(sizes), hubs, fit.labels)


def intervals(estimate: sparse.csr_array, draws: Sequence[sparse.csr_array]) -> dict[str, Array]:
    """Return the columns that describe each entry of a row, from its draws."""
    stacked = sparse.vstack(draws, format="csc")
    counts, ends = np.diff(stacked.indptr), np.zeros((2, stacked.shape[1]))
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


def summarised(fit: Fit, draws: Sequence[Draw], notes: Sequence[str]) -> Bootstrap:
    """Tabulate the draws beside the estimate."""
    own, names = drawn(fit), pd.Index(fit.names, tupleize_cols=False)
    j, k = np.triu_indices(len(names), 1)
    edges = {"source": names[j], "target": names[k]} | intervals(
        own.sizes, [d.sizes for d in draws]
    )
    nodes: dict[str, Array] = {}
    for title, values in own.centralities.items():
        lower, upper = np.quantile([draw.centralities[title] for draw in draws], TAILS, axis=0)
        nodes |= {title: values, f"{title}_lower": lower, f"{title}_upper": upper}
    if seeks_hubs(fit):
        nodes["hub_frequency"] = np.mean([draw.hubs for draw in draws], axis=0)
    together = np.zeros((len(names), len(names)))
    for labels, count in zip(*np.unique([d.labels for d in draws], axis=0, return_counts=True)):
        together += count * (labels[:, None] == labels)
    return Bootstrap(
        fit,
        pd.DataFrame(edges),
        pd.DataFrame(nodes, names.rename("name")),
        pd.DataFrame(together / len(draws), names, names),
        len(draws),
        tuple(notes),
    )
