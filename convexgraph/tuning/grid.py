"""The candidates that `select` tries, as lines along one strength."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from convexgraph.terms.ranges import Ladder, Range, Relative
from convexgraph.terms.specification import Params, Specification
from convexgraph.tuning import ladder, ranges

# Values on an axis: by the number of free strengths, then for more, with one or several absolute.
COUNTS = {1: 20, 2: 10}
COUNT_BESIDE_RELATIVE = 8
COUNT_AMONG_MANY = 5
SHORT_DEPTH = 20  # With three or more strengths, the few values of each cover a shorter range.
ALONE = 10  # The fractions of a relative strength that is the only free one.
EXTENSION = 3  # The values that are added beyond an end at a time.
# Each extension strides further, within these ratios.
STRIDE_POWER = 1.5
STRIDES = (1.5, 4.0)
ZOOM = 4  # The parts into which a step is divided.


class Line(NamedTuple):
    """Candidates that differ along one axis, weakest first, and so share their warm starts."""

    settings: Params  # What is not a strength.
    points: list[Params]  # The strengths.
    place: tuple[float, ...]  # On the other axes.
    open_ended: bool  # Whether the axis is ours, so that its weak end may be left untried.


class Edge(NamedTuple):
    """One end of a strength's axis."""

    key: str
    top: bool


class Grid:
    """An axis for each free setting: the user's list, or the range that its term asks for.

    A relative strength's axis holds fractions. A ladder has one for each choice of the settings.
    """

    def __init__(self, spec: Specification, solver: str, for_refits: bool = False) -> None:
        self.spec = spec
        self.solver = solver
        free = spec.free
        self.clusters_only = for_refits and len(spec.penalties) == len(free) == 1
        self.strengths = [key for key in free if free[key].is_strength]
        self.settings = [key for key in free if not free[key].is_strength]
        kinds = {key: _range(spec, key) for key in self.strengths if free[key].values is None}
        self.relative = [key for key, kind in kinds.items() if isinstance(kind, Relative)]
        self.automatic = [key for key in kinds if key not in self.relative]
        self.ladder = next((key for key, kind in kinds.items() if isinstance(kind, Ladder)), None)
        self.inner = self._innermost()
        self.axes = {key: sorted(entry.values) for key, entry in free.items() if entry.values}
        for key, kind in kinds.items():
            if isinstance(kind, Relative):
                self.axes[key] = list(kind.fractions)
                if len(self.strengths) == 1:
                    self.axes[key] = [kind.fractions[-1] * k / ALONE for k in range(1, ALONE + 1)]
        for key in self.automatic:
            if key != self.ladder:
                self.axes[key] = self._span(key)
        self._rungs: dict[tuple[float, ...], list[float]] = {}
        self._extras: dict[tuple[float, ...], list[float]] = {}  # For one line alone.

    def _innermost(self) -> str | None:
        """Return the strength along which the lines run. Warm starts matter most to clusters."""
        absolute = [key for key in self.strengths if key not in self.relative]
        clustering = [key for key in absolute if self.spec.owner(key).clusters]
        return self.ladder or next(iter(clustering + absolute + self.relative), None)

    def _span(self, key: str) -> list[float]:
        if len(self.strengths) in COUNTS:
            return ranges.span(self.spec, key, COUNTS[len(self.strengths)])
        one_absolute = len(self.strengths) - len(self.relative) == 1
        count = COUNT_BESIDE_RELATIVE if one_absolute else COUNT_AMONG_MANY
        return ranges.span(self.spec, key, count, SHORT_DEPTH)

    def axis(self, key: str, settings: Params) -> list[float]:
        """Return a strength's values under these settings. The list may be changed in place."""
        if key != self.ladder:
            return self.axes[key]
        chosen = tuple(settings.values())
        if chosen not in self._rungs:
            alone = self.spec.fixed(settings).alone(key)
            kind = _range(self.spec, key)
            fine = len(self.strengths) == 1
            assert isinstance(kind, Ladder)
            self._rungs[chosen] = ladder.candidates(
                alone, kind, self.solver, fine, self.clusters_only
            )
        return self._rungs[chosen]

    def lines(self) -> list[Line]:
        """Return every candidate once."""
        lines = []
        seen: set[tuple[float, ...]] = set()  # Different fractions can give the same strengths.
        outer = [key for key in self.strengths if key != self.inner]
        for chosen in product(*(self.axes[key] for key in self.settings)):
            settings = dict(zip(self.settings, chosen))
            for values in product(*(self.axes[key] for key in outer)):
                points = [dict(zip(outer, values))]
                if self.inner is not None:
                    axis = self.axis(self.inner, settings) + self._extras.get(
                        (*chosen, *values), []
                    )
                    points = [points[0] | {self.inner: x} for x in sorted(axis)]
                placed = {(*chosen, *x.values()): x for x in map(self._placed, points)}
                if new := [x for key, x in placed.items() if key not in seen]:
                    lines.append(
                        Line(settings, new, (*chosen, *values), self.inner in self.automatic)
                    )
                seen.update(placed)
        return lines

    def _placed(self, point: Params) -> Params:
        """Turn fractions into strengths, and order the strengths as the model does."""
        known = {key: float(value) for key, value in point.items() if key not in self.relative}
        for key in self.relative:
            free = self.spec.free[key]
            kind = self.spec.fixed(known).penalties[free.term].range(free.name, self.spec.sample)
            assert isinstance(kind, Relative)
            known[key] = kind.place(point[key])
        return {key: known[key] for key in self.strengths}

    def edges(self, settings: Params, best: list[Params], unclustered: bool) -> list[Edge]:
        """Return the ends on which all the best points lie, and beyond which there may be more."""
        edges = []
        for key in self.strengths:
            if key in self.relative or len(axis := self.axis(key, settings)) == 1:
                continue
            # Below a range that clusters, where nothing is clustered, there is nothing to find.
            spent = unclustered and key in self.automatic and self.spec.owner(key).clusters
            if axis[0] > 0 and not spent and all(point[key] == axis[0] for point in best):
                edges.append(Edge(key, top=False))
            if all(point[key] == axis[-1] for point in best):
                edges.append(Edge(key, top=True))
        return edges

    def extend(self, settings: Params, edge: Edge) -> None:
        """Add values beyond one end of an axis."""
        axis = self.axis(edge.key, settings)
        ratio = np.clip((axis[1] / axis[0]) ** STRIDE_POWER, *STRIDES)
        end, sign = (axis[-1], 1) if edge.top else (axis[0], -1)
        axis += [end * ratio ** (sign * k) for k in range(1, EXTENSION + 1)]
        axis.sort()

    def zoom(self, settings: Params, point: Params) -> None:
        """Divide the steps on either side of a point, on every line with these settings."""
        assert self.inner is not None
        axis = self.axis(self.inner, settings)
        axis += _divided(axis, point[self.inner], weaker_only=False)
        axis.sort()

    def refine(self, line: Line, point: Params, weaker_only: bool) -> None:
        """Divide them on one line."""
        assert self.inner is not None
        extras = self._extras.setdefault(line.place, [])
        axis = sorted({*self.axis(self.inner, line.settings), *extras})
        extras += _divided(axis, point[self.inner], weaker_only)


def _divided(axis: list[float], value: float, weaker_only: bool) -> list[float]:
    at = axis.index(value)
    neighbours = axis[max(at - 1, 0) : at] + ([] if weaker_only else axis[at + 1 : at + 2])
    return [x for end in neighbours for x in np.geomspace(value, end, ZOOM + 1)[1:-1].tolist()]


def _range(spec: Specification, key: str) -> Range:
    return spec.owner(key).range(spec.free[key].name, spec.sample)
