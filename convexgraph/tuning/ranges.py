"""Find, from the data, the strengths over which a penalty changes the fit."""

from contextlib import suppress

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.loss_functions.base import LossFunction, Smooth
from convexgraph.numerics.linalg import Array, inner, off, outer
from convexgraph.numerics.pattern import Pattern
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem, Solving
from convexgraph.solvers.value import penalty_value
from convexgraph.splits.base import Split
from convexgraph.splits.capabilities import Saturating, Vanishing
from convexgraph.splits.restriction import Restriction
from convexgraph.terms.ranges import Geometric
from convexgraph.terms.specification import LOSS, Specification
from convexgraph.tuning.sweep import Sweep

ROUGH = Solving(tol=1e-5)  # Enough for the trial solves that find a range.
DEPTH = 100  # The ratio of a range's top to its bottom.
NOT_A_NORM = 100  # Such a penalty has its full effect only in the limit, so its range is longer.
NO_EFFECT = 1e-12  # A gradient with this share of its natural size leaves a penalty nothing to do.
NULL_TOL = 1e-8  # For the fit under a penalty's full effect, whose gradient is needed.
VALUE_TOL = 1e-4  # For a penalty's value, where it serves only a first guess.
NULL_ITERATIONS = 100  # For that fit under the full effect, which is only a starting point.
MARGIN = 1.01  # For the error in a gradient that is known only as that fit's multiplier.
TRIAL_STEP = 0.1  # Of a Newton step along the gradient, to compare the penalty with the loss.
SATURATED = 0.02  # A doubling that moves the fit by this share of its whole range ends the search.
FIRST_WITHIN_LOSS = 0.1  # The first guess for a loss's own strength.
MODERATE = 0.2  # The share of its ceiling at which a penalty is held meanwhile.
DOUBLINGS = 12  # The most of those that are tried.
HALVINGS = 3  # That whole range is measured from this many halvings below the first guess.


def span(spec: Specification, key: str, count: int, depth: float = DEPTH) -> list[float]:
    """Return ascending strengths in equal ratios, up to the ceiling."""
    if (quick := spec.sample.quick_strengths()) is not None:
        kind = spec.owner(key)._range(spec.free[key].name, spec.sample)
        reach = kind.reach if isinstance(kind, Geometric) else 1.0
        return list(np.geomspace(quick[0], reach * quick[1], count))
    if spec.free[key].term == LOSS:
        return list(_ceiling_within_loss(spec, key) * np.geomspace(1 / depth, 1, count))
    splits = spec.alone(key).outline().splits
    if not all(split.homogeneous for split in splits if split.term != LOSS):
        depth *= NOT_A_NORM
    return list(ceiling(spec, key) * np.geomspace(1 / depth, 1, count))


def ceiling(spec: Specification, key: str) -> float:
    """Return a strength above which the fit changes little or not at all, in any class."""
    name = spec.free[key].name
    return max(_ceiling(alone, name) for alone in spec.alone(key).independent())


def _ceiling_within_loss(spec: Specification, key: str) -> float:
    """Nothing says how a loss's own strength acts, so search with the others at moderate values."""
    others = {}
    for name, free in spec.free.items():
        is_known = free.values is not None or free.term == LOSS
        if name != key:
            others[name] = free.middle if is_known else MODERATE * ceiling(spec, name)
    return _search(Sweep(spec.fixed(others), ROUGH), FIRST_WITHIN_LOSS)


def _ceiling(alone: Specification, name: str) -> float:
    """Ask the split if it knows that strength, and else search for it from a first guess."""
    (penalty,) = alone.penalties
    loss = alone.sample.loss_function
    problem = alone.outline()
    splits = [split for split in (*problem.splits, *problem.idle) if split.term >= 0 and split.lam]
    only = splits[0] if len(splits) == 1 else None
    base, G = _at_full_effect(loss, only)
    natural = loss.gradient_scale
    largest = np.abs(off(G)).max()
    if largest <= NO_EFFECT * natural or not (splits or name in penalty._inner):
        return natural
    if isinstance(only, Saturating) and not penalty._inner:
        return only.ceiling(G, penalty._strengths.index(name)) / alone.sample.share or natural

    others = {
        key: max(free.values or (natural,)) for key, free in alone.free.items() if free.name != name
    }
    sweep = Sweep(alone.fixed(others), ROUGH)
    if name in penalty._inner:  # Nothing says how it acts, so try it as a lasso's.
        outer = getattr(sweep.spec.penalties[0], penalty._strengths[0])
        return _search(sweep, largest / (outer or 1.0))
    if penalty._joins:
        return _search(sweep, largest)
    if penalty._inner:
        problem = sweep.spec.outline()
    penalties = [split for split in problem.splits if split.term >= 0]
    return _search(sweep, _guess(Problem(loss, penalties), base, G))


def _at_full_effect(loss: LossFunction, split: Split | None) -> tuple[Array, Array]:
    """Return the fit among the matrices on which the split is zero, or else the diagonal one.

    With it comes the loss's negative gradient there, which is that restriction's multiplier.
    """
    p = loss.shape[-1]
    limit = split.limit(p) if isinstance(split, Vanishing) else None
    if (limit is None and loss.splits) or (limit is not None and len(loss.shape) > 2):
        # A fusion's own limit is a dense fit, which may not exist.
        limit = (limit or Pattern()) & Pattern(zeros=off(np.ones(loss.shape, dtype=bool)))
    if limit is not None:
        with suppress(NoMinimumError):
            problem = Problem(loss, [*loss.splits, Restriction(limit)])
            null = driver.solve(problem, "auto", NULL_TOL, NULL_ITERATIONS)
            if isinstance(loss, Smooth) and null.converged:
                return null.best.matrix, -loss.gradient(null.best.matrix)
            if not isinstance(loss, Smooth) and null.best.objective < np.inf:
                return null.best.matrix, MARGIN * null.best.point.u[len(loss.splits)]
    if isinstance(loss, Smooth):
        return loss.start(), -loss.gradient(loss.start())
    return loss.start(), np.full(loss.shape, loss.gradient_scale)


def _guess(problem: Problem, base: Array, G: Array) -> float:
    """Return the strength at which the penalty cancels what the loss gains along its gradient."""
    step = TRIAL_STEP * G / outer(problem.loss.weights(base))
    values = [
        penalty_value(problem, matrix, VALUE_TOL) for matrix in (base, base + step, base - step)
    ]
    rise = np.ptp(values) if np.isfinite(values).all() else 0.0
    own = penalty_value(problem, step, VALUE_TOL)
    if own < np.inf:  # The slope at `base` can be zero.
        rise = max(rise, own)
    return float(inner(G, step) / rise if 0 < rise < np.inf else np.abs(G).max())


def _search(sweep: Sweep, lam: float) -> float:
    """Return the least lam·2^k at which a doubling hardly moves the fit."""
    (key,) = sweep.spec.free
    try:
        fits = {k: sweep.fit({key: lam * 2.0**k}).matrix for k in (1, 0, -HALVINGS)}
    except NoMinimumError:
        return lam * 2.0**HALVINGS
    for k in range(DOUBLINGS):
        whole = np.linalg.norm(fits[k + 1] - fits[-HALVINGS])
        if np.linalg.norm(fits[k + 1] - fits[k]) <= SATURATED * whole:
            break
        fits[k + 2] = sweep.fit({key: lam * 2.0 ** (k + 2)}).matrix
    return lam * 2.0**k
