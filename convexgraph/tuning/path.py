"""The fits along one strength."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.errors import ConvergenceWarning, NoMinimumError, counted, listing, warn
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import renumbered
from convexgraph.numerics.runtime import require_memory
from convexgraph.penalties import Clusterpath
from convexgraph.results.fit import Fit
from convexgraph.tuning import ranges
from convexgraph.tuning.walk import Walker, progress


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
    fits: list[Fit]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, index: int) -> Fit:
        return self.fits[index]

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each fit: the strength, the counts of what it found, and its certificate."""
        rows = [
            (value, f._n_edges, len(f.clusters), len(f.hubs), f.objective, f.gap, f.converged)
            for value, f in zip(self.values, self.fits)
        ]
        columns = [self.parameter, "edges", "clusters", "hubs", "objective", "gap", "converged"]
        return pd.DataFrame(rows, columns=columns)

    def linkage(self) -> Array:
        """Return the clusters' hierarchy as a SciPy linkage matrix, with strengths as heights.

        Two clusters join at the first strength from which they stay together, so a fusion that
        a later split undoes is left out; `fits` still has it. Clusters that never fuse are joined
        at 1.5 times the last strength. `notes` tells of both.
        """
        if all(fit._cluster_names is None for fit in self.fits):
            raise ValueError("A linkage needs clusters: add Clusterpath or TreeAggregation.")
        p = len(self.fits[0].names)
        node, size, merges = np.arange(p), [1] * p, []
        heights = [*self.values, 1.5 * self.values[-1]]
        for height, labels in zip(heights, [*_nested(self.fits), np.zeros(p, dtype=int)]):
            for label in np.flatnonzero(np.bincount(labels) > 1):
                top, *others = np.unique(node[labels == label])
                for other in others:
                    size.append(size[top] + size[other])
                    merges.append((min(top, other), max(top, other), height, size[-1]))
                    top = len(size) - 1
                node[labels == label] = top
        return np.array(merges, dtype=float).reshape(-1, 4)

    def plot(self, ax: Any = None) -> Any:
        """Draw the entries of Θ against the strength, and return the Axes."""
        from convexgraph import plots

        return plots.path(self, ax)

    def dendrogram(self, ax: Any = None) -> Any:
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


def trace(
    model: Model, values: Iterable[float] | None, solver: str, tol: float, max_iter: int | None
) -> Path:
    """Do the work of `Model.path`."""
    model = model._read()
    strengths = [k for k, f in model._free.items() if f.name in model.penalties[f.term]._strengths]
    if len(model._free) != 1 or not strengths:
        raise ValueError(
            f"A path needs exactly one free strength, and this model leaves "
            f"{listing(model._free) or 'none'} free. Leave out one strength and fix the rest."
        )
    ((key, free),) = model._free.items()
    term, walker = model.penalties[free.term], Walker(model, solver, tol, max_iter)
    given = free.values if values is None else term._tunable(free.name, np.atleast_1d(list(values)))
    notes = []
    if given is None and isinstance(term, Clusterpath):
        fits = _smooth(walker, key)
        if 1 < (count := len(fits[max(fits)].clusters)) <= ranges.fewest_clusters(model, key):
            notes.append(
                f"The path ends at {count} clusters, the fewest it can reach: the weight graph "
                "is disconnected. The linkage joins them at 1.5 times the last strength."
            )
    else:
        fits = {}
        automatic = given is None
        if automatic and term._is_relative(free.name):
            p = len(model.loss.names)
            given = tuple({term._place(free.name, at, p) for at in np.linspace(0, 1, 30)})
        given = given or tuple(ranges.span(model, key, 30))
        _require_room(model, len(given))
        for value in progress(sorted(map(float, given), reverse=True), "path"):
            try:
                fits[value] = replace(walker.fit({key: value}), _point=None)
            except NoMinimumError:
                if not (automatic and fits):
                    raise
                notes.append(f"The path starts above {value:.4g}, where there is no minimum.")
                break
    order = sorted(fits)
    path = Path(key, np.array(order), [fits[value] for value in order])
    if split := [v for v, a, b in zip(order[1:], path, path.fits[1:]) if _splits(a, b)]:
        notes.append(
            f"A cluster splits at {listing(float(f'{v:.4g}') for v in split)}. The linkage shows "
            "only the fusions that last."
        )
    if failed := [value for value in order if not fits[value].converged]:
        warn(
            f"{len(failed)} of the path's {len(order)} fits did not converge, with gaps up to "
            f"{max(fits[value].gap for value in failed):.2e}; see path.table. "
            "Raise max_iter or tol.",
            ConvergenceWarning,
        )
    return replace(path, notes=tuple(notes))


def _splits(before: Fit, after: Fit) -> bool:
    return len(set(zip(before.labels, after.labels))) > before.labels.max() + 1


def _require_room(model: Model, count: int) -> None:
    p = len(model.loss.names)
    what = f"A path of {count:,} fits on {p:,} variables"
    require_memory(3 * count * p * p, what, "Pass a shorter list of strengths.")


def _smooth(walker: Walker, key: str) -> dict[float, Fit]:
    """Follow §2.3.3 of the clusterpath paper: fill in the ladder until no step moves Θ by 1%.

    Fusions can hide in a step that hardly moves Θ, so each is also located to within 2% of λ.
    """
    rungs = list(ranges.ladder(walker, key))
    with suppress(NoMinimumError):
        rungs.insert(0, (0.0, walker.fit({key: 0.0})))
    steps = [ranges.distance(a.matrix, b.matrix) for (_, a), (_, b) in zip(rungs, rungs[1:])]
    _require_room(walker.model, len(rungs) + round(100 * sum(steps)))

    def fill() -> Iterator[tuple[float, Fit]]:
        ahead: list[tuple[float, Fit | None]] = [*rungs[:0:-1]]
        lam, fit = rungs[0]
        yield lam, fit
        while ahead:
            following, known = ahead.pop()
            walker.last = fit._point
            new = known or walker.fit({key: following})
            jump = ranges.distance(fit.matrix, new.matrix)
            rough = jump > 0.01 and following - lam > 1e-6 * (lam or rungs[1][0])
            if rough or (len(new.clusters) != len(fit.clusters) and following > 1.02 * lam > 0):
                count = min(max(int(jump / 0.009) + 1, 2), 8)
                between = np.linspace(following, lam, count, endpoint=False)
                ahead += [(following, new), *((float(value), None) for value in between[1:])]
            else:
                lam, fit = following, new
                yield lam, fit

    return {lam: replace(fit, _point=None) for lam, fit in progress(fill(), "path")}
