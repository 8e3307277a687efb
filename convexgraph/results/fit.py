"""The result that every solver returns."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from convexgraph.data.tree import Tree
from convexgraph.errors import ConvergenceWarning, counted, warn
from convexgraph.numerics.linalg import Array
from convexgraph.results import nodes, structure, summary
from convexgraph.results.details import Detailed, details_of
from convexgraph.results.graph import Aggregate, Graph, aggregated
from convexgraph.splits.base import Parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from convexgraph.results.joint import AnyFit

Solved = TypeVar("Solved", bound="AnyFit")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Graph, Detailed):
    """A solved model.

    Attributes
    ----------
    matrix : ndarray
        Θ, exactly symmetric. Its zeros are exactly 0, and the entries of a block exactly equal.
        On wide data it is formed only when you ask for it; `sparse` is at hand.
    kind : {"precision", "covariance", "interaction"}
        What Θ estimates.
    names : list
        The variables' names.
    objective : float
        The model's objective at `matrix` and `parts`.
    gap : float
        Where `certified`, a proven bound on objective − optimum. Otherwise an estimate from the
        conic solver's residuals, or infinity where there is neither.
    certified : bool
        Whether `gap` is a proof.
    converged : bool
        Whether gap ≤ tol × the loss's size.
    solver : str
        The solver that took the last step.
    iterations : int
        The steps taken.
    labels : ndarray
        Each variable's cluster number, which is its cluster's position in `clusters`.
    hubs : list
        The hubs' names.
    parts : dict
        The penalties' own variables: ``Gamma`` and ``D``, ``Z`` and ``V``, or ``Z`` and ``L``.
        A name that is taken gets the suffix ``_2``.
    tree : Tree or None
        The tree, pruned and ordered to match. Its nodes are the rows of ``Gamma``.
    degrees_of_freedom : float
        The number of free parameters: equal entries count once. Under `Ridge` or other squares,
        each counts for the share of it that the data decides.
    n_samples : int or None
        The number of observations.
    description : str
        The model, as it prints.
    notes : tuple of str
        What was done to the data, and other remarks.
    """

    objective: float
    gap: float
    certified: bool
    converged: bool
    solver: str
    iterations: int
    labels: Array
    hubs: list[Hashable] = field(default_factory=list)
    parts: Parts = field(default_factory=dict)
    tree: Tree | None = None
    n_samples: int | None
    description: str
    notes: tuple[str, ...] = ()

    @cached_property
    def history(self) -> pd.DataFrame:
        """The `iteration`, `objective` and `gap` at each step that was certified."""
        return pd.DataFrame(list(self._details.history), columns=["iteration", "objective", "gap"])

    @cached_property
    def clusters(self) -> dict[Hashable, list[Hashable]]:
        """Each cluster's name and members. Without clustering, each variable is its own."""
        titles = self._details.cluster_names or self.names
        clusters: dict[Hashable, list[Hashable]] = {title: [] for title in titles}
        for name, label in zip(self.names, self.labels):
            clusters[titles[label]].append(name)
        return clusters

    @cached_property
    def degrees_of_freedom(self) -> float:
        return structure.degrees_of_freedom(self)

    @cached_property
    def sparse(self) -> csr_array:
        """Θ as a SciPy sparse array."""
        return csr_array(self.matrix)

    @property
    def _adjacency(self) -> Any:
        part = self._details.edge_part
        return self.matrix if part is None else self.parts[part]

    def refit(self, solver: str = "auto", tol: float = 1e-9) -> Fit:
        """Minimise the loss alone under this fit's zeros, blocks and constraints.

        This removes the penalties' shrinkage. The result keeps the clusters and hubs.

        Parameters
        ----------
        solver, tol
            As for `Model.solve`.

        Raises
        ------
        NoMinimumError
            Where the structure has more freedom than the data can pin down.
        """
        return warned(structure.refitted(self, solver, tol))

    def nodes(self) -> pd.DataFrame:
        """Return a row for each variable, indexed by name.

        Returns
        -------
        DataFrame
            With a_jk for the associations that `edges` reports: `degree`, the number that are not
            zero; `strength`, Σ|a_jk|; `expected_influence`, Σa_jk; `predictability`, the share of
            the variance that the others explain, 1 − 1/(θ_jj·(Θ⁻¹)_jj); `community`, by Louvain's
            method on |a_jk|; `cluster`; and `hub`. A column that has no meaning is left out.
        """
        return nodes.table(self)

    def aggregate(self) -> Aggregate:
        """Return the K×K matrix and the graph among the clusters' sums."""
        matrix = aggregated(self.matrix, self.labels, self.kind)
        sizes = np.bincount(self.labels)
        return Aggregate(matrix=matrix, names=list(self.clusters), kind=self.kind, sizes=sizes)

    def _node_attributes(self) -> dict[str, Sequence[object]]:
        titles = list(self.clusters)
        hubs = set(self.hubs)
        return {
            "cluster": [titles[label] for label in self.labels],
            "hub": [name in hubs for name in self.names],
        }

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the heat map if the fit has clusters, else the network. Return the Axes.

        The options are those of `plots.heatmap` or `plots.network`, and choose the one they suit.
        """
        from convexgraph import plots

        clustered = len(self.clusters) < len(self.names)
        if "raw" in options or (clustered and set(options) <= {"groups"}):
            return plots.heatmap(self, ax, **options)
        return plots.network(self, ax, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `load` reads. A failed write leaves an old file whole."""
        from convexgraph.files.saved_fits import save

        save(self, path)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)


_FIELDS = tuple(Fit.__dataclass_fields__)
_values_of = attrgetter(*_FIELDS)


def with_matrix(fit: Fit, matrix: Array) -> Fit:
    """Return a quick copy of a fit that has no ties, with another matrix."""
    copy = object.__new__(Fit)
    edges = (np.count_nonzero(matrix) - len(matrix)) // 2
    vars(copy).update(zip(_FIELDS, _values_of(fit)))
    vars(copy).update(matrix=matrix, degrees_of_freedom=float(edges + len(matrix)))
    return copy


def warned(fit: Solved) -> Solved:
    """Warn if the fit did not converge, and return it."""
    if trouble := details_of(fit).trouble:
        warn(trouble, ConvergenceWarning)
    elif not fit.converged:
        warn(
            f"Solver {fit.solver!r} did not converge: after {counted(fit.iterations, 'iteration')} "
            f"the gap is {fit.gap:.2e}. Raise max_iter or tol, standardise the data, raise the "
            "strengths, or try another of model.solvers().",
            ConvergenceWarning,
        )
    return fit
