"""The certificate: a proof of how far a solver's approximate answer is from the optimum.

A solver hands over a point, which holds Θ and each split's z and multiplier u. The driver then
takes these steps:

1. `identify` takes one prox step, which gives each z exact zeros.
2. `primal` imposes the zeros and ties of z on Θ, and evaluates the objective there. The result is
   feasible, so its objective is an upper bound on the optimum.
3. `lower_bound` makes the multipliers feasible for the dual problem, and evaluates that.

The difference of the two bounds is the duality gap. Each is computed afresh from the point, so a
poor point gives a large gap, and not a false one. `sharpened` is a last attempt to find more exact
structure in a compiled term.
"""

from collections.abc import Sequence
from functools import partial
from math import isfinite
from typing import NamedTuple

import numpy as np

from convexgraph.loss_functions.base import LossFunction, Multipliers, total
from convexgraph.loss_functions.classes import Classes
from convexgraph.loss_functions.flat import Flat
from convexgraph.numerics.linalg import Array, outer, rounding
from convexgraph.numerics.pattern import Pattern, together
from convexgraph.solvers.problem import Point, Problem
from convexgraph.splits.base import Lifted, Parts, Proximal, Split
from convexgraph.splits.capabilities import Anchored
from convexgraph.splits.composite.recovery import restored
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.composite.whole_loss import Multiplier, WholeLoss
from convexgraph.splits.tilt import Tilt

PROJECTION_ROUNDS = 150  # The most rounds of projections onto the compiled terms' constraints.
# The fractions by which `sharpened` cuts a multiplier. They span a converged solver's error.
MULTIPLIER_CUTS = [1e-4, 1e-3, 1e-2]
SplitValues = dict[Split, tuple[float, Parts]]  # The value and the named parts of each split.
Found = tuple[Split, Array, Parts]  # A split, its multiplier Y, and what shows that Y is feasible.


class Candidate(NamedTuple):
    """A matrix with exact structure, and its objective, which is infinite if it is infeasible."""

    matrix: Array
    objective: float
    pattern: Pattern  # The zeros and ties that the splits ask of the matrix.
    parts: list[tuple[Split, Parts]]  # Each split with its own variables, such as Z and V.
    point: Point  # The point that the matrix was made from.
    rounding: float = 0.0  # The error in the penalties' values. The lower bound covers the loss's.
    values: Sequence[float] = ()  # The value of each split in `parts`.


def identify(problem: Problem, point: Point, dust: float) -> Point:
    """Take one exact prox step in each split, which gives z its zeros.

    At the optimum u ∈ ∂h(z), which is the same as z = prox(z + step·u). So near the optimum the
    step hardly moves z, and its result has the exact zeros that a prox gives. The multiplier is
    first cut by the fraction `dust`. That shrinks z slightly more, so that an entry which is
    non-zero only through rounding becomes zero.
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

    A kink is a place where an atom is not differentiable: a zero, a tie or a repeated eigenvalue.
    Where many multipliers are optimal, a solver may stop at one on the boundary of their set. The
    prox then misses a tie by the solver's error, and a larger cut of the multiplier closes it. We
    keep the result only if its objective is lower, so a wrong guess does no harm.
    """
    if iterate.exact or not problem.is_compiled:
        return candidate
    kinks = _kink_count(problem, candidate.point)
    most_cut = identify(problem, iterate, MULTIPLIER_CUTS[-1])
    if _kink_count(problem, most_cut) <= kinks:
        return candidate
    for cut in MULTIPLIER_CUTS:
        point = most_cut if cut == MULTIPLIER_CUTS[-1] else identify(problem, iterate, cut)
        count = _kink_count(problem, point)
        if count > kinks:
            kinks = count
            trial = primal(problem, point)
            if trial.objective < candidate.objective:
                candidate = trial
    return candidate


def _kink_count(problem: Problem, point: Point) -> int:
    """Count the equations that the compiled terms' kinks impose at this point."""
    pairs = zip(problem.splits, point.z)
    every = [split.kinks(z) for split, z in pairs if isinstance(split, Composite)]
    return sum(int(kinks.zeros.sum()) + len(kinks.ties) + kinks.codimension for kinks in every)


def primal(problem: Problem, point: Point, enough: float = np.inf) -> Candidate:
    """Impose the structure of each z on Θ, and return that matrix with its objective.

    `enough` is the objective at which the solve would end. While the objective is above it, the
    costly search for a compiled term's exact kinks may be skipped.
    """
    theta = point.theta
    pairs = list(zip(problem.splits, point.z))
    pattern = together([(split.member, split.pattern(z)) for split, z in pairs], theta.shape)
    # An anchored split has structure that no pattern can state, such as a low rank, so it sets Θ
    # from its z. Lifted splits go last and so prevail, because their parts must add up to Θ.
    anchored = [(split, z) for split, z in pairs if isinstance(split, Anchored)]
    for split, z in sorted(anchored, key=lambda pair: isinstance(pair[0], Lifted)):
        # A term that only cvxpy reads cannot adjust its variables, so beside one we avoid moving Θ.
        if isinstance(split, Lifted) or not problem.opaque:
            theta = theta.copy()
            theta[split.view] = split.anchor(z)
    if problem.is_compiled:
        return _recovered(problem, point, theta, pattern, enough)
    if not point.exact:
        theta = pattern.project(theta, problem.weights(point.theta))
    for matrix in problem.loss.admissible(theta):
        candidate = _evaluated(problem, point, matrix, pattern, {})
        if candidate.objective < np.inf:
            return candidate
    return Candidate(theta, np.inf, pattern, [], point)


def _evaluated(
    problem: Problem, point: Point, theta: Array, pattern: Pattern, known: SplitValues
) -> Candidate:
    """Return the candidate at exactly this Θ. `known` has the splits that are evaluated already."""
    objective = problem.loss.value(theta)
    parts = []
    values = []
    for split, z in zip(problem.splits, point.z) if objective < np.inf else ():
        value, named = known[split] if split in known else split.settle(theta[split.view], z)
        parts.append((split, named))
        values.append(value)
    objective += sum(values)
    if not objective < np.inf:
        return Candidate(theta, np.inf, pattern, [], point)
    error = rounding(theta.size) * sum(map(abs, values))
    return Candidate(theta, float(objective), pattern, parts, point, error, values)


def _recovered(
    problem: Problem, point: Point, theta: Array, pattern: Pattern, enough: float
) -> Candidate:
    """Return the candidate for a model with compiled terms, whose constraints must be restored.

    Θ and those terms' own variables move until the constraints hold to rounding. Far from the
    optimum the kinks may contradict each other, so there are three attempts: with the kinks and Θ's
    pattern, with the pattern alone, and with neither.
    """
    attempt = partial(_attempt, problem, point, theta, pattern)
    if all(split.is_unconstrained for split in problem.splits if isinstance(split, Composite)):
        # Any Θ has a value, so iterating on the kinks can wait until the solve is about to end.
        found = attempt(keep_kinks=True, rounds=0)
        if found is not None:
            return found
        found = attempt(keep_kinks=False)
        if found is not None and found.objective > enough:
            return found
    for keep_kinks, keep_pattern in [(True, True), (False, True), (False, False)]:
        found = attempt(keep_kinks, keep_pattern)
        if found is not None:
            return found
    return Candidate(theta, np.inf, pattern, [], point)


def _attempt(
    problem: Problem,
    point: Point,
    theta: Array,
    pattern: Pattern,
    keep_kinks: bool,
    keep_pattern: bool = True,
    rounds: int = PROJECTION_ROUNDS,
) -> Candidate | None:
    """Search for a feasible point by alternating projections. Return None if that fails."""
    compiled = {k: split for k, split in enumerate(problem.splits) if isinstance(split, Composite)}
    recoveries = []
    theta = theta.copy()
    for k, split in compiled.items():
        recovery = split.recovery(theta[split.view], point.z[k], keep_kinks)
        recovery.view = split.view
        theta[split.view] = recovery.theta
        recoveries.append(recovery)
    of_others = pattern
    if keep_pattern:
        members = (split.member for split in compiled.values())
        pattern &= together(zip(members, (r.pattern() for r in recoveries)), theta.shape)
    jump_inside = keep_pattern and not keep_kinks
    arrange = partial(_arranged, problem.loss, pattern, problem.weights(point.theta), jump_inside)
    found = restored(recoveries, theta, arrange, lambda M: problem.loss.value(M) < np.inf, rounds)
    if found is None:
        return None
    theta, xs = found
    known: SplitValues = {split: split.priced(x) for split, x in zip(compiled.values(), xs)}
    if not keep_kinks and not all(r.has_kinks(x) for r, x in zip(recoveries, xs)):
        point, pattern = _as_found(point, of_others, compiled, xs)
    candidate = _evaluated(problem, point, theta, pattern, known)
    if candidate.objective == np.inf:
        return None
    # A row may still miss its constraint by rounding. To first order, that lowers the objective by
    # at most the distance times the row's multiplier, which we count as error.
    gains = [r.distances(x) @ np.abs(point.u[k]) for k, r, x in zip(compiled, recoveries, xs)]
    return candidate._replace(rounding=candidate.rounding + float(sum(gains)))


def _as_found(
    point: Point, pattern: Pattern, compiled: dict[int, Composite], xs: list[Array]
) -> tuple[Point, Pattern]:
    """Return a point and a pattern that claim only the kinks on which these x do lie.

    A refit keeps the kinks, and those that x missed may admit no matrix at all.
    """
    z = list(point.z)
    spelled_out = []
    for (k, split), x in zip(compiled.items(), xs):
        z[k] = split.stack.L @ x
        spelled_out.append((split.member, split.kinks(z[k]).spelled_out()))
    return point._replace(z=z), pattern & together(spelled_out, point.theta.shape)


def _arranged(
    loss: LossFunction, pattern: Pattern, weights: Array, jump_inside: bool, theta: Array
) -> Array:
    """Return a matrix near Θ that has the pattern, and is in the loss's domain or nearer to it.

    With `jump_inside` it enters the domain in one move, which may be long. Otherwise it takes one
    round of alternating projections on the domain and the pattern.
    """
    theta = pattern.project(theta, weights)
    if jump_inside:
        return next((M for M in loss.admissible(theta) if loss.value(M) < np.inf), theta)
    inside = loss.nearest(theta)
    return theta if inside is theta else pattern.project(inside, weights)


def lower_bound(
    problem: Problem, point: Point, near: Candidate | None = None, found: list[Found] | None = None
) -> float:
    """Return a proven lower bound on the optimum, or −∞ where the multipliers give none.

    By Fenchel's inequality, each penalty has g(Θ) ≥ ⟨Y, Θ⟩ − g*(Y) for any Y. So the optimum is at
    least min f(Θ) + ⟨ΣY, Θ⟩ − Σg*(Y), which the loss function f computes. Each split's `dual` turns
    its u into a Y at which g* is finite. A user's own loss is a split too, `WholeLoss`, and then
    takes the place of f. Where f's value at a candidate is known, that can save it some work.

    The multipliers are appended to `found`, if that is given.
    """
    if isinstance(problem.loss, Classes):
        return _bound_by_class(problem, problem.loss.shares, point, found)
    multipliers = []
    variables = []
    loss_split = None
    for split, z, u in zip(problem.splits, point.z, point.u):
        if not isinstance(split, Proximal):
            return -np.inf
        if isinstance(split, WholeLoss) and loss_split is None:
            loss_split = split, z, u
        else:
            multipliers.append((split, *split.dual(point.theta, z, u)))
            variables.append((split, z, u))
    # A bound may work in place on the multipliers.
    used = [] if found is None else [Y.copy() for _, Y, _ in multipliers]
    if loss_split is not None and isinstance(problem.loss, Flat):
        split, z, u = loss_split
        penalties = [Multiplier(*own, *dual[1:]) for own, dual in zip(variables, multipliers)]
        bound, used = split.bound(point.theta, z, u, penalties)
    else:
        if loss_split is not None:
            # Θ is held in place to evaluate the user's loss, which then acts as one more penalty.
            split, z, u = loss_split
            multipliers.append((split, *split.as_penalty(point.theta, z, u)))
        bound = _bound_of_loss(problem.loss, multipliers, point.theta, near)
    if found is not None:
        found += [(s, Y, s.dual_parts(point.theta, z, u)) for (s, z, u), Y in zip(variables, used)]
    return bound if isfinite(bound) else -np.inf


def _bound_of_loss(
    loss: LossFunction, multipliers: Multipliers, theta: Array, near: Candidate | None
) -> float:
    quick = None
    if near is not None and near.objective < np.inf:
        quick = loss.bound_from_value(multipliers, near.matrix, near.objective - sum(near.values))
    return float(loss.bound(multipliers, theta) if quick is None else quick)


def _bound_by_class(
    problem: Problem, shares: Array, point: Point, found: list[Found] | None
) -> float:
    """Return the lower bound for several classes, as a weighted sum of one bound for each.

    We replace each penalty that couples the classes by its linear minorant ⟨Y, Θ⟩ − g*(Y). That can
    only lower the optimum. It also separates the problem: class k has its own loss and penalties,
    and the linear term ⟨Y_k, Θ_k⟩.
    """
    multipliers = []
    for split, z, u in zip(problem.splits, point.z, point.u):
        if not isinstance(split, Proximal):
            return -np.inf
        if split.member is None:
            multipliers.append((split, *split.dual(point.theta, z, u)))
    if found is not None:
        found += [(split, Y.copy(), {}) for split, Y, _ in multipliers]
    Y, conjugates = total(multipliers, point.theta)
    terms = [-conjugates]
    for k, share in enumerate(shares):
        own = problem.of_member(k)
        at = problem.member_point(point, k)
        tilt = Tilt(Y[k] / share, 0.0).at((1.0,))
        tilted = Point(at.theta, [*at.z, at.theta], [*at.u, Y[k]])
        of_class: list[Found] | None = None if found is None else []
        bound = lower_bound(Problem(own.loss, [*own.splits, tilt]), tilted, found=of_class)
        terms.append(share * bound)
        if found is not None and of_class:
            for split, M, parts in of_class[:-1]:  # The last is the tilt's.
                parts = {name: share * part for name, part in parts.items()}
                found.append((split.on_member(k), share * M, parts))
        if not np.isfinite(terms[-1]):
            return -np.inf
    return float(sum(terms) - rounding(len(terms)) * np.abs(terms).sum())
