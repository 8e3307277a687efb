"""The result that every solver returns."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from convexgraph.data.names import aligned, labelled
from convexgraph.data.tree import Tree
from convexgraph.errors import counted
from convexgraph.numerics.linalg import Array, dense
from convexgraph.results import freedom, loadings, nodes, refitting, sentences
from convexgraph.results.base import BaseFit
from convexgraph.results.graph import Aggregate, Graph, aggregated, edge_count
from convexgraph.results.summary import MOST_SHOWN, some_names
from convexgraph.solvers.problem import Point
from convexgraph.solvers.record import Solution
from convexgraph.splits.base import Split
from convexgraph.splits.restriction import Restriction

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes

    from convexgraph.plots.gallery import Picture


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Graph, BaseFit):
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
        The number of rows, less those that a `Data`'s regression or weights use up.
    description : str
        The model, as it prints.
    notes : tuple of str
        What was done to the data, and other remarks.
    """

    labels: Array
    tree: Tree | None = None

    @cached_property
    def hubs(self) -> list[Hashable]:
        found = [finding for finding in self._details.findings if finding.noun == "hub"]
        return [self.names[j] for finding in found for j in finding.variables or ()]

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
        given = self._details.degrees
        return freedom.of_one(self) if given is None else given

    @cached_property
    def sparse(self) -> csr_array:
        """Θ as a SciPy sparse array."""
        return csr_array(self._stored)

    def nodes(self, groups: Any = None) -> pd.DataFrame:
        """Return a row for each variable, indexed by name.

        Parameters
        ----------
        groups : mapping or list, optional
            Each variable's group, or each group's variables. This adds `bridge_strength` and
            `bridge_influence`, which sum only a variable's edges to other groups than its own.

        Returns
        -------
        DataFrame
            With a_jk for the associations that `edges` reports: `degree`, the number that are not
            zero; `strength`, Σ|a_jk|; `expected_influence`, Σa_jk; `predictability`, the share of
            the variance that the others explain, 1 − 1/(θ_jj·(Θ⁻¹)_jj); `community`, by Louvain's
            method on |a_jk|; `cluster`; and `hub`. A column that has no meaning is left out.
        """
        return nodes.table(self, groups)

    def aggregate(self) -> Aggregate:
        """Return the K×K matrix and the graph among the clusters' sums."""
        matrix = aggregated(self.matrix, self.labels, self.kind)
        sizes = np.bincount(self.labels)
        return Aggregate(matrix=matrix, names=list(self.clusters), kind=self.kind, sizes=sizes)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the heat map if the fit has clusters, else the network. Return the Axes.

        The options are those of `plots.heatmap` or `plots.network`, and choose the one they suit.
        """
        from convexgraph import plots

        clustered = len(self.clusters) < len(self.names)
        if "raw" in options or (clustered and set(options) <= {"groups"}):
            return plots.heatmap(self, ax, **options)
        return plots.network(self, ax, **options)

    # What `Graph` and `BaseFit` ask for. The docstrings are there.

    @property
    def _stored(self) -> Any:
        """Θ as it is held, dense or sparse."""
        return self.matrix

    @property
    def _is_wide(self) -> bool:
        """Whether Θ is so large that the library itself must never make it dense."""
        return False

    @property
    def _estimate(self) -> Any:
        return self._stored if self._is_wide else self.matrix

    @property
    def _adjacency(self) -> Any:
        part = self._details.edge_part
        return self._stored if part is None else self.parts[part]

    @cached_property
    def _loadings(self) -> pd.DataFrame | None:
        """Each variable's correlation with each hidden factor, if there are any."""
        return loadings.of(self)

    def _node_attributes(self) -> dict[str, Sequence[object]]:
        titles = list(self.clusters)
        p = len(self.names)
        attributes: dict[str, Sequence[object]] = {
            "cluster": [titles[label] for label in self.labels],
            "hub": [False] * p,
        }
        return attributes | {own.noun: own.marks(p).tolist() for own in self._marking_findings}

    @property
    def _members(self) -> list[Fit]:
        return [self]

    def _with_members(self, members: list[Any]) -> Self:
        return members[0]

    def _by_class(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        return tables[0]

    def _restrictions(self) -> list[Split]:
        pattern = Restriction(refitting.pattern_of(self))
        return [pattern, *refitting.constraints_of(self), *refitting.checks_of(self)]

    def _with_refit(self, solution: Solution) -> Self:
        return refitting.with_outcome(self, solution, matrix=dense(solution.best.matrix))

    def _with_matrix(self, matrix: Array) -> Self:
        return replace(self, matrix=matrix)

    def _with_edges(self, j: Array, k: Array) -> Self:
        """Return the fit with these entries set free, as the structure for a refit."""
        matrix = self.matrix.copy()
        matrix[j, k] = matrix[k, j] = np.finfo(float).tiny
        return self._with_matrix(matrix)

    def _without_edges(self, j: Array, k: Array) -> Self:
        """Return the fit with these entries at zero, as the structure for a refit."""
        matrix = self.matrix.copy()
        matrix[j, k] = 0.0
        matrix[k, j] = 0.0
        return self._with_matrix(matrix)

    def _as_start(
        self, names: Sequence[Hashable], classes: Sequence[Hashable] | None
    ) -> Point | None:
        if self._details.point is not None and tuple(self.names) == names:
            return self._details.point
        return Point(aligned(labelled(self.matrix, self.names), tuple(names), "warm_start"), [], [])

    @property
    def _counts(self) -> str:
        found = [counted(len(self.names), "variable"), counted(edge_count(self), "edge")]
        if self._details.cluster_names is not None:
            found.append(counted(len(self.clusters), "cluster"))
        found += [counted(finding.count, finding.noun) for finding in self._marking_findings]
        return ", ".join(found)

    def _summary_rows(self) -> list[tuple[str, str]]:
        groups = sorted(self.clusters.items(), key=lambda item: -len(item[1]))
        rows = [(str(title), some_names(members)) for title, members in groups if len(members) > 1]
        if len(rows) > MOST_SHOWN:
            rest = counted(len(rows) - MOST_SHOWN, "smaller cluster")
            rows[MOST_SHOWN:] = [("…", f"and {rest}")]
        alone = [members[0] for _, members in groups if len(members) == 1]
        if rows and alone:
            rows.append(("on their own", some_names(alone)))
        for finding in self._marking_findings:
            if finding.variables:
                names = [self.names[j] for j in finding.variables]
                rows.append((finding.plural, some_names(names)))
        return rows

    def _sentences(self, nodes: pd.DataFrame) -> Iterator[str]:
        return sentences.of_one(self, nodes)

    def _pictures(self) -> list[Picture]:
        from convexgraph.plots import gallery

        return gallery.of_one(self)

    def _networkx(self) -> networkx.Graph:
        return self.to_networkx()

    def _saved(self) -> tuple[dict[str, Any], dict[str, Array]]:
        from convexgraph.results import saving

        return saving.of_one(self)
