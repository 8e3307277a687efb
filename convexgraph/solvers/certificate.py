"""From an approximate point to a matrix with exact structure, and a bound on the optimum."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from convexgraph.loss_functions.base import LossFunction, total
from convexgraph.loss_functions.classes import Classes
from convexgraph.loss_functions.flat import Flat
from convexgraph.numerics.linalg import Array, outer, rounding
from convexgraph.numerics.pattern import Pattern, together
from convexgraph.solvers.problem import Point, Problem
from convexgraph.splits.base import Lifted, Parts, Proximal, Split
from convexgraph.splits.capabilities import Anchored
from convexgraph.splits.composite.kinks import Kinks
from convexgraph.splits.composite.recovery import restored
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.composite.whole_loss import WholeLoss
from convexgraph.splits.tilt import Tilt

ROUNDS = 150  # Of projections, to meet the compiled terms' constraints.
CUTS = (1e-4, 1e-3, 1e-2)  # Shares of a multiplier, in the range of a converged solver's error.
Settled = dict[Split, tuple[float, Parts]]


class Candidate(NamedTuple):
    """A matrix that could be returned."""

    matrix: Array
    objective: float
    pattern: Pattern
    parts: list[tuple[Split, Parts]]
    point: Point
    rounding: float = 0.0  # In the penalties' values. The loss's bound allows for its own.
    values: Sequence[float] = ()  # Of each split in `parts`.


def identify(problem: Problem, point: Point, dust: float) -> Point:
    """Take one exact prox step in each split, which gives z its zeros.

    At the optimum the step returns z itself. Its multiplier is cut by the fraction `dust`, so
    that what is non-zero only by a hair, as rounding leaves it, becomes zero.
    """
    if point.exact:
        return point
    metric = outer(problem.weights(point.theta))
    z = list(point.z)
    for k, split in enumerate(problem.splits):
        if isinstance(split, Proximal):
            step = 1 / split.weigh(metric[split.view])
            z[k] = split.prox(z[k] + (1 - dust) * step * point.u[k], step)
    return point._replace(z=z)


def sharpened(problem: Problem, iterate: Point, candidate: Candidate) -> Candidate:
    """Return the candidate, or a better one that lies on more of the compiled terms' kinks.

    Where many multipliers are optimal, a solver may stop at one on the edge of their set. The prox
    then leaves a tie open by the solver's error. Cutting the multiplier by more closes the tie.
    That lowers the objective if the tie belongs to the optimum, and raises it if it does not.
    """
    if iterate.exact or not any(isinstance(split, Composite) for split in problem.splits):
        return candidate
    kinks = _kink_count(problem, candidate.point)
    widest = identify(problem, iterate, CUTS[-1])
    if _kink_count(problem, widest) <= kinks:
        return candidate
    for cut in CUTS:
        point = widest if cut == CUTS[-1] else identify(problem, iterate, cut)
        if (count := _kink_count(problem, point)) > kinks:
            kinks = count
            trial = primal(problem, point)
            if trial.objective < candidate.objective:
                candidate = trial
    return candidate


def _kink_count(problem: Problem, point: Point) -> int:
    pairs = zip(problem.splits, point.z)
    every = [Kinks(split.stack, z) for split, z in pairs if isinstance(split, Composite)]
    return sum(int(kinks.zeros.sum()) + len(kinks.ties) + kinks.codimension for kinks in every)


def primal(problem: Problem, point: Point, enough: float = np.inf) -> Candidate:
    """Impose the structure of z on Θ, and evaluate it. An objective of `enough` ends the solve."""
    theta = point.theta
    pairs = list(zip(problem.splits, point.z))
    pattern = together(((split.member, split.pattern(z)) for split, z in pairs), theta.shape)
    # The last anchor wins, and a lifted split's parts need it most.
    for split, z in sorted(pairs, key=lambda pair: isinstance(pair[0], Lifted)):
        # A term that only cvxpy reads cannot follow Θ, so then it moves no more than it must.
        if isinstance(split, Anchored) and (isinstance(split, Lifted) or not problem.opaque):
            theta = theta.copy() if theta is point.theta else theta
            theta[split.view] = split.anchor(z)
    if any(isinstance(split, Composite) for split in problem.splits):
        return _recovered(problem, point, theta, pattern, enough)
    if not point.exact:
        theta = pattern.project(theta, problem.weights(point.theta))
    for matrix in problem.loss.admissible(theta):
        if (candidate := _priced(problem, point, matrix, pattern, {})).objective < np.inf:
            return candidate
    return Candidate(theta, np.inf, pattern, [], point)


def _priced(
    problem: Problem, point: Point, theta: Array, pattern: Pattern, known: Settled
) -> Candidate:
    objective = problem.loss.value(theta)
    if objective < np.inf:
        pairs = zip(problem.splits, point.z)
        settled = [known.get(split) or split.settle(theta[split.view], z) for split, z in pairs]
        objective += sum(value for value, _ in settled)
    if not objective < np.inf:
        return Candidate(theta, np.inf, pattern, [], point)
    parts = [(split, named) for split, (_, named) in zip(problem.splits, settled)]
    values = [value for value, _ in settled]
    error = rounding(theta.size) * sum(map(abs, values))
    return Candidate(theta, float(objective), pattern, parts, point, error, values)


def _recovered(
    problem: Problem, point: Point, theta: Array, pattern: Pattern, enough: float
) -> Candidate:
    """Move Θ and the compiled terms' own variables until their constraints hold to rounding.

    Far from the optimum their kinks may contradict each other. Then only Θ's pattern is kept, or
    failing that none of it.
    """
    attempt = partial(_attempt, problem, point, theta, pattern)
    if all(split.everywhere for split in problem.splits if isinstance(split, Composite)):
        # Any Θ has a value, so iterating on the kinks can wait until the solve is about to end.
        if found := attempt(exact=True, rounds=0):
            return found
        if (found := attempt(exact=False)) and found.objective > enough:
            return found
    found = attempt(exact=True) or attempt(exact=False) or attempt(exact=False, patterned=False)
    return found or Candidate(theta, np.inf, pattern, [], point)


def _attempt(
    problem: Problem,
    point: Point,
    theta: Array,
    pattern: Pattern,
    exact: bool,
    patterned: bool = True,
    rounds: int = ROUNDS,
) -> Candidate | None:
    every = zip(problem.splits, point.z, point.u)
    loss = problem.loss
    composites = [(split, z, u) for split, z, u in every if isinstance(split, Composite)]
    recoveries = []
    theta = theta.copy()
    for split, z, _ in composites:
        recoveries.append(recovery := split.recovery(theta[split.view], z, exact))
        recovery.view = split.view
        theta[split.view] = recovery.theta
    if patterned:
        members = (split.member for split, _, _ in composites)
        pattern &= together(zip(members, (r.pattern() for r in recoveries)), theta.shape)
    crude = patterned and not exact
    arrange = partial(_arranged, loss, pattern, problem.weights(point.theta), crude)
    found = restored(recoveries, theta, arrange, lambda M: loss.value(M) < np.inf, rounds)
    if found is None:
        return None
    theta, xs = found
    known: Settled = {split: split.priced(x) for (split, _, _), x in zip(composites, xs)}
    candidate = _priced(problem, point, theta, pattern, known)
    if candidate.objective == np.inf:
        return None
    # What a row misses its constraint by, it may gain at the rate of its multiplier.
    gains = [r.distances(x) @ np.abs(u) for r, x, (*_, u) in zip(recoveries, xs, composites)]
    return candidate._replace(rounding=candidate.rounding + float(sum(gains)))


def _arranged(
    loss: LossFunction, pattern: Pattern, weights: Array, crude: bool, theta: Array
) -> Array:
    """Return a matrix near Θ that has the pattern, and is in the loss's domain or nearer to it."""
    theta = pattern.project(theta, weights)
    if crude:
        return next((M for M in loss.admissible(theta) if loss.value(M) < np.inf), theta)
    inside = loss.nearest(theta)
    return theta if inside is theta else pattern.project(inside, weights)


def lower_bound(problem: Problem, point: Point) -> float:
    """Return a proven lower bound on the optimum, or −∞ where the multipliers give none."""
    if isinstance(problem.loss, Classes):
        return _bound_by_class(problem, problem.loss.shares, point)
    multipliers = []
    whole = None
    for split, z, u in zip(problem.splits, point.z, point.u):
        if not isinstance(split, Proximal):
            return -np.inf
        if isinstance(split, WholeLoss) and whole is None:
            whole = split, z, u
        else:
            multipliers.append((split, *split.dual(point.theta, z, u)))
    if whole is None:
        bound = float(problem.loss.bound(multipliers, point.theta))
    elif isinstance(problem.loss, Flat):
        bound = whole[0].bound(*whole[1:], multipliers)
    else:  # Θ is pinned, so the loss's stack is one more penalty.
        multipliers.append((whole[0], *whole[0].as_penalty(point.theta, *whole[1:])))
        bound = float(problem.loss.bound(multipliers, point.theta))
    return bound if np.isfinite(bound) else -np.inf


def _bound_by_class(problem: Problem, shares: Array, point: Point) -> float:
    """A coupling is at least ⟨Y, Θ⟩ − g*(Y). With that in its place, the classes come apart."""
    multipliers = []
    for split, z, u in zip(problem.splits, point.z, point.u):
        if not isinstance(split, Proximal):
            return -np.inf
        if split.member is None:
            multipliers.append((split, *split.dual(point.theta, z, u)))
    Y, conjugates = total(multipliers, point.theta)
    terms = [-conjugates]
    for k, share in enumerate(shares):
        own = problem.of_member(k)
        at = problem.member_point(point, k)
        tilted = Problem(own.loss, [*own.splits, Tilt(Y[k] / share, 0.0).at((1.0,))])
        terms.append(share * lower_bound(tilted, Point(at.theta, [*at.z, at.theta], [*at.u, Y[k]])))
        if not np.isfinite(terms[-1]):
            return -np.inf
    return float(sum(terms) - rounding(len(terms)) * np.abs(terms).sum())
