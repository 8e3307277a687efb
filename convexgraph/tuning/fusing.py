"""Climb a clustering strength from no fusion to the fewest clusters, as Touw et al. (2024) do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.results.joint import AnyFit
from convexgraph.solvers.existence import directions
from convexgraph.terms.ranges import Fusing
from convexgraph.terms.specification import Specification
from convexgraph.tuning.ranges import ROUGH
from convexgraph.tuning.sweep import Sweep

FIRST = 0.5  # The paper's first strength, for unit variances.
RATIO = 1.5  # The paper's ratio of each strength to the one before.
DESCENTS = 8  # Where the first strength has fusions already, it is lowered up to this many times,
DESCENT = 3  # each time by this many steps.
STILL = 1e-4  # A relative move below this leaves the fit as it was, and the strides then grow.
LONGEST_STRIDE = 1e8  # The largest ratio of one stride.
HIGHEST = 1e250  # Weights can be as small as e⁻³⁰⁰, and the last fusion is then that far up.

BELOW = 6  # The steps that a grid adds under the first strength.
FINER = 4  # The candidates in a step in which clusters fuse.
MOVED = 1e-3  # A step that moves the fit by a smaller share gives no candidate,
WIDEST_RATIO = 100  # unless the last candidate is weaker by this ratio.


def cluster_count(fit: AnyFit) -> int:
    """Return the number of clusters, in the class that has most."""
    return fit._sizes["clusters"]


def fewest_clusters(spec: Specification, key: str) -> int:
    """Return the number of clusters that an infinite strength would leave."""
    limit = directions.unpenalised(spec.alone(key).outline())  # Of the first class, if several.
    return spec.sample.p if limit is None or limit.labels is None else int(limit.labels.max()) + 1


def climb(sweep: Sweep, key: str, still_below: float = STILL) -> Iterator[tuple[float, AnyFit]]:
    """Yield rising strengths, each with its fit."""
    fewest = fewest_clusters(sweep.spec, key)
    lam = FIRST * sweep.spec.sample.loss_function.gradient_scale
    fit = sweep.fit({key: lam})
    for _ in range(DESCENTS):
        if cluster_count(fit) == len(fit.names):
            break
        lam /= RATIO**DESCENT
        fit = sweep.fit({key: lam})
    yield lam, fit
    stride = RATIO
    while cluster_count(fit) > fewest and fit.converged and lam < HIGHEST:
        sweep.resume(fit)
        following = sweep.fit({key: lam * stride})
        same_clusters = cluster_count(following) == cluster_count(fit)
        still = same_clusters and distance(fit, following) < still_below
        if still or stride == RATIO:  # Else a long stride went past something, and is retaken.
            lam = lam * stride
            fit = following
            yield lam, fit
        stride = min(stride**2, LONGEST_STRIDE) if still else RATIO


def candidates(
    alone: Specification, kind: Fusing, solver: str, fine: bool, clusters_only: bool
) -> list[float]:
    """Return a grid's strengths: finer where clusters fuse, and none where nothing moves."""
    (key,) = alone.free
    still = np.inf if clusters_only else STILL
    try:
        steps = list(climb(Sweep(alone, ROUGH._replace(solver=solver)), key, still))
    except NoMinimumError:  # The model's other penalties may still bound it.
        steady = replace(alone, penalties=(*alone.penalties, kind.steadying))
        steps = list(climb(Sweep(steady, ROUGH), key, still))
    values = [steps[0][0] / RATIO**k for k in range(BELOW, 0, -1)]
    for (lam, fit), (_, following) in zip(steps, steps[1:]):
        if fine and cluster_count(following) != cluster_count(fit):
            values += [lam * RATIO ** (k / FINER) for k in range(FINER)]
        elif distance(fit, following) > MOVED or values[-1] * WIDEST_RATIO < lam:
            values.append(lam)
    return [*values, steps[-1][0], RATIO * steps[-1][0]]


def distance(a: AnyFit, b: AnyFit) -> float:
    """Return ‖A − B‖/‖A‖."""
    return float(np.linalg.norm(a.matrix - b.matrix) / (np.linalg.norm(a.matrix) or 1.0))
