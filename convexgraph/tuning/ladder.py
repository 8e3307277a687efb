"""Climb a clustering strength from no fusion to the fewest clusters, as Touw et al. (2024) do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.results.joint import AnyFit
from convexgraph.solvers.existence import directions
from convexgraph.terms.ranges import Ladder
from convexgraph.terms.regularizer import Handle
from convexgraph.terms.specification import Specification
from convexgraph.tuning.ranges import ROUGH
from convexgraph.tuning.sizes import sizes
from convexgraph.tuning.walk import Walker

# The paper's first strength, for unit variances, and its ratio.
FIRST = 0.5
RUNG = 1.5
# Where the first has fusions, step down so often, by so many rungs.
DESCENTS = 8
DESCENT = 3
STILL = 1e-4  # A relative move below this leaves the fit as it was, and the strides grow.
# Weights can be e⁻³⁰⁰, and the last fusion that far up.
LONGEST_STRIDE = 1e8
HIGHEST = 1e250

BELOW = 6  # The rungs that a grid adds under the first.
FINER = 4  # The candidates in a rung in which clusters fuse.
MOVED = 1e-3  # A rung that moves the fit less is no candidate, unless it ends a gap of this ratio:
WIDEST_GAP = 100


def fewest_clusters(spec: Specification, key: str) -> int:
    """Return the number of clusters that an infinite strength would leave."""
    limit = directions.unpenalised(spec.alone(key).outline())  # Of the first class, if several.
    return spec.sample.p if limit is None or limit.labels is None else int(limit.labels.max()) + 1


def climb(walker: Walker, key: str, still_below: float = STILL) -> Iterator[tuple[float, AnyFit]]:
    """Yield each rung's strength and fit."""
    fewest = fewest_clusters(walker.spec, key)
    lam = FIRST * walker.spec.sample.loss_function.gradient_scale
    fit = walker.fit({key: lam})
    for _ in range(DESCENTS):
        if sizes(fit).clusters == len(fit.names):
            break
        lam /= RUNG**DESCENT
        fit = walker.fit({key: lam})
    yield lam, fit
    stride = RUNG
    while sizes(fit).clusters > fewest and fit.converged and lam < HIGHEST:
        walker.resume(fit)
        following = walker.fit({key: lam * stride})
        same_clusters = sizes(following).clusters == sizes(fit).clusters
        still = same_clusters and distance(fit, following) < still_below
        if still or stride == RUNG:  # Else a long stride went past something, and is retaken.
            lam = lam * stride
            fit = following
            yield lam, fit
        stride = min(stride**2, LONGEST_STRIDE) if still else RUNG


def candidates(
    alone: Specification, ladder: Ladder, solver: str, fine: bool, clusters_only: bool
) -> list[float]:
    """Return a grid's strengths: finer where clusters fuse, and none where nothing moves."""
    (key,) = alone.free
    still = np.inf if clusters_only else STILL
    try:
        rungs = list(climb(Walker(alone, ROUGH._replace(solver=solver)), key, still))
    except NoMinimumError:  # The model's other penalties may still bound it.
        steady = replace(alone, penalties=(*alone.penalties, Handle(ladder.steadying)))
        rungs = list(climb(Walker(steady, ROUGH), key, still))
    values = [rungs[0][0] / RUNG**k for k in range(BELOW, 0, -1)]
    for (lam, fit), (_, following) in zip(rungs, rungs[1:]):
        if fine and sizes(following).clusters != sizes(fit).clusters:
            values += [lam * RUNG ** (k / FINER) for k in range(FINER)]
        elif distance(fit, following) > MOVED or values[-1] * WIDEST_GAP < lam:
            values.append(lam)
    return [*values, rungs[-1][0], RUNG * rungs[-1][0]]


def distance(a: AnyFit, b: AnyFit) -> float:
    """Return ‖A − B‖/‖A‖."""
    return float(np.linalg.norm(a.matrix - b.matrix) / (np.linalg.norm(a.matrix) or 1.0))
