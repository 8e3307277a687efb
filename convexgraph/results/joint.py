"""The fit of several classes."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from convexgraph.errors import counted, listing, naming
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.results import structure, summary
from convexgraph.results.details import Detailed, Details, detailed, details_of, with_details
from convexgraph.results.fit import Fit, warned
from convexgraph.results.graph import adjacency, associations
from convexgraph.solvers import safeguard
from convexgraph.solvers.problem import pose
from convexgraph.splits.base import Parts
from convexgraph.splits.restriction import Restriction
from convexgraph.terms.joint import JointSample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROUNDING = 1e-9  # The relative difference at which two computed entries count as equal.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointFit(Mapping[Hashable, Fit], Detailed):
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
    objective: float
    gap: float
    certified: bool
    converged: bool
    solver: str
    iterations: int
    parts: Parts = field(default_factory=dict)
    n_samples: int | None
    description: str
    notes: tuple[str, ...] = ()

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
    def history(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._details.history), columns=["iteration", "objective", "gap"])

    @cached_property
    def degrees_of_freedom(self) -> float:
        if self._details.degrees is not None:
            return self._details.degrees
        apart = sum(fit.degrees_of_freedom for fit in self._fits)
        return apart - _saved_by_ties(self) - structure.lost_to_couplings(self)

    def edges(self) -> pd.DataFrame:
        """Return each class's edges, one table below the other, with the `class` first."""
        tables = [fit.edges() for fit in self._fits]
        counts = [len(table) for table in tables]
        classes = _index(self.classes)
        table = pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)
        table.insert(0, "class", classes.repeat(counts))
        return table

    def differences(self) -> pd.DataFrame:
        """Return the edges whose entries are not equal in all the classes, the widest apart first.

        Returns
        -------
        DataFrame
            `source`, `target`, a column for each class with the edge's association as in `edges`,
            and `spread`, the largest of these less the smallest.
        """
        j, k = np.nonzero(np.triu(differing(self), 1))
        sizes = np.array([associations(fit)[j, k] for fit in self._fits]) + 0.0
        names = _index(self.names)
        order = np.argsort(-np.ptp(sizes, axis=0), kind="stable")
        columns = [names[j], names[k], *sizes, np.ptp(sizes, axis=0)]
        table = pd.DataFrame(dict(enumerate(columns))).iloc[order].reset_index(drop=True)
        return table.set_axis(_index(["source", "target", *self.classes, "spread"]), axis=1)

    def refit(self, solver: str = "auto", tol: float = 1e-9) -> JointFit:
        """Minimise the loss alone under the zeros and equal entries, also those across classes."""
        return warned(refitted(self, solver, tol))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the classes on one layout, with what differs in colour, and return the Axes."""
        from convexgraph import plots

        return plots.classes(self, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `load` reads. A failed write leaves an old file whole."""
        from convexgraph.files.saved_fits import save

        save(self, path)

    def __repr__(self) -> str:
        return summary.text(f"Joint fit: {counts(self)}", self, _class_rows(self))

    def _repr_html_(self) -> str:
        return summary.html(f"Joint fit: {counts(self)}", self, _class_rows(self))


AnyFit = Fit | JointFit


def members(fit: AnyFit) -> list[Fit]:
    """Return each class's fit, or the one fit."""
    return [fit] if isinstance(fit, Fit) else fit._fits


def joint_fit(details: Details, fits: list[Fit], **fields: Any) -> JointFit:
    """Build a joint fit."""
    return detailed(JointFit, details, _fits=fits, **fields)


def with_members(fit: JointFit, fits: list[Fit], **changes: Any) -> JointFit:
    """Return the joint fit with other fits of its classes."""
    return replace(fit, _fits=fits, **changes)


def counts(fit: AnyFit) -> str:
    """Return how many there are of all that the fit found."""
    if isinstance(fit, Fit):
        return summary.counts(fit)
    edges = np.triu(np.any([adjacency(own) != 0 for own in members(fit)], axis=0), 1)
    classes = f"{len(fit)} class{'' if len(fit) == 1 else 'es'}"
    found = (
        f"{counted(int(edges.sum()), 'edge')}, of which {(edges & differing(fit)).sum():,} differ"
    )
    return f"{classes}, {counted(len(fit.names), 'variable')}, {found}"


def differing(fit: JointFit) -> Array:
    """Mark the pairs that are an edge in some class, and are not the same in all."""
    weights = np.array([adjacency(own) for own in members(fit)])
    present = weights != 0
    unequal = (fit.matrix != fit.matrix[0]).any(axis=0)
    if any(details_of(own).edge_part for own in members(fit)):
        # The edges are in a sparse part, which is a sum of matrices and so is equal to rounding.
        unequal &= np.ptp(weights, axis=0) > ROUNDING * np.abs(weights).max(axis=0)
    return present.any(axis=0) & (unequal | ~present.all(axis=0))


def summed_outcome(fits: list[Fit], sample: JointSample) -> dict[str, Any]:
    """Return the outcome for classes that were solved one by one."""
    return {
        "objective": float(sample.weights @ [fit.objective for fit in fits]),
        "gap": float(sample.weights @ [fit.gap for fit in fits]),
        "certified": all(fit.certified for fit in fits),
        "converged": all(fit.converged for fit in fits),
        "solver": fits[0].solver,
        "iterations": max(fit.iterations for fit in fits),
    }


def refitted(fit: JointFit, solver: str, tol: float) -> JointFit:
    """Do the work of `JointFit.refit`, without its warning."""
    details = details_of(fit)
    fits = members(fit)
    if details.no_refit or not isinstance(sample := details.sample, JointSample):
        raise ValueError(f"This fit cannot be refitted: {details.no_refit}.")
    description = structure.REFIT + fit.description.removeprefix(structure.REFIT)
    joining = structure.held(fit)
    if not joining and not details.statements and not _saved_by_ties(fit):
        fits = [with_details(own, sample=member) for own, member in zip(fits, sample.members)]
        fits = [structure.refitted(own, solver, tol) for own in fits]
        outcome = summed_outcome(fits, sample)
        news = {}
        remarks = [note for own in fits for note in details_of(own).remarks]
    else:
        loss = sample.loss_function
        splits = [*loss.splits, Restriction(structure.pattern_of(fit))]
        for k, own in enumerate(fits):
            splits += [s.on_member(k) for s in (*structure.held(own), *structure.to_check(own))]
        splits += [*joining, *structure.to_check(fit)]
        with naming(fit.names):
            solution = safeguard.solve(pose(loss, splits), solver, tol)
        remarks = list(solution.notes)
        outcome = structure.outcome(solution)
        news = {"history": solution.history, "trouble": solution.trouble}
        fits = [
            with_details(
                replace(own, matrix=matrix, parts={}, description=description, **outcome),
                squares=(),
                refitted=True,
            )
            for own, matrix in zip(fits, solution.best.matrix)
        ]
    dropped = [note for each in (fit, *fits) for note in structure.dropped_notes(each)]
    notes = tuple(dict.fromkeys([*fit.notes, *dropped, *remarks]))
    refit = with_members(fit, fits, parts={}, description=description, notes=notes, **outcome)
    return with_details(refit, point=None, refitted=True, **news)


def _saved_by_ties(fit: JointFit) -> int:
    """Count the parameters that ties across the classes remove."""
    if details_of(fit).pattern.ties is None:
        return 0
    own: list[Pattern] = [structure.pattern_of(member) for member in members(fit)]
    apart = sum(pattern.degrees_of_freedom(len(fit.names)) for pattern in own)
    return apart - structure.pattern_of(fit).degrees_of_freedom(fit.matrix.shape)


def _class_rows(fit: JointFit) -> list[tuple[str, str]]:
    rows = [(str(name), summary.counts(own).split(", ", 1)[1]) for name, own in fit.items()]
    if len(rows) > summary.MOST_SHOWN:
        rows[summary.MOST_SHOWN :] = [("…", f"and {len(rows) - summary.MOST_SHOWN} more")]
    return rows


def _index(names: list[Hashable]) -> pd.Index:
    return pd.Index(names, tupleize_cols=False)
