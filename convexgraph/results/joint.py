"""The fit of several classes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from convexgraph.errors import counted, listing
from convexgraph.numerics.linalg import Array
from convexgraph.results import freedom, refitting, sentences
from convexgraph.results.base import BaseFit
from convexgraph.results.certificate import of_whole
from convexgraph.results.fit import Fit
from convexgraph.results.graph import Edges, adjacency, associations, edge_list, with_strengths
from convexgraph.results.summary import MOST_SHOWN
from convexgraph.solvers.problem import Point
from convexgraph.solvers.record import Solution
from convexgraph.splits.base import Split
from convexgraph.splits.restriction import Restriction

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes

    from convexgraph.plots.gallery import Picture

ROUNDING = 1e-9  # The relative difference at which two computed entries count as equal.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointFit(Mapping[Hashable, Fit], BaseFit):
    """A solved model of several classes: a mapping from each class to its `Fit`.

    Attributes
    ----------
    classes : list
        The classes, in order.
    matrix : ndarray
        Their matrices, K×p×p. Fused entries are exactly equal.
    objective, gap, certified, converged
        For the whole. Where a term joins the classes, each class's fit repeats them.
    parts : dict
        A `Coupling`'s own variables.
    names, kind, solver, iterations, history, degrees_of_freedom, n_samples, description, notes
        As on a `Fit`.
    """

    classes: list[Hashable]
    _fits: list[Fit]

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: Hashable) -> Fit:
        if name not in self.classes:
            raise KeyError(f"{name!r} is not among the classes {listing(self.classes)}.")
        return self._fits[self.classes.index(name)]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.classes)

    def __len__(self) -> int:
        return len(self.classes)

    @property
    def names(self) -> list[Hashable]:
        return self._fits[0].names

    @property
    def kind(self) -> str:
        return self._fits[0].kind

    @cached_property
    def matrix(self) -> Array:
        return np.array([fit.matrix for fit in self._fits])

    @cached_property
    def degrees_of_freedom(self) -> float:
        given = self._details.degrees
        return freedom.of_classes(self) if given is None else given

    def edges(self) -> pd.DataFrame:
        """Return each class's edges, one table below the other, with the `class` first."""
        return self._by_class([fit.edges() for fit in self._fits])

    def differences(self) -> pd.DataFrame:
        """Return the edges whose entries are not equal in all the classes, the widest apart first.

        Returns
        -------
        DataFrame
            `source`, `target`, a column for each class with the edge's association as in `edges`,
            and `spread`, the largest of these less the smallest.
        """
        j, k = np.nonzero(np.triu(self._differing(), 1))
        sizes = np.array([associations(fit)[j, k] for fit in self._fits]) + 0.0
        names = _index(self.names)
        order = np.argsort(-np.ptp(sizes, axis=0), kind="stable")
        columns = [names[j], names[k], *sizes, np.ptp(sizes, axis=0)]
        table = pd.DataFrame(dict(enumerate(columns))).iloc[order].reset_index(drop=True)
        return table.set_axis(_index(["source", "target", *self.classes, "spread"]), axis=1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the classes on one layout, with what differs in colour, and return the Axes."""
        from convexgraph import plots

        return plots.classes(self, ax)

    def _differing(self) -> Array:
        """Mark the pairs that are an edge in some class, and are not the same in all."""
        weights = np.array([adjacency(own) for own in self._fits])
        present = weights != 0
        unequal = (self.matrix != self.matrix[0]).any(axis=0)
        if any(own._details.edge_part for own in self._fits):
            # The edges are in a sparse part, which is a sum and so is equal only to rounding.
            unequal &= np.ptp(weights, axis=0) > ROUNDING * np.abs(weights).max(axis=0)
        return present.any(axis=0) & (unequal | ~present.all(axis=0))

    # What `BaseFit` asks for. The docstrings are there.

    _title = "Joint fit"

    @property
    def _members(self) -> list[Fit]:
        return self._fits

    def _with_members(self, members: list[Fit]) -> Self:
        return replace(self, _fits=members)

    def _by_class(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        filled = [own for own in tables if len(own)]  # An empty one would change the types.
        table = pd.concat(filled or tables[:1], ignore_index=True)
        classes = _index(self.classes).repeat([len(own) for own in tables])
        table.insert(0, "class", classes, allow_duplicates=True)
        return table

    @property
    def _mean_edges(self) -> Edges:
        p = len(self.names)
        j, k, *values = map(np.concatenate, zip(*map(edge_list, self._fits)))
        pairs, which = np.unique(j * p + k, return_inverse=True)
        weight, association = (np.bincount(which, own) / len(self) for own in values)
        return Edges(pairs // p, pairs % p, weight, association)

    def _restrictions(self) -> list[Split]:
        across = [*refitting.constraints_of(self), *refitting.checks_of(self)]
        each = [s.on_member(k) for k, own in enumerate(self._fits) for s in own._restrictions()]
        if not across and not freedom.tied_across_classes(self):
            return each  # The classes are then refitted apart.
        others = [split for split in each if not isinstance(split, Restriction)]
        return [Restriction(refitting.pattern_of(self)), *others, *across]

    def _with_refit(self, solution: Solution) -> Self:
        fits = [own._with_refit(solution.of_member(k)) for k, own in enumerate(self._fits)]
        if not solution.members:
            whole = solution.best.matrix
            fits = [own._with_details(proof=of_whole(own._details.proof, whole)) for own in fits]
        return refitting.with_outcome(self, solution, _fits=fits)

    def _as_start(self, names: Sequence[Hashable], classes: Sequence[Hashable] | None) -> Point:
        if classes != tuple(self.classes) or names != tuple(self.names):
            raise ValueError("warm_start has other classes or variables than the model.")
        return self._details.point or Point(self.matrix, [], [])

    @property
    def _counts(self) -> str:
        classes = f"{len(self)} class{'' if len(self) == 1 else 'es'}"
        edges = counted(len(self._mean_edges.j), "edge")
        differing = np.triu(self._differing(), 1).sum()
        variables = counted(len(self.names), "variable")
        return f"{classes}, {variables}, {edges}, of which {differing:,} differ"

    def _summary_rows(self) -> list[tuple[str, str]]:
        rows = [(str(name), own._counts.split(", ", 1)[1]) for name, own in self.items()]
        if len(rows) > MOST_SHOWN:
            rows[MOST_SHOWN:] = [("…", f"and {len(rows) - MOST_SHOWN} more")]
        return rows

    def _sentences(self, nodes: pd.DataFrame) -> Iterator[str]:
        return sentences.of_classes(self)

    def _pictures(self) -> list[Picture]:
        from convexgraph.plots import gallery

        return gallery.of_classes(self)

    @property
    def _differences(self) -> pd.DataFrame:
        return self.differences()

    def _networkx(self) -> networkx.Graph:
        """The classes share their nodes, and each has its own edges."""
        import networkx as nx

        graph = nx.MultiGraph()
        graph.add_nodes_from(self.names)
        for key, edge in enumerate(with_strengths(self.edges()).to_dict("records")):
            graph.add_edge(edge.pop("source"), edge.pop("target"), key, **edge)
        return graph

    def _saved(self) -> tuple[dict[str, Any], dict[str, Array]]:
        from convexgraph.results import saving

        return saving.of_classes(self)


AnyFit = Fit | JointFit  # What a model's fit is: the second where its loss has classes.


def _index(names: list[Hashable]) -> pd.Index:
    return pd.Index(names, tupleize_cols=False)
