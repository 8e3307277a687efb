"""The result that every solver returns."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.data.tree import Tree
from convexgraph.errors import ConvergenceWarning, counted, warn
from convexgraph.losses import Loss
from convexgraph.numerics.freedom import LowRank, degrees_of_freedom
from convexgraph.numerics.linalg import Array, off, outer
from convexgraph.numerics.pattern import Pattern
from convexgraph.numerics.runtime import blas_threads
from convexgraph.results.graph import Aggregate, Graph, aggregated
from convexgraph.solvers.driver import Solution, solve
from convexgraph.solvers.problem import Point, Problem
from convexgraph.splits.base import Parts, Split
from convexgraph.splits.restriction import Restriction


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Graph):
    """A solved model.

    Attributes
    ----------
    matrix : ndarray
        Θ, exactly symmetric. Its zeros are exactly 0, and the entries of a block exactly equal.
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
    _history: Sequence[tuple[int, float, float]] = ()
    _cluster_names: Sequence[Hashable] | None = None  # None where the model does not cluster.
    _edge_part: str | None = None  # The part that holds the edges, where Θ does not.
    _degrees: float | None = None  # Where the pattern does not tell.
    _low_rank: LowRank | None = None
    _shrinking: Sequence[Split] = ()  # The penalties that may be sums of squares.
    _trouble: str = ""
    _pattern: Pattern = Pattern()
    _loss: Loss | None = None
    _no_refit: str = ""  # Why there is none.
    _constraints: Sequence[Split] = ()
    _point: Point | None = None

    @cached_property
    def history(self) -> pd.DataFrame:
        """The `iteration`, `objective` and `gap` at each step that was certified."""
        return pd.DataFrame(list(self._history), columns=["iteration", "objective", "gap"])

    @cached_property
    def clusters(self) -> dict[Hashable, list[Hashable]]:
        """Each cluster's name and members. Without clustering, each variable is its own."""
        titles = self.names if self._cluster_names is None else self._cluster_names
        clusters: dict[Hashable, list[Hashable]] = {title: [] for title in titles}
        for name, label in zip(self.names, self.labels):
            clusters[titles[label]].append(name)
        return clusters

    @cached_property
    def degrees_of_freedom(self) -> float:
        if self._degrees is not None:
            return self._degrees
        p, loss = len(self.names), self._loss
        curvatures = [B for split in self._shrinking if (B := split.curvature(p)) is not None]
        if loss is not None and (curvatures or self._low_rank) and self.objective < np.inf:
            hessian, metric = loss._hessian(self.matrix), outer(loss._weights(self.matrix))
            with blas_threads(p):
                return degrees_of_freedom(
                    self._structure, self._low_rank, curvatures, hessian, metric
                )
        if self._pattern.ties is None:
            return float(self._n_edges + len(self.names))
        return float(self._structure.degrees_of_freedom(len(self.names)))

    @property
    def _adjacency(self) -> Array:
        return self.matrix if self._edge_part is None else self.parts[self._edge_part]

    @property
    def _structure(self) -> Pattern:
        return Pattern(off(self.matrix == 0), self._pattern.ties, self._pattern.floors)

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
        return warned(self._refit(solver, tol))

    def _refit(self, solver: str, tol: float) -> Fit:
        if self._no_refit or self._loss is None:
            raise ValueError(f"This fit cannot be refitted: {self._no_refit}.")
        # The structure implies any zeros and ties that were constraints.
        others = [split for split in self._constraints if not isinstance(split, Restriction)]
        problem = Problem(self._loss, [Restriction(self._structure), *others])
        # No warm start, so that equal structures get equal scores to the last digit.
        solution = solve(problem, solver, tol)
        first_line = self.description.removeprefix(_REFIT)
        notes = [note for note in self.notes if note != self._trouble]
        return replace(
            self,
            **outcome(solution),
            parts={},
            description=_REFIT + first_line,
            notes=(*notes, solution.trouble) if solution.trouble else tuple(notes),
            _shrinking=(),
        )

    def aggregate(self) -> Aggregate:
        """Return the K×K matrix and the graph among the clusters' sums."""
        matrix = aggregated(self.matrix, self.labels, self.kind)
        sizes = np.bincount(self.labels)
        return Aggregate(matrix=matrix, names=list(self.clusters), kind=self.kind, sizes=sizes)

    def _node_attributes(self) -> dict[str, list[Any]]:
        titles, hubs = list(self.clusters), set(self.hubs)
        return {
            "cluster": [titles[label] for label in self.labels],
            "hub": [name in hubs for name in self.names],
        }

    def plot(self, ax: Any = None) -> Any:
        """Draw the heat map if the fit has clusters, else the network. Return the Axes."""
        from convexgraph import plots

        clustered = len(self.clusters) < len(self.names)
        return plots.heatmap(self, ax) if clustered else plots.network(self, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `load` reads. A failed write leaves an old file whole."""
        from convexgraph.files.saved_fits import save

        save(self, path)

    @property
    def _counts(self) -> str:
        found = [counted(len(self.names), "variable"), counted(self._n_edges, "edge")]
        if self._cluster_names is not None:
            found.append(counted(len(self._cluster_names), "cluster"))
        if self.hubs or "V" in self.parts:
            found.append(counted(len(self.hubs), "hub"))
        return ", ".join(found)

    @property
    def _verdict(self) -> str:
        if np.isnan(self.objective):
            return "no single objective, so not certified"
        if self.certified:
            proof = f"certified within {self.gap:.1e} of the optimum"
        elif np.isfinite(self.gap):
            proof = f"not certified: the conic solver estimates a gap of {self.gap:.1e}"
        else:
            proof = "not certified: no lower bound was found"
        state = "" if self.converged else "NOT CONVERGED: "
        run = f"{self.solver}, {counted(self.iterations, 'iteration')}"
        return f"{state}objective {self.objective:.8g}, {proof} ({run})"

    def _findings(self) -> list[tuple[str, str]]:
        """Return the hubs and the largest clusters, each as a title and a line of names."""
        groups = sorted(self.clusters.items(), key=lambda item: -len(item[1]))
        rows = [(str(title), _names(members)) for title, members in groups if len(members) > 1]
        if len(rows) > 12:
            rows[12:] = [("…", f"and {counted(len(rows) - 12, 'smaller cluster')}")]
        if rows and (alone := [members[0] for _, members in groups if len(members) == 1]):
            rows.append(("on their own", _names(alone)))
        return rows + [("hubs", _names(self.hubs))] * bool(self.hubs)

    def __repr__(self) -> str:
        rows = [f"  {title}: {names}" for title, names in self._findings()]
        notes = [f"Note: {note}" for note in self.notes]
        return "\n".join([f"Fit: {self._counts}", self._verdict, *rows, *notes])

    def _repr_html_(self) -> str:
        rows = [("result", self._verdict), *self._findings(), *(("note", n) for n in self.notes)]
        cell = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {cell}>{escape(a)}</th><td {cell}>{escape(b)}</td></tr>" for a, b in rows
        )
        head = f"<b>Fit: {self._counts}</b><pre>{escape(self.description)}</pre>"
        return f'<div class="tex2jax_ignore">{head}<table>{body}</table></div>'


_REFIT = "The loss alone, under the structure found by\n"


def _names(names: Sequence[Hashable], most: int = 12) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest


def outcome(solution: Solution) -> dict[str, Any]:
    """Return the fields of a fit that come straight from the driver."""
    return {
        "matrix": solution.best.matrix,
        "objective": solution.best.objective,
        "gap": solution.gap,
        "certified": solution.certified,
        "converged": solution.converged,
        "solver": solution.solver,
        "iterations": solution.iterations,
        "_history": solution.history,
        "_point": solution.best.point,
        "_trouble": solution.trouble,
    }


def warned(fit: Fit) -> Fit:
    """Warn if the fit did not converge, and return it."""
    if fit._trouble:
        warn(fit._trouble, ConvergenceWarning)
    elif not fit.converged:
        warn(
            f"Solver {fit.solver!r} did not converge: after {counted(fit.iterations, 'iteration')} "
            f"the gap is {fit.gap:.2e}. Raise max_iter or tol, standardise the data, raise the "
            "strengths, or try another of model.solvers().",
            ConvergenceWarning,
        )
    return fit
