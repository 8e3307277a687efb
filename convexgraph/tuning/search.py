"""Try every candidate on every part of the rows, and tabulate the scores."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from convexgraph.errors import NoMinimumError, TooLargeError
from convexgraph.numerics.threads import blas_threads
from convexgraph.parallel import in_parallel, progress
from convexgraph.results.base import SIZES
from convexgraph.results.joint import AnyFit
from convexgraph.results.refitting import depends_on_users_terms
from convexgraph.solvers.problem import Solving
from convexgraph.terms.specification import Params, Specification
from convexgraph.tuning.criteria import Criterion
from convexgraph.tuning.grid import Line
from convexgraph.tuning.limits import Limits
from convexgraph.tuning.parts import Part
from convexgraph.tuning.shortcuts import Shortcuts, leaping, racing, stopping
from convexgraph.tuning.sweep import Sweep
from convexgraph.tuning.trial import Judge, Trial

SLOW_FROM = 200  # Variables, from which one line can take long enough to show its progress.
KEPT_UP_TO = 300**2  # Entries of Θ. A larger fit is not kept, but made again if it is chosen.


class Rules(NamedTuple):
    """How to fit and score a candidate. Each worker gets these."""

    criterion: Criterion
    limits: Limits
    solving: Solving
    shortcuts: Shortcuts


class Outcome(NamedTuple):
    """What came of one line on one part of the rows."""

    trials: list[Trial]  # From the strongest candidate on.
    stopped: bool  # Whether the weaker candidates are not worth trying.
    best_fits: dict[Hashable, AnyFit]  # Those of least score, if the part is all the rows.


@dataclass
class Search:
    """The trials so far: for each candidate, one on each part."""

    spec: Specification
    rules: Rules
    parts: list[Part]  # Those that are scored, and then perhaps all the rows, for the limits.
    scored: int  # How many of them are scored.
    n_jobs: int | None
    candidates: list[Params] = field(default_factory=list)  # One for each row of the last table.
    ends: set[Hashable] = field(default_factory=set)  # The candidates at which a line stopped.
    _trials: dict[Hashable, dict[int, Trial]] = field(default_factory=lambda: defaultdict(dict))
    _fitted_before: dict[Hashable, list[Params]] = field(default_factory=dict)  # On all the rows.
    _best_fits: dict[Hashable, AnyFit] = field(default_factory=dict)

    @property
    def fits_all_rows(self) -> bool:
        return self.parts[-1].held_out is None

    def score(self, lines: list[Line]) -> pd.DataFrame:
        """Try the candidates that are new, and return a row for each that has all its trials."""
        if self.rules.shortcuts.racing and not racing.race(self, lines):
            # The race was misled, and so may the stops and leaps have been.
            plain = self.rules.shortcuts._replace(racing=False, leaping=False)
            self.rules = self.rules._replace(shortcuts=plain)
            self.ends.clear()
        if not self.rules.shortcuts.racing:
            # All the rows go first. They can stop a line, and spare the folds its weak end.
            if self.fits_all_rows:
                self.try_on(lines, [len(self.parts) - 1])
            self.try_on(lines, range(len(self.parts)))
        return self._table(lines)

    def try_on(self, lines: Sequence[Line], numbers: Sequence[int]) -> None:
        """Try these lines' candidates on the parts with these numbers, where they are new."""
        tasks = []
        for line, number in product(lines, numbers):
            new = [each for each in self.reached(line) if number not in self.trials(each)]
            # Of the folds, only the first sees a whole line, and so can tell where to stop.
            sees_all = number == 0 or self.parts[number].held_out is None
            if new:
                tasks.append((Line(new, line.place, line.may_stop and sees_all), number))
        if not tasks:
            return
        calls = [(self.spec, line, self.parts[number], self.rules) for line, number in tasks]
        for outcome, task in zip(in_parallel(try_line, calls, self.n_jobs, "select"), tasks):
            self._record(*task, outcome)

    def trials(self, candidate: Params) -> dict[int, Trial]:
        """Return a candidate's trials so far, by the number of the part."""
        return self._trials[_key(candidate)]

    def reached(self, line: Line) -> list[Params]:
        """Return a line's candidates, without those below where it stopped."""
        stops = [at for at, each in enumerate(line.candidates) if _key(each) in self.ends]
        return line.candidates[max(stops, default=0) :]

    def fit(self, candidate: Params) -> AnyFit:
        """Return a candidate's fit on all the rows.

        If that was scored, this is the same fit. Where it was not kept, the same warm starts lead
        to it again. From another start, an edge that costs less than the gap could differ.
        """
        if _key(candidate) in self._best_fits:
            return self._best_fits[_key(candidate)]
        sweep = Sweep(self.spec, self.rules.solving)
        if self.rules.shortcuts.warm_starts:
            for earlier in self._fitted_before.get(_key(candidate), ()):
                with suppress(NoMinimumError):
                    sweep.fit(earlier)
        return sweep.fit(candidate)

    def _record(self, line: Line, number: int, outcome: Outcome) -> None:
        tried = line.candidates[::-1][: len(outcome.trials)]
        for at, (candidate, trial) in enumerate(zip(tried, outcome.trials)):
            self.trials(candidate)[number] = trial
            if self.parts[number].held_out is None:
                self._fitted_before[_key(candidate)] = tried[:at]
        if outcome.stopped:
            self.ends.add(_key(tried[-1]))
        if fits := self._best_fits | outcome.best_fits:
            scores = {key: self._trials[key][0].score for key in fits}
            least = min(scores.values())
            self._best_fits = {key: fit for key, fit in fits.items() if scores[key] == least}

    def _table(self, lines: list[Line]) -> pd.DataFrame:
        self.candidates = []
        numbers = []
        for number, line in enumerate(lines):
            done = [c for c in self.reached(line) if len(self.trials(c)) == len(self.parts)]
            self.candidates += done
            numbers += [number] * len(done)
        rows = [[self.trials(c)[n] for n in range(len(self.parts))] for c in self.candidates]
        combine = self.rules.criterion.combine
        scores = [combine(own[: self.scored], self.parts[: self.scored]) for own in rows]

        columns: dict[str, Any] = {key: [c[key] for c in self.candidates] for key in self.spec.free}
        columns |= {key: [own[key] for own in scores] for key in scores[0]}
        # The sizes are those on all the rows, or else the means over the parts.
        sized = [own[-1:] for own in rows] if self.fits_all_rows else rows
        found = (name for own in sized for trial in own for name in trial.sizes)
        for name in dict.fromkeys([*SIZES, *self.rules.limits.most, *found]):
            counts = [[t.sizes.get(name, 0) if t.sizes else np.nan for t in own] for own in sized]
            columns[name] = np.mean(counts, axis=1)
        columns["converged"] = [all(trial.converged for trial in own) for own in rows]
        columns["line"] = numbers
        return pd.DataFrame({name: np.asarray(column) for name, column in columns.items()})


def try_line(spec: Specification, line: Line, part: Part, rules: Rules) -> Outcome:
    """Try one line on one part of the rows. This is what a worker runs.

    It goes from the strongest candidate to the weakest, so that the easy fits start the hard ones.
    """
    trials: list[Trial] = []
    best_fits: dict[Hashable, AnyFit] = {}
    least = np.inf
    candidates = line.candidates[::-1]
    with blas_threads(part.sample.p):
        try:
            for candidate, (trial, fit) in zip(
                candidates, _attempts(spec, candidates, part, rules)
            ):
                trials.append(trial)
                if trial.score < least:
                    least = trial.score
                    best_fits.clear()
                if trial.score == least and fit is not None and _can_keep(fit, part, rules):
                    best_fits[_key(candidate)] = fit
                if line.may_stop and stopping.should_stop(trials, part, rules):
                    return Outcome(trials, True, best_fits)
        except TooLargeError:  # And so are all the weaker candidates.
            return Outcome([*trials, Trial(too_large=True)], True, best_fits)
    return Outcome(trials, False, best_fits)


def _attempts(
    spec: Specification, candidates: list[Params], part: Part, rules: Rules
) -> Iterator[leaping.Attempt]:
    """Yield each candidate's trial, with its fit if it has one."""
    criterion = rules.criterion
    sweep = Sweep(spec.on(part.sample), rules.solving, rules.shortcuts.warm_starts)
    judge = Judge(criterion.scorer(part), criterion.scores_refits, criterion.needs_graphs)

    def attempt(candidate: Params) -> leaping.Attempt:
        try:
            fit = sweep.fit(candidate)
        except NoMinimumError:
            return Trial(), None
        return judge(fit), fit

    if rules.shortcuts.leaping:
        attempts = leaping.leap(candidates, attempt, sweep)
    else:
        attempts = map(attempt, candidates)
    if part.sample.p >= SLOW_FROM:
        return progress(attempts, "candidates", len(candidates))
    return attempts


def _can_keep(fit: AnyFit, part: Part, rules: Rules) -> bool:
    """Tell whether a fit may be the final one, and is easy to send back from a worker."""
    if not rules.criterion.scores_all_rows or prod(part.sample.shape) > KEPT_UP_TO:
        return False
    return not (depends_on_users_terms(fit) or part.sample.loss_function.splits)


def _key(candidate: Params) -> Hashable:
    return tuple(candidate.values())
