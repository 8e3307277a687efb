"""Try candidates on every part of the rows, in parallel, and tabulate their scores."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from convexgraph.errors import NoMinimumError
from convexgraph.parallel import in_parallel
from convexgraph.results.details import details_of
from convexgraph.results.fit import Fit, warned
from convexgraph.results.graph import adjacency, edge_count
from convexgraph.results.structure import pattern_of, refitted
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Params, Specification
from convexgraph.tuning.criteria import Criterion, Trial, frequencies
from convexgraph.tuning.grid import Line
from convexgraph.tuning.resampling import Part
from convexgraph.tuning.walk import Solving, Walker

REFIT_TOL = 1e-8  # Tight, since equal structures must tie.


@dataclass
class Search:
    """The trials so far: for each candidate, one on each part."""

    spec: Specification
    criterion: Criterion
    parts: list[Part]  # Those that are scored, and then perhaps all the rows, to count clusters on.
    scored: int
    solving: Solving
    n_jobs: int | None
    candidates: list[tuple[Params, Params]] = field(default_factory=list)  # One for each row.
    trials: dict[Hashable, list[Trial]] = field(default_factory=dict)
    walked: dict[Hashable, list[Params]] = field(default_factory=dict)  # What led up to each.

    @property
    def fits_all_rows(self) -> bool:
        return self.parts[-1].held_out is None

    def run(self, lines: list[Line]) -> pd.DataFrame:
        """Try the candidates that are new, and tabulate them all."""
        new = [Line(s, [x for x in points if _key(s, x) not in self.trials]) for s, points in lines]
        tasks = [(line, part) for line in new if line.points for part in self.parts]
        calls = [
            (self._walker(line.settings, part.sample), line.points, self.criterion, part)
            for line, part in tasks
        ]
        for trials, (line, _) in zip(in_parallel(_try_line, calls, self.n_jobs, "select"), tasks):
            for at, (point, trial) in enumerate(zip(line.points, trials)):
                self.trials.setdefault(_key(line.settings, point), []).append(trial)
                self.walked[_key(line.settings, point)] = line.points[at + 1 :]
        self.candidates = [(settings, point) for settings, points in lines for point in points]
        table = pd.DataFrame([self._row(row) for row in range(len(self.candidates))])
        return table.assign(line=np.repeat(range(len(lines)), [len(line.points) for line in lines]))

    def params(self, row: int) -> Params:
        """Return a candidate's settings and strengths, in the model's order."""
        settings, point = self.candidates[row]
        return {key: (settings | point)[key] for key in self.spec.free}

    def fit(self, row: int) -> Fit:
        """Fit a candidate on all the rows. If that was scored, take the same warm starts."""
        settings, point = self.candidates[row]
        walker = self._walker(settings, self.spec.sample)
        if self.fits_all_rows:
            for earlier in reversed(self.walked[_key(settings, point)]):
                with suppress(NoMinimumError):
                    walker.fit(earlier)
        return warned(walker.fit(point))

    def frequencies(self, row: int) -> pd.DataFrame:
        """Return how often each of a candidate's edges turned up."""
        names = pd.Index(self.spec.sample.names, tupleize_cols=False)
        often = frequencies(self.trials[_key(*self.candidates[row])][: self.scored], len(names))
        j, k = np.triu_indices(len(names), 1)
        table = pd.DataFrame({"source": names[j], "target": names[k], "frequency": often})
        return table[often > 0].sort_values(
            "frequency", ascending=False, kind="stable", ignore_index=True
        )

    def _walker(self, settings: Params, sample: Sample) -> Walker:
        return Walker(self.spec.fixed(settings).on(sample), self.solving)

    def _row(self, row: int) -> dict[str, float]:
        trials = self.trials[_key(*self.candidates[row])]
        sized = trials[-1:] if self.fits_all_rows else trials
        return {
            **self.params(row),
            **self.criterion.combine(trials[: self.scored], self.parts[: self.scored]),
            "edges": sum(trial.edges for trial in sized) / len(sized),
            "clusters": sum(trial.clusters for trial in sized) / len(sized),
            "converged": all(trial.converged for trial in trials),
        }


def _key(settings: Params, point: Params) -> Hashable:
    return *settings.values(), *point.values()


def _try_line(
    walker: Walker, points: list[Params], criterion: Criterion, part: Part
) -> list[Trial]:
    """Go from the strongest candidate to the weakest, so that the easy fits start the hard ones."""
    score, trials = criterion.scorer(part), []
    refits: dict[Hashable, tuple[float, bool]] = {}  # By structure.
    for point in reversed(points):
        try:
            fit = walker.fit(point)
        except NoMinimumError:
            trials.append(Trial())
            continue
        value, converged, graph = 0.0, True, None
        if score is not None and criterion.refit:
            structure = pattern_of(fit).classes(len(fit.names)).tobytes(), details_of(fit).degrees
            if structure not in refits:
                refits[structure] = _refit_score(fit, score)
            value, converged = refits[structure]
        elif score is not None:
            value = score(fit)
        if criterion.needs_graphs:
            graph = np.packbits(adjacency(fit)[np.triu_indices(len(fit.names), 1)] != 0)
        converged = converged and fit.converged
        trials.append(Trial(value, edge_count(fit), len(fit.clusters), converged, graph))
    return trials[::-1]


def _refit_score(fit: Fit, score: Callable[[Fit], float]) -> tuple[float, bool]:
    try:
        refit = refitted(fit, "auto", REFIT_TOL)
    except NoMinimumError:
        return np.inf, True
    return score(refit), refit.converged
