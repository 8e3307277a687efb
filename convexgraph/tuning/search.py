"""Try candidates on every part of the rows, in parallel, and tabulate their scores."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd

from convexgraph.errors import NoMinimumError
from convexgraph.numerics.linalg import Array
from convexgraph.parallel import in_parallel
from convexgraph.results.joint import AnyFit
from convexgraph.solvers.problem import Point
from convexgraph.terms.joint import JointSample
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Params, Specification
from convexgraph.tuning import racing
from convexgraph.tuning.criteria import Criterion, CrossValidation, Trial, frequencies
from convexgraph.tuning.grid import Line
from convexgraph.tuning.limits import Limits
from convexgraph.tuning.resampling import Part
from convexgraph.tuning.trial import try_line
from convexgraph.tuning.walk import Solving, Walker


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
    starts: dict[Hashable, Point] = field(default_factory=dict)  # A short cut past that.
    last: set[Hashable] = field(default_factory=set)  # Those at which a line was left.

    @property
    def fits_all_rows(self) -> bool:
        return self.parts[-1].held_out is None

    def run(self, lines: list[Line]) -> pd.DataFrame:
        """Try the candidates that are new, and tabulate those that were tried on every part."""
        numbers = list(range(len(self.parts)))
        races = self.criterion.races
        if self.fits_all_rows and not (races and self.limits.are_ours):
            self._try(lines, [numbers.pop()])  # First, so that no split goes beyond the limits.
        if races:
            self._race(lines, numbers)
            if isinstance(self.criterion, CrossValidation) and self._was_misled(lines):
                self.criterion = replace(self.criterion, races=False)
                self.last = set()
                return self.run(lines)
        elif numbers:
            self._try(lines, numbers)
        done = [[x for x in self._reached(line) if self._done(line.settings, x)] for line in lines]
        self.candidates = [(line.settings, x) for line, xs in zip(lines, done) for x in xs]
        table = self._table()
        return pd.DataFrame(table | {"line": np.repeat(range(len(lines)), list(map(len, done)))})

    def _done(self, settings: Params, point: Params) -> bool:
        return len(self._trials(settings, point)) == len(self.parts)

    def _race(self, lines: list[Line], numbers: list[int]) -> None:
        """Thin the field after each heat. Then see that nothing next to the winner was dropped."""
        runners = lines
        folds = numbers[: self.scored]
        all_rows = numbers[self.scored :]
        run: list[int] = []
        for heat, share in racing.heats(folds):
            self._try(runners, heat + all_rows if share == 1 else heat)
            run += heat
            runners = racing.leaders(self._standings(runners, run), share)
        for _ in range(racing.CLIMBS):
            finished = self._standings(lines, folds)
            self._try(racing.around_the_best(finished), numbers)
            if racing.best(self._standings(lines, folds)) == racing.best(finished):
                break

    def _was_misled(self, lines: list[Line]) -> bool:
        """A fold with outliers can send a race far astray. If there is one, look further off."""
        folds = list(range(self.scored))
        standings = self._standings(lines, folds)
        least = racing.best(standings)
        for line, (reached, scores) in zip(lines, standings):
            if least < np.inf and (scores == least).any():
                winner = self._trials(line.settings, reached.points[np.argmax(scores == least)])
                if not racing.has_outlier([winner[n].score for n in folds]):
                    return False
                scouts = racing.scouts(line)
                self._try(scouts, folds)
                return racing.best(self._standings(scouts, folds)) < least
        return False

    def _standings(self, lines: list[Line], folds: list[int]) -> list[racing.Standing]:
        """Return each line with its points' mean scores, which are NaN where a fold is missing."""
        standings = []
        for line in lines:
            points = self._reached(line)
            scores = []
            for trials in (self._trials(line.settings, point) for point in points):
                score = np.mean([trials[n].score if n in trials else np.nan for n in folds])
                # Until all the rows are fitted, the folds say whether it is within the limits.
                sized = [trials[self.scored]] if self.scored in trials else trials.values()
                barred = self.fits_all_rows and not any(map(self.limits.admits, sized))
                unsure = not all(trial.converged for trial in trials.values())
                scores.append(np.inf if (barred or unsure) and not np.isnan(score) else score)
            standings.append(racing.Standing(line._replace(points=points), np.array(scores)))
        return standings

    def _reached(self, line: Line) -> list[Params]:
        """Return a line's points, without those below where it was left."""
        ends = [at for at, x in enumerate(line.points) if _key(line.settings, x) in self.last]
        return line.points[max(ends, default=0) :]

    def _try(self, lines: list[Line], numbers: list[int]) -> None:
        tasks = []
        calls = []
        for line, number in product(lines, numbers):
            part = self.parts[number]
            settings = line.settings
            new = [x for x in self._reached(line) if number not in self._trials(settings, x)]
            if new:
                tasks.append((settings, new, number))
                walker = self._walker(settings, part.sample)
                # Only the first split sees a whole line, and so can tell where to leave it.
                may_leave = line.open_ended and (number == 0 or part.held_out is None)
                rest = line._replace(points=new, open_ended=may_leave)
                calls.append((walker, rest, self.criterion, self.limits, part))
        results = in_parallel(try_line, calls, self.n_jobs, "select")
        for (trials, left, best, start), (settings, points, number) in zip(results, tasks):
            for at, trial in enumerate(reversed(trials), len(points) - len(trials)):
                self._trials(settings, points[at])[number] = trial
                if self.parts[number].held_out is None:
                    self.walked[_key(settings, points[at])] = points[at + 1 :]
            if start is not None:
                self.starts[_key(settings, points[-1 - best])] = start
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
        walker.last = self.starts.get(_key(settings, point))
        if self.fits_all_rows and walker.last is None:
            for earlier in reversed(self.walked[_key(settings, point)]):
                with suppress(NoMinimumError):
                    walker.sketch(earlier)
        return walker.fit(point)

    def frequencies(self, row: int) -> pd.DataFrame:
        """Return how often each of a candidate's edges turned up."""
        sample = self.spec.sample
        names = pd.Index(sample.names, tupleize_cols=False)
        edges, often = frequencies(self._in_order(row)[: self.scored])
        *member, j, k = np.unravel_index(edges, sample.shape)
        table = pd.DataFrame({"source": names[j], "target": names[k], "frequency": often})
        if isinstance(sample, JointSample):
            table.insert(0, "class", pd.Index(sample.classes, tupleize_cols=False)[member[0]])
        return table.sort_values("frequency", ascending=False, kind="stable", ignore_index=True)

    def _walker(self, settings: Params, sample: Sample) -> Walker:
        return Walker(self.spec.fixed(settings).on(sample), self.solving)

    def _table(self) -> dict[str, Array]:
        trials = [self._in_order(row) for row in range(len(self.candidates))]
        parts = self.parts[: self.scored]
        settings = [a | b for a, b in self.candidates]
        scores = [self.criterion.combine(own[: self.scored], parts) for own in trials]
        facts = np.array(
            [[(t.edges, t.clusters, t.hubs, t.converged) for t in own] for own in trials],
            dtype=float,
        )
        sizes = facts[:, -1] if self.fits_all_rows else facts.mean(axis=1)
        return {
            **{key: np.array([own[key] for own in settings]) for key in self.spec.free},
            **{key: np.array([own[key] for own in scores]) for key in scores[0]},
            **dict(zip(("edges", "clusters", "hubs"), sizes.T)),
            "converged": facts[:, :, -1].all(axis=1),
        }


def _key(settings: Params, point: Params) -> Hashable:
    return *settings.values(), *point.values()
