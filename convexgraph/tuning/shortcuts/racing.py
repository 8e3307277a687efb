"""Racing: in cross-validation, only the candidates that lead on the first folds get the others.

Two checks guard the result. The winner's neighbours get every fold, until none of them beats it.
And if one fold has outliers, a few distant candidates show whether that fold misled the race.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from convexgraph.numerics.linalg import Array
from convexgraph.terms.specification import Params
from convexgraph.tuning.grid import Line

if TYPE_CHECKING:
    from convexgraph.tuning.search import Search

HEATS = 5  # The folds are run in this many groups, of which the last three go together.
SHARES = (0.25, 0.4)  # The share of the distinct scores that goes on from the first two heats.
FEWEST_LEFT = 6  # At least so many distinct scores go on.
NEIGHBOURS = 3  # For each strength, so many candidates around the winner get every fold.
CLIMBS = 10  # The most times that one of those may become the winner.
OUTLYING = 2  # An outlying fold exceeds the median fold by this many times the others' range.
SCOUTS = (0.2, 0.5, 0.8)  # Where on its line the winner then meets rivals on every fold.


class Standings(NamedTuple):
    """Lines, and their candidates' mean scores end to end. A score is NaN if a fold is missing."""

    lines: list[Line]
    scores: Array

    @property
    def candidates(self) -> list[Params]:
        return [candidate for line in self.lines for candidate in line.candidates]

    @property
    def least(self) -> float:
        return float(np.fmin.reduce(self.scores, initial=np.inf))

    def only(self, kept: Array) -> list[Line]:
        """Return the lines with just the candidates that are marked."""
        marks = iter(kept)
        return [
            Line([each for each in line.candidates if next(marks)], line.place, may_stop=False)
            for line in self.lines
        ]


def race(search: Search, lines: list[Line]) -> bool:
    """Try the promising candidates on every part. Return whether the result can be trusted."""
    folds = list(range(search.scored))
    all_rows = list(range(search.scored, len(search.parts)))
    if not search.rules.limits.are_all_automatic:  # The user's limits rule out some at once.
        search.try_on(lines, all_rows)

    size = ceil(len(folds) / HEATS)
    runners = lines
    done = 0
    for share in SHARES[: ceil(len(folds) / size)]:
        search.try_on(runners, folds[done : done + size])
        done += size
        runners = _leaders(_standings(search, runners, folds[:done]), share)
    search.try_on(runners, folds[done:] + all_rows)

    standings = _standings(search, lines, folds)
    for _ in range(CLIMBS):
        least = standings.least
        search.try_on(_around_the_winner(standings), folds + all_rows)
        standings = _standings(search, lines, folds)
        if standings.least == least:
            break
    return not _was_misled(search, lines, standings)


def _standings(search: Search, lines: list[Line], folds: Sequence[int]) -> Standings:
    """A candidate that is beyond a limit, or did not converge, scores infinity."""
    lines = [line._replace(candidates=search.reached(line)) for line in lines]
    scores = []
    for candidate in (each for line in lines for each in line.candidates):
        trials = search.trials(candidate)
        if not all(number in trials for number in folds):
            scores.append(np.nan)
            continue
        # Until all the rows are fitted, the folds say whether it is within the limits.
        sized = [trials[search.scored]] if search.scored in trials else trials.values()
        is_barred = search.fits_all_rows and not any(map(search.rules.limits.admits, sized))
        if is_barred or not all(trial.converged for trial in trials.values()):
            scores.append(np.inf)
        else:
            scores.append(float(np.mean([trials[number].score for number in folds])))
    return Standings(lines, np.array(scores))


def _leaders(standings: Standings, share: float) -> list[Line]:
    """Keep the best share of the distinct scores. After a refit, many candidates have the same."""
    scores = standings.scores
    distinct = np.unique(scores[np.isfinite(scores)])
    count = max(round(share * len(distinct)), FEWEST_LEFT)
    worst = distinct[count - 1] if count < len(distinct) else np.inf
    return standings.only(~(scores > worst))


def _around_the_winner(standings: Standings) -> list[Line]:
    """Return the best candidate's nearest, measured by the ranks of their strengths."""
    is_winner = standings.scores == standings.least
    if not is_winner.any():
        return []
    strengths = np.array([list(candidate.values()) for candidate in standings.candidates])
    ranks = np.array([np.unique(values, return_inverse=True)[1] for values in strengths.T]).T
    places = ranks / np.maximum(ranks.max(axis=0), 1)
    distances = np.linalg.norm(places - places[is_winner.argmax()], axis=1)
    nearness = np.argsort(np.argsort(distances, kind="stable"))
    return standings.only(nearness <= NEIGHBOURS * strengths.shape[1])


def _was_misled(search: Search, lines: list[Line], standings: Standings) -> bool:
    """Where one fold scores far worse than the others, see if a distant candidate wins."""
    folds = range(search.scored)
    if standings.least == np.inf:
        return False
    winner = standings.candidates[np.argmax(standings.scores == standings.least)]
    *others, worst = sorted(search.trials(winner)[number].score for number in folds)
    if len(others) < 2 or not worst - np.median(others) > OUTLYING * np.ptp(others):
        return False
    line = next(line for line in lines if winner in line.candidates)
    places = sorted({round(share * (len(line.candidates) - 1)) for share in SCOUTS})
    scouts = [Line([line.candidates[at]], line.place, may_stop=False) for at in places]
    search.try_on(scouts, folds)
    return _standings(search, scouts, folds).least < standings.least
