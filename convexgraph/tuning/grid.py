"""The candidates that `select` tries, as lines along one strength."""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.model import Model
from convexgraph.penalties import Clusterpath, Lasso
from convexgraph.tuning import ranges
from convexgraph.tuning.walk import Walker

Params = dict[str, Any]


class Line(NamedTuple):
    """Candidates that differ along one axis, weakest first, and so share their warm starts."""

    settings: Params  # What is not a strength.
    points: list[Params]  # The strengths.


class Grid:
    """An axis for each free setting: the user's list, or a range found from the data.

    A strength that its term places relative to its others, as Corollary 3 does for the hub
    penalty, has an axis of fractions.
    """

    def __init__(self, model: Model, solver: str) -> None:
        self.model, self.solver, free = model, solver, model._free
        terms = {key: model.penalties[entry.term] for key, entry in free.items()}
        self.strengths = [key for key in free if free[key].name in terms[key]._strengths]
        self.settings = [key for key in free if key not in self.strengths]
        open_keys = [key for key in self.strengths if free[key].values is None]
        self.relative = [key for key in open_keys if terms[key]._is_relative(free[key].name)]
        self.automatic = [key for key in open_keys if key not in self.relative]
        self.ladders = [key for key in self.automatic if isinstance(terms[key], Clusterpath)][:1]
        self.clustering = [key for key in self.strengths if terms[key]._clusters]
        absolute = [key for key in self.strengths if key not in self.relative]
        ranked = sorted(absolute, key=lambda k: (k not in self.ladders, k not in self.clustering))
        self.inner = next(iter(ranked + self.relative), None)
        count = {1: 20, 2: 10}.get(len(self.strengths), 8 if len(absolute) == 1 else 5)
        self.axes = {key: sorted(entry.values) for key, entry in free.items() if entry.values}
        for key in self.relative:
            self.axes[key] = (
                [0.25, 0.5, 0.75] if len(self.strengths) > 1 else list(np.linspace(0.05, 0.95, 10))
            )
        for key in self.automatic:
            if key not in self.ladders:
                depth = 100 if len(self.strengths) < 3 else 20
                self.axes[key] = ranges.span(model, key, count, depth)
        self._rungs: dict[tuple[Any, ...], list[float]] = {}

    def lines(self) -> list[Line]:
        lines = []
        seen: set[tuple[Any, ...]] = set()  # Different fractions can give the same strengths.
        outer = [key for key in self.strengths if key != self.inner]
        for chosen in product(*(self.axes[key] for key in self.settings)):
            settings = dict(zip(self.settings, chosen))
            if self.ladders and chosen not in self._rungs:
                self._rungs[chosen] = self._ladder(settings)
            for values in product(*(self.axes[key] for key in outer)):
                points = [dict(zip(outer, values))]
                if self.inner is not None:
                    axis = self._rungs[chosen] if self.ladders else self.axes[self.inner]
                    points = [{**points[0], self.inner: value} for value in axis]
                placed = {(*chosen, *x.values()): x for x in map(self._placed, points)}
                if new := [x for key, x in placed.items() if key not in seen]:
                    lines.append(Line(settings, new))
                seen.update(placed)
        return lines

    def _placed(self, point: Params) -> Params:
        """Turn fractions into strengths, and order the strengths as the model does."""
        free, p = self.model._free, len(self.model.loss.names)
        known = {key: float(value) for key, value in point.items() if key not in self.relative}
        for key in self.relative:
            term = self.model._with(known).penalties[free[key].term]
            known[key] = term._place(free[key].name, point[key], p)
        return {key: known[key] for key in self.strengths}

    def _ladder(self, settings: Params) -> list[float]:
        """Return a clusterpath's strengths: finer where clusters fuse, none where nothing moves."""
        key = self.ladders[0]
        term = self.model._with(settings).penalties[self.model._free[key].term]
        own = Model(self.model.loss, term)
        try:
            rungs = list(ranges.ladder(Walker(own, self.solver, 1e-5), *own._free))
        except NoMinimumError:  # The model's other penalties may still bound it.
            steady = own + Lasso(0.01 * float(own.loss._matrix.diagonal().min()))
            rungs = list(ranges.ladder(Walker(steady, tol=1e-5), *own._free))
        values = [rungs[0][0] / 1.5**k for k in range(6, 0, -1)]
        for (lam, fit), (_, following) in zip(rungs, rungs[1:]):
            if len(following.clusters) != len(fit.clusters) and len(self.strengths) == 1:
                values += [lam * 1.5 ** (k / 4) for k in range(4)]
            elif ranges.distance(fit.matrix, following.matrix) > 1e-3 or values[-1] * 100 < lam:
                values.append(lam)
        return [*values, rungs[-1][0], 1.5 * rungs[-1][0]]

    def edges(self, settings: Params, best: list[Params], clusters: float) -> list[tuple[str, int]]:
        """Return each strength on whose lowest (0) or highest (−1) value all the best points lie.

        Where they cluster nothing, there is nothing to find below a range that clusters.
        """
        unclustered = clusters == len(self.model.loss.names)
        return [
            (key, end)
            for key in self.strengths
            if key not in self.relative and len(axis := self._axis(key, settings)) > 1
            for end in (0, -1)
            if axis[end] > 0 and all(point[key] == axis[end] for point in best)
            if not (end == 0 and unclustered and key in self.automatic and key in self.clustering)
        ]

    def extend(self, settings: Params, key: str, end: int) -> None:
        """Add three values beyond one end of an axis."""
        axis = self._axis(key, settings)
        ratio = np.clip((axis[1] / axis[0]) ** 1.5, 1.5, 4.0)  # Each extension strides further.
        axis += [axis[end] * ratio ** (k if end else -k) for k in (1, 2, 3)]
        axis.sort()

    def zoom(self, settings: Params, point: Params, weaker_only: bool = False) -> None:
        """Divide the steps on either side of a point in four, along the lines.

        After a refit the score is a step function of λ, and its best step can be narrow.
        """
        assert self.inner is not None
        axis = self._axis(self.inner, settings)
        at = axis.index(point[self.inner])
        stronger = [] if weaker_only else axis[at + 1 : at + 2]
        for neighbour in axis[max(at - 1, 0) : at] + stronger:
            axis += np.geomspace(axis[at], neighbour, 5)[1:-1].tolist()
        axis.sort()

    def _axis(self, key: str, settings: Params) -> list[float]:
        return self._rungs[tuple(settings.values())] if key in self.ladders else self.axes[key]
