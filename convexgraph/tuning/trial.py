"""Try one line of candidates on one part of the rows. This is what a worker runs."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from convexgraph.errors import NoMinimumError, TooLargeError
from convexgraph.numerics.threads import blas_threads
from convexgraph.parallel import progress
from convexgraph.results.details import details_of
from convexgraph.results.fitting import refitted
from convexgraph.results.graph import edge_list
from convexgraph.results.joint import AnyFit, members
from convexgraph.solvers.problem import Point
from convexgraph.terms.specification import Params
from convexgraph.tuning.criteria import Criterion, Trial
from convexgraph.tuning.evidence import has_users_terms, structure_key
from convexgraph.tuning.grid import Line
from convexgraph.tuning.limits import Limits
from convexgraph.tuning.resampling import Part
from convexgraph.tuning.sizes import sizes
from convexgraph.tuning.walk import Walker

REFIT_TOL = 1e-8  # Tight, since equal structures must tie.
SLOW_FROM = 200  # Variables, from which one line can take long enough to show its progress.
LEAP = 4  # The growth of the stride, while the structure stays the same.


class Walked(NamedTuple):
    """What came of one line, strongest candidate first."""

    trials: list[Trial]
    left: bool  # Whether the rest of the line is not worth trying.
    best: int  # The trial of least score,
    start: Point | None  # and what its fit started from, if that is small and says it all.


def try_line(
    walker: Walker, line: Line, criterion: Criterion, limits: Limits, part: Part
) -> Walked:
    """Go from the strongest candidate to the weakest, so that the easy fits start the hard ones."""
    trials: list[Trial] = []
    best = 0
    start = None
    previous = None
    with blas_threads(part.sample.p):
        attempt = partial(_trial, walker, criterion, criterion.scorer(part), {})
        points = line.points[::-1]
        walk = _leaping(attempt, points, walker) if criterion.leaps else map(attempt, points)
        if part.sample.p >= SLOW_FROM:
            walk = progress(walk, "candidates", len(points))
        try:
            for trial in walk:
                trials.append(trial)
                if part.held_out is None and trial.score < trials[best].score:
                    best = len(trials) - 1
                    start = previous
                previous = walker.bookmark()
                too_many = trial.edges > limits.edges or trial.hubs > limits.hubs
                decides = part.held_out is None or (criterion.races and limits.are_ours)
                beyond = too_many and decides
                if line.open_ended and (beyond or criterion.gives_up(trials, part.sample)):
                    return Walked(trials, True, best, start)
        except TooLargeError:  # And so are all that are weaker.
            return Walked([*trials, Trial()], True, best, start)
    return Walked(trials, False, best, start)


def _leaping(
    attempt: Callable[[Params], Trial], points: list[Params], walker: Walker
) -> Iterator[Trial]:
    """Yield each point's trial. Those between two of the same structure are not fitted."""
    fitted: dict[int, tuple[Trial, AnyFit | None]] = {}
    at = -1
    stride = 1
    while at < len(points) - 1:
        ahead = min(at + stride, len(points) - 1, *(k for k in fitted if k > at))
        if ahead not in fitted:
            if at >= 0 and (start := fitted[at][1]) is not None:
                walker.resume(start)
            fitted[ahead] = attempt(points[ahead]), walker.latest
        trial = fitted[ahead][0]
        same = at >= 0 and trial.score < np.inf and trial == fitted[at][0]
        if same or ahead == at + 1:
            yield from [trial] * (ahead - at)
            fitted.pop(at, None)
            at, stride = ahead, LEAP * (ahead - at) if same else 1
        else:
            stride = (ahead - at) // 2


def _trial(
    walker: Walker,
    criterion: Criterion,
    score: Callable[[AnyFit], float] | None,
    refits: dict[Hashable, tuple[float, bool]],
    point: Params,
) -> Trial:
    """`refits` keeps each structure's score."""
    try:
        fit = walker.sketch(point)
    except NoMinimumError:
        return Trial()
    value = 0.0
    converged = True
    graph = None
    if score is not None and criterion.scores_refits:
        structure = structure_key(fit), details_of(fit).degrees
        if structure not in refits or has_users_terms(fit):
            refits[structure] = _refit_score(fit, score)
        value, converged = refits[structure]
    elif score is not None:
        value = score(fit)
    if criterion.needs_graphs:
        p = len(fit.names)
        found = map(edge_list, members(fit))
        graph = np.concatenate([(m * p + edges.j) * p + edges.k for m, edges in enumerate(found)])
        graph = graph.astype(np.min_scalar_type(graph.max(initial=0)), copy=False)
    return Trial(value, *sizes(fit), converged and fit.converged, graph)


def _refit_score(fit: AnyFit, score: Callable[[AnyFit], float]) -> tuple[float, bool]:
    try:
        refit = refitted(fit, "auto", REFIT_TOL)
    except NoMinimumError:
        return np.inf, True
    return score(refit), refit.converged
