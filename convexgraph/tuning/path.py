"""The fits along one strength."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from convexgraph.data.names import aligned, labelled
from convexgraph.data.random_graphs import of_networkx
from convexgraph.data.tables import as_matrix
from convexgraph.errors import counted
from convexgraph.metrics import _edge_measures
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import renumbered
from convexgraph.results.fit import Fit
from convexgraph.results.graph import adjacency
from convexgraph.results.joint import AnyFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BEYOND = 1.5  # Clusters that never fuse are joined at this multiple of the last strength.


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """The fits along one strength, weakest first. Index or iterate it to get them.

    Attributes
    ----------
    parameter : str
        The strength's name, such as ``"Lasso.lam"``.
    values : ndarray
        The strengths, ascending.
    fits : list of Fit
        The fit at each.
    notes : tuple of str
        Where a clusterpath ends short of one cluster, or a cluster splits.
    """

    parameter: str
    values: Array
    fits: list[AnyFit]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, index: int) -> AnyFit:
        return self.fits[index]

    def __iter__(self) -> Iterator[AnyFit]:
        return iter(self.fits)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each fit: the strength, the counts of what it found, and its certificate."""
        rows = [
            {self.parameter: value, **fit._sizes}
            | {"objective": fit.objective, "gap": fit.gap, "converged": fit.converged}
            for value, fit in zip(self.values, self.fits)
        ]
        return pd.DataFrame(rows)

    def roc(self, truth: Any) -> pd.DataFrame:
        """Compare the edges of each fit with the true ones.

        Parameters
        ----------
        truth : Design, matrix or networkx graph
            Its non-zero entries are the true edges. A DataFrame or a graph is matched by name.

        Returns
        -------
        DataFrame
            A row for each fit: the strength, `true_positives`, `false_positives`, their two rates,
            `precision`, `recall` and `f1`. A fit without edges has the precision 1.

        Examples
        --------
        >>> import convexgraph as cg
        >>> design = cg.simulate.graph("chain", 8, random_state=0)
        >>> model = cg.Gaussian(design.sample(2000, random_state=0)) + cg.Lasso()
        >>> model.path([0.2, 2.0]).roc(design)["recall"].tolist()
        [1.0, 0.0]
        """
        if len(self.fits[0]._members) > 1:
            raise ValueError("roc is of one class. Follow the path of that class by itself.")
        if hasattr(truth, "adj"):
            truth = labelled(of_networkx(truth), list(truth))
        matrix = as_matrix(getattr(truth, "matrix", truth), "truth")
        matrix = aligned(matrix, tuple(self.fits[0].names), "truth")
        table = pd.DataFrame([_edge_measures(matrix, adjacency(fit._members[0])) for fit in self])
        found = table["true_positives"] + table["false_positives"]
        table["precision"] = (table["true_positives"] / found).fillna(1.0)
        table["recall"] = table["true_positive_rate"]
        table["f1"] = table.pop("f1")
        table.insert(0, self.parameter, self.values)
        return table

    def linkage(self) -> Array:
        """Return the clusters' hierarchy as a SciPy linkage matrix, with strengths as heights.

        Two clusters join at the first strength from which they stay together, so a fusion that
        a later split undoes is left out; `fits` still has it. Clusters that never fuse are joined
        at 1.5 times the last strength. `notes` tells of both.
        """
        if len(self.fits[0]._members) > 1:
            raise ValueError("A linkage is of one class. Follow the path of that class by itself.")
        fits = [fit._members[0] for fit in self.fits]
        if all(fit._details.cluster_names is None for fit in fits):
            raise ValueError("A linkage needs clusters: add a penalty that makes them.")
        p = len(self.fits[0].names)
        node = np.arange(p)
        size = [1] * p
        merges = []
        heights = [*self.values, BEYOND * self.values[-1]]
        for height, labels in zip(heights, [*_nested(fits), np.zeros(p, dtype=int)]):
            for label in np.flatnonzero(np.bincount(labels) > 1):
                top, *others = np.unique(node[labels == label])
                for other in others:
                    size.append(size[top] + size[other])
                    merges.append((min(top, other), max(top, other), height, size[-1]))
                    top = len(size) - 1
                node[labels == label] = top
        return np.array(merges, dtype=float).reshape(-1, 4)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the entries of Θ against the strength, and return the Axes."""
        from convexgraph import plots

        return plots.path(self, ax)

    def dendrogram(self, ax: Axes | None = None) -> Axes:
        """Draw `linkage` as a dendrogram, and return the Axes."""
        from convexgraph import plots

        return plots.dendrogram(self, ax)

    def __repr__(self) -> str:
        span = f"{self.parameter} from {self.values[0]:.4g} to {self.values[-1]:.4g}"
        ends = [f"  first: {self.fits[0]._counts}", f"  last:  {self.fits[-1]._counts}"]
        notes = [f"Note: {note}" for note in self.notes]
        return "\n".join([f"Path: {counted(len(self), 'fit')}, {span}", *ends, *notes])


def _nested(fits: list[Fit]) -> list[Array]:
    """Refine each partition by all the later ones."""
    nested = [fits[-1].labels]
    for fit in fits[-2::-1]:
        nested.append(renumbered(fit.labels * len(fit.labels) + nested[-1]))
    return nested[::-1]
