"""The candidates that `select` tries, as lines along one strength."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from convexgraph.terms.ranges import Fusing, Range, Relative
from convexgraph.terms.specification import Params, Specification
from convexgraph.tuning import fusing, ranges

# The number of values on an automatic axis.
COUNTS = {1: 20, 2: 10}  # By the number of free strengths.
COUNT_BESIDE_RELATIVE = 8  # With more strengths, where all the others follow from this one.
COUNT_AMONG_MANY = 5  # With more strengths otherwise.
COUNT_OF_FRACTIONS = 10  # For a relative strength that is the only free one.

SHORT_DEPTH = 20  # With three or more strengths, the ratio of an axis's top to its bottom.
EXTENSION = 3  # The values that are added beyond an end at a time.
STRIDE_POWER = 1.5  # Their ratio is this power of the axis's own, within the next two.
SHORTEST_STRIDE = 1.5
LONGEST_STRIDE = 4.0
ZOOM = 4  # The pieces into which a step is divided.


class Line(NamedTuple):
    """Candidates that differ in one strength, weakest first, and so share their warm starts."""

    candidates: list[Params]
    place: tuple[float, ...]  # The values on the other axes.
    may_stop: bool  # Whether its weak end may be left untried. The user's own list never is.


class End(NamedTuple):
    """One end of a strength's axis."""

    key: str
    is_top: bool


class Grid:
    """An axis for each free setting: the user's list, or the range that its term asks for.

    Attributes
    ----------
    strengths, settings : list of str
        The free strengths, and the other free settings.
    relative : list of str
        The strengths that follow from others. Their axes hold fractions.
    automatic : list of str
        The other strengths that have no list. Their axes can grow.
    fusing : str or None
        The one of those that fuses clusters. It has an axis for each choice of the settings.
    inner : str or None
        The strength along which the lines run.
    """

    def __init__(self, spec: Specification, solver: str, for_refits: bool = False) -> None:
        self.spec = spec
        self.solver = solver
        free = spec.free
        self.only_clusters_matter = for_refits and len(spec.penalties) == len(free) == 1
        self.strengths = [key for key in free if free[key].is_strength]
        self.settings = [key for key in free if not free[key].is_strength]
        kinds = {key: _range(spec, key) for key in self.strengths if free[key].values is None}
        self.relative = [key for key, kind in kinds.items() if isinstance(kind, Relative)]
        self.automatic = [key for key in kinds if key not in self.relative]
        self.fusing = next((key for key, kind in kinds.items() if isinstance(kind, Fusing)), None)
        self.inner = self._innermost()

        self.axes = {key: sorted(entry.values) for key, entry in free.items() if entry.values}
        for key, kind in kinds.items():
            if isinstance(kind, Relative):
                self.axes[key] = self._fractions(kind)
            elif key != self.fusing:
                self.axes[key] = self._span(key)
        self._fusing_axes: dict[tuple[float, ...], list[float]] = {}  # By the settings.
        self._extras: dict[tuple[float, ...], list[float]] = {}  # For one line, by its place.

    def _innermost(self) -> str | None:
        """Prefer a strength that clusters, since warm starts matter most there."""
        absolute = [key for key in self.strengths if key not in self.relative]
        clustering = [key for key in absolute if self.spec.owner(key)._clusters]
        return self.fusing or next(iter(clustering + absolute + self.relative), None)

    def _fractions(self, kind: Relative) -> list[float]:
        if len(self.strengths) > 1:
            return list(kind.fractions)
        count = COUNT_OF_FRACTIONS
        return [kind.fractions[-1] * k / count for k in range(1, count + 1)]

    def _span(self, key: str) -> list[float]:
        if len(self.strengths) in COUNTS:
            return ranges.span(self.spec, key, COUNTS[len(self.strengths)])
        is_only_absolute = len(self.strengths) - len(self.relative) == 1
        count = COUNT_BESIDE_RELATIVE if is_only_absolute else COUNT_AMONG_MANY
        return ranges.span(self.spec, key, count, SHORT_DEPTH)

    def axis(self, key: str, candidate: Params) -> list[float]:
        """Return a strength's values under a candidate's settings. Changing the list adds some."""
        if key != self.fusing:
            return self.axes[key]
        settings = {name: candidate[name] for name in self.settings}
        chosen = tuple(settings.values())
        if chosen not in self._fusing_axes:
            alone = self.spec.fixed(settings).alone(key)
            kind = _range(self.spec, key)
            assert isinstance(kind, Fusing)
            is_fine = len(self.strengths) == 1
            self._fusing_axes[chosen] = fusing.candidates(
                alone, kind, self.solver, is_fine, self.only_clusters_matter
            )
        return self._fusing_axes[chosen]

    def lines(self) -> list[Line]:
        """Return every candidate once."""
        lines = []
        seen: set[tuple[float, ...]] = set()  # Different fractions can give the same strengths.
        outer = self.settings + [key for key in self.strengths if key != self.inner]
        for place in product(*(self.axes[key] for key in outer)):
            fixed = dict(zip(outer, place))
            points = [fixed]
            if self.inner is not None:
                values = self.axis(self.inner, fixed) + self._extras.get(place, [])
                points = [fixed | {self.inner: value} for value in sorted(values)]
            placed = {tuple(each.values()): each for each in map(self._placed, points)}
            if new := [each for key, each in placed.items() if key not in seen]:
                lines.append(Line(new, place, may_stop=self.inner in self.automatic))
            seen.update(placed)
        return lines

    def _placed(self, point: Params) -> Params:
        """Turn fractions into strengths, and order the settings as the model does."""
        known = {key: float(point[key]) for key in self.strengths if key not in self.relative}
        for key in self.relative:
            free = self.spec.free[key]
            kind = self.spec.fixed(known).penalties[free.term]._range(free.name, self.spec.sample)
            assert isinstance(kind, Relative)
            known[key] = kind.place(point[key])
        return {key: known.get(key, point[key]) for key in self.spec.free}

    def ends(self, best: Params, tied: list[Params], is_unclustered: bool) -> list[End]:
        """Return the ends at which all the best candidates lie, so that more may lie beyond."""
        tied = [each for each in tied if all(each[key] == best[key] for key in self.settings)]
        ends = []
        for key in self.strengths:
            if key in self.relative or len(axis := self.axis(key, best)) == 1:
                continue
            # Below a range that clusters, where nothing is clustered, there is nothing to find.
            is_spent = is_unclustered and key in self.automatic and self.spec.owner(key)._clusters
            if axis[0] > 0 and not is_spent and all(each[key] == axis[0] for each in tied):
                ends.append(End(key, is_top=False))
            if all(each[key] == axis[-1] for each in tied):
                ends.append(End(key, is_top=True))
        return ends

    def extend(self, end: End, candidate: Params) -> None:
        """Add values beyond one end of an axis, under a candidate's settings."""
        axis = self.axis(end.key, candidate)
        ratio = np.clip((axis[1] / axis[0]) ** STRIDE_POWER, SHORTEST_STRIDE, LONGEST_STRIDE)
        steps = range(1, EXTENSION + 1)
        if end.is_top:
            axis += [axis[-1] * ratio**k for k in steps]
        else:
            axis += [axis[0] * ratio**-k for k in steps]
        axis.sort()

    def zoom(self, candidate: Params) -> None:
        """Divide the steps on either side of a candidate, on every line with its settings."""
        assert self.inner is not None
        axis = self.axis(self.inner, candidate)
        axis += _between_neighbours(axis, candidate[self.inner], weaker_only=False)
        axis.sort()

    def refine(self, line: Line, candidate: Params, weaker_only: bool) -> None:
        """Divide the steps beside a candidate on its own line alone."""
        assert self.inner is not None
        extras = self._extras.setdefault(line.place, [])
        axis = sorted({*self.axis(self.inner, candidate), *extras})
        extras += _between_neighbours(axis, candidate[self.inner], weaker_only)


def _between_neighbours(axis: list[float], value: float, weaker_only: bool) -> list[float]:
    at = axis.index(value)
    neighbours = axis[max(at - 1, 0) : at]
    if not weaker_only:
        neighbours += axis[at + 1 : at + 2]
    return [x for end in neighbours for x in np.geomspace(value, end, ZOOM + 1)[1:-1].tolist()]


def _range(spec: Specification, key: str) -> Range:
    return spec.owner(key)._range(spec.free[key].name, spec.sample)
