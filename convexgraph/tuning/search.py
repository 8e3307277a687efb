"""Try candidates on every part of the rows, in parallel, and tabulate their scores."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from convexgraph.errors import NoMinimumError
from convexgraph.numerics.threads import blas_threads
from convexgraph.parallel import in_parallel
from convexgraph.results.details import details_of
from convexgraph.results.graph import adjacency
from convexgraph.results.joint import AnyFit, members, refitted
from convexgraph.results.structure import pattern_of
from convexgraph.terms.joint import JointSample
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Params, Specification
from convexgraph.tuning.criteria import Criterion, Trial, frequencies
from convexgraph.tuning.grid import Line
from convexgraph.tuning.limits import Limits
from convexgraph.tuning.resampling import Part
from convexgraph.tuning.sizes import sizes
from convexgraph.tuning.walk import Solving, Walker

REFIT_TOL = 1e-8  # Tight, since equal structures must tie.


@dataclass
class Search:
    """The trials so far: for each candidate, one on each part."""

    spec: Specification
    criterion: Criterion
    limits: Limits
    parts: list[Part]  # Those that are scored, and then perhaps all the rows, for the limits.
    scored: int
    solving: Solving
    n_jobs: int | None
    candidates: list[tuple[Params, Params]] = field(default_factory=list)  # One for each row.
    trials: dict[Hashable, dict[int, Trial]] = field(default_factory=dict)  # By part.
    walked: dict[Hashable, list[Params]] = field(default_factory=dict)  # What led up to each.
    last: set[Hashable] = field(default_factory=set)  # Those at which a line was left.

    @property
    def fits_all_rows(self) -> bool:
        return self.parts[-1].held_out is None

    def run(self, lines: list[Line]) -> pd.DataFrame:
        """Try the candidates that are new, and tabulate them all."""
        numbers = list(range(len(self.parts)))
        if self.fits_all_rows:  # First, since the splits need not go beyond the limits.
            self._try(lines, [numbers.pop()])
        self._try(lines, numbers)
        reached = [self._reached(line) for line in lines]
        self.candidates = [(line.settings, x) for line, xs in zip(lines, reached) for x in xs]
        table = pd.DataFrame([self._row(row) for row in range(len(self.candidates))])
        return table.assign(line=np.repeat(range(len(lines)), [len(xs) for xs in reached]))

    def _reached(self, line: Line) -> list[Params]:
        """Return a line's points, without those below where it was left."""
        ends = [at for at, x in enumerate(line.points) if _key(line.settings, x) in self.last]
        return line.points[max(ends, default=0) :]

    def _try(self, lines: list[Line], numbers: list[int]) -> None:
        tasks, calls = [], []
        for line, number in product(lines, numbers):
            part, settings = self.parts[number], line.settings
            new = [x for x in self._reached(line) if number not in self._trials(settings, x)]
            if new:
                tasks.append((settings, new, number))
                walker = self._walker(settings, part.sample)
                calls.append((walker, line._replace(points=new), self.criterion, self.limits, part))
        results = in_parallel(_try_line, calls, self.n_jobs, "select")
        for (trials, left), (settings, points, number) in zip(results, tasks):
            for at, trial in enumerate(reversed(trials), len(points) - len(trials)):
                self._trials(settings, points[at])[number] = trial
                if self.parts[number].held_out is None:
                    self.walked[_key(settings, points[at])] = points[at + 1 :]
            if left:
                self.last.add(_key(settings, points[-len(trials)]))

    def _trials(self, settings: Params, point: Params) -> dict[int, Trial]:
        return self.trials.setdefault(_key(settings, point), {})

    def _in_order(self, row: int) -> list[Trial]:
        trials = self._trials(*self.candidates[row])
        return [trials[number] for number in range(len(self.parts))]

    def params(self, row: int) -> Params:
        """Return a candidate's settings and strengths, in the model's order."""
        settings, point = self.candidates[row]
        return {key: (settings | point)[key] for key in self.spec.free}

    def fit(self, row: int) -> AnyFit:
        """Fit a candidate on all the rows. If that was scored, take the same warm starts."""
        settings, point = self.candidates[row]
        walker = self._walker(settings, self.spec.sample)
        if self.fits_all_rows:
            for earlier in reversed(self.walked[_key(settings, point)]):
                with suppress(NoMinimumError):
                    walker.fit(earlier)
        return walker.fit(point)

    def frequencies(self, row: int) -> pd.DataFrame:
        """Return how often each of a candidate's edges turned up."""
        sample = self.spec.sample
        names = pd.Index(sample.names, tupleize_cols=False)
        often = frequencies(self._in_order(row)[: self.scored], sample)
        j, k = np.triu_indices(len(names), 1)
        j, k = np.resize(j, len(often)), np.resize(k, len(often))
        table = pd.DataFrame({"source": names[j], "target": names[k], "frequency": often})
        if isinstance(sample, JointSample):
            classes = pd.Index(sample.classes, tupleize_cols=False)
            table.insert(0, "class", classes.repeat(len(often) // len(classes)))
        return table[often > 0].sort_values(
            "frequency", ascending=False, kind="stable", ignore_index=True
        )

    def _walker(self, settings: Params, sample: Sample) -> Walker:
        return Walker(self.spec.fixed(settings).on(sample), self.solving)

    def _row(self, row: int) -> dict[str, float]:
        trials = self._in_order(row)
        sized = trials[-1:] if self.fits_all_rows else trials
        return {
            **self.params(row),
            **self.criterion.combine(trials[: self.scored], self.parts[: self.scored]),
            "edges": sum(trial.edges for trial in sized) / len(sized),
            "clusters": sum(trial.clusters for trial in sized) / len(sized),
            "hubs": sum(trial.hubs for trial in sized) / len(sized),
            "converged": all(trial.converged for trial in trials),
        }


def _key(settings: Params, point: Params) -> Hashable:
    return *settings.values(), *point.values()


def _try_line(
    walker: Walker, line: Line, criterion: Criterion, limits: Limits, part: Part
) -> tuple[list[Trial], bool]:
    """Go from the strongest candidate to the weakest, so that the easy fits start the hard ones.

    Returns the trials in that order, and whether the rest of the line is not worth trying.
    """
    trials, p = [], part.sample.p
    refits: dict[Hashable, tuple[float, bool]] = {}  # By structure.
    with blas_threads(p):
        score = criterion.scorer(part)
        for point in reversed(line.points):
            try:
                trials.append(_trial(walker.fit(point), criterion, score, refits))
            except NoMinimumError:
                trials.append(Trial())
            too_many = trials[-1].edges > limits.edges or trials[-1].hubs > limits.hubs
            beyond = too_many and part.held_out is None
            if line.open_ended and (beyond or criterion.gives_up(trials, p)):
                return trials, True
    return trials, False


def _trial(
    fit: AnyFit,
    criterion: Criterion,
    score: Callable[[AnyFit], float] | None,
    refits: dict[Hashable, tuple[float, bool]],
) -> Trial:
    value, converged, graph = 0.0, True, None
    if score is not None and criterion.scores_refits:
        structure = pattern_of(fit).classes(fit.matrix.shape).tobytes(), details_of(fit).degrees
        if structure not in refits:
            refits[structure] = _refit_score(fit, score)
        value, converged = refits[structure]
    elif score is not None:
        value = score(fit)
    if criterion.needs_graphs:
        upper = np.triu_indices(len(fit.names), 1)
        graph = np.packbits([adjacency(own)[upper] != 0 for own in members(fit)])
    return Trial(value, *sizes(fit), converged and fit.converged, graph)


def _refit_score(fit: AnyFit, score: Callable[[AnyFit], float]) -> tuple[float, bool]:
    try:
        refit = refitted(fit, "auto", REFIT_TOL)
    except NoMinimumError:
        return np.inf, True
    return score(refit), refit.converged
