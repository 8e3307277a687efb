"""Find, from the data, the strengths over which a penalty changes the fit."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from convexgraph.checks.evaluation import penalty_value
from convexgraph.errors import NoMinimumError
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array, inner, off, outer
from convexgraph.results.fit import Fit
from convexgraph.solvers import driver
from convexgraph.solvers.existence import directions as existence
from convexgraph.solvers.problem import Problem
from convexgraph.splits.restriction import Restriction
from convexgraph.tuning.walk import Walker


def alone(model: Model, key: str) -> Problem:
    """Return the loss and this setting's term, with its free strengths at 1."""
    term = model.penalties[model._free[key].term]
    return Model(model.loss, term)._outline()


def ceiling(model: Model, key: str) -> float:
    """Return a strength above which the fit changes little or not at all."""
    problem, free = alone(model, key), model._free[key]
    loss, splits = problem.loss, [split for split in problem.splits + problem.idle if split.lam]
    base = loss._start()
    if len(splits) == 1 and (limit := splits[0].limit(problem.p)) is not None:
        with suppress(NoMinimumError):
            null = driver.solve(Problem(loss, [Restriction(limit)]), "auto", 1e-8, max_iter=100)
            base = null.best.matrix if null.converged else base
    G = -loss._gradient(base)
    natural = loss._gradient_scale
    if not splits or np.abs(off(G)).max() <= 1e-12 * natural:
        return natural  # The strength makes no difference.
    which = model.penalties[free.term]._strengths.index(free.name)
    if len(splits) == 1 and (known := splits[0].ceiling(G, which)) is not None:
        return known or natural
    # Guess that the penalty should cancel what the loss gains along its gradient, then search.
    step = 0.1 * G / outer(loss._weights(base))
    values = [penalty_value(problem, matrix, 1e-4) for matrix in (base, base + step, base - step)]
    rise = np.ptp(values) if np.isfinite(values).all() else 0.0
    if (own := penalty_value(problem, step, 1e-4)) < np.inf:  # The slope at `base` can be zero.
        rise = max(rise, own)
    guess = inner(G, step) / rise if 0 < rise < np.inf else np.abs(G).max()
    return _search(Walker(Model(loss, model.penalties[free.term]), tol=1e-5), float(guess))


def span(model: Model, key: str, count: int, depth: float = 100) -> list[float]:
    """Return ascending strengths up to the ceiling.

    A penalty that is not a norm has its full effect only in the limit, so its range is longer.
    """
    problem = alone(model, key)
    if not all(split.homogeneous for split in problem.splits):
        depth *= 100
    return list(ceiling(model, key) * np.geomspace(1 / depth, 1, count))


def _search(walker: Walker, lam: float) -> float:
    """Return the least lam·2^k at which doubling moves the fit by under 2% of its full range."""
    (key,) = walker.model._free
    try:
        fits = {k: walker.fit({key: lam * 2.0**k}).matrix for k in (1, 0, -3)}
    except NoMinimumError:
        return 8 * lam
    for k in range(12):
        span = np.linalg.norm(fits[k + 1] - fits[-3])
        if np.linalg.norm(fits[k + 1] - fits[k]) <= 0.02 * span:
            break
        fits[k + 2] = walker.fit({key: lam * 2.0 ** (k + 2)}).matrix
    return lam * 2.0**k


def fewest_clusters(model: Model, key: str) -> int:
    """Return the number of components of a clusterpath's weight graph."""
    problem = alone(model, key)
    limit = existence.unpenalised(problem)
    return problem.p if limit is None or limit.labels is None else int(limit.labels.max()) + 1


def ladder(walker: Walker, key: str) -> Iterator[tuple[float, Fit]]:
    """Raise a clusterpath's λ by half at a time, from no fusion to the fewest clusters.

    The paper starts at 0.5, which suits unit variances. This starts there in the data's units,
    or lower if some variables have fused already. Tiny weights leave long stretches in which
    nothing moves, and there the strides grow.
    """
    loss, fewest = walker.model.loss, fewest_clusters(walker.model, key)
    lam = 0.5 * loss._gradient_scale
    fit = walker.fit({key: lam})
    for _ in range(8):
        if len(fit.clusters) == len(fit.names):
            break
        lam /= 1.5**3
        fit = walker.fit({key: lam})
    yield lam, fit
    stride = 1.5
    while len(fit.clusters) > fewest and fit.converged and lam < 1e250:
        walker.last = fit._point
        following = walker.fit({key: lam * stride})
        still = len(following.clusters) == len(fit.clusters)
        still = still and distance(fit.matrix, following.matrix) < 1e-4
        if still or stride == 1.5:  # Else a long stride went past something, and is retaken.
            lam, fit = lam * stride, following
            yield lam, fit
        stride = min(stride**2, 1e8) if still else 1.5


def distance(a: Array, b: Array) -> float:
    """Return ‖a − b‖/‖a‖."""
    return float(np.linalg.norm(a - b) / (np.linalg.norm(a) or 1.0))
