"""Which candidates of a large grid go on to the remaining folds."""

from typing import NamedTuple

import numpy as np

from convexgraph.numerics.linalg import Array
from convexgraph.tuning.grid import Grid, Line

FEWEST_TO_RACE = 30  # Candidates.
SHARES = (0.25, 0.4)  # Of the distinct scores, those that go on after each fifth of the folds.
FEWEST_LEFT = 6
NEIGHBOURS = 3  # For each strength: the candidates around the winner that get every fold.
CLIMBS = 10  # The most times that one of those may become the winner.
OUTLYING = 2  # A fold's excess over the median fold, in units of the others' range.
SCOUTS = (0.2, 0.5, 0.8)  # Where on the winner's line it then meets rivals on every fold.


class Standing(NamedTuple):
    """A line, and each of its points' score so far."""

    line: Line
    scores: Array


def pays(grid: Grid) -> bool:
    """Race a grid of our own that is large, will be refined, or is slow to fit."""
    sample = grid.spec.sample
    if not grid.automatic or grid.settings:  # Settings differ too little for one fold to tell.
        return False
    if grid.ladder or sample.is_wide or sample.sums_rows:
        return True
    return sum(len(line.points) for line in grid.lines()) > FEWEST_TO_RACE


def heats(folds: list[int]) -> list[tuple[list[int], float]]:
    """Return the folds of each heat, and the share that goes on from it."""
    size = -(-len(folds) // 5)
    early = [(folds[k * size : (k + 1) * size], share) for k, share in enumerate(SHARES)]
    return [*((heat, share) for heat, share in early if heat), (folds[len(SHARES) * size :], 1.0)]


def leaders(standings: list[Standing], share: float) -> list[Line]:
    """Keep the best share of the scores. After a refit, many candidates have the same one."""
    scores = np.concatenate([standing.scores for standing in standings])
    distinct = np.unique(scores[np.isfinite(scores)])
    count = max(round(share * len(distinct)), FEWEST_LEFT)
    worst = distinct[count - 1] if count < len(distinct) else np.inf
    return [_among(line, ~(own > worst)) for line, own in standings]


def best(standings: list[Standing]) -> float:
    """Return the least score."""
    return float(np.fmin.reduce(np.concatenate([own for _, own in standings]), initial=np.inf))


def has_outlier(scores: list[float]) -> bool:
    """Tell whether one fold scores far worse than the others."""
    *others, worst = sorted(scores)
    return len(others) > 1 and worst - np.median(others) > OUTLYING * np.ptp(others)


def scouts(line: Line) -> list[Line]:
    """Return a few candidates across the whole line, each by itself."""
    places = {round(share * (len(line.points) - 1)) for share in SCOUTS}
    return [line._replace(points=[line.points[at]], open_ended=False) for at in sorted(places)]


def around_the_best(standings: list[Standing]) -> list[Line]:
    """Return the best candidate's nearest, by the ranks of their strengths."""
    least = best(standings)
    points = np.array([[*x.values()] for line, _ in standings for x in line.points], ndmin=2)
    scores = np.concatenate([own for _, own in standings])
    if not (points.size and (scores == least).any()):
        return []
    ranks = np.array([np.unique(values, return_inverse=True)[1] for values in points.T]).T
    places = ranks / np.maximum(ranks.max(axis=0), 1)
    distances = np.linalg.norm(places - places[np.argmax(scores == least)], axis=1)
    near = np.argsort(np.argsort(distances, kind="stable")) <= NEIGHBOURS * points.shape[1]
    ends = np.cumsum([len(own) for _, own in standings])[:-1]
    return [_among(line, kept) for (line, _), kept in zip(standings, np.split(near, ends))]


def _among(line: Line, kept: Array) -> Line:
    points = [point for point, keep in zip(line.points, kept) if keep]
    return line._replace(points=points, open_ended=False)
