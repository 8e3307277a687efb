"""Solve along one strength."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from math import prod

import numpy as np

from convexgraph.errors import ConvergenceWarning, NoMinimumError, TooLargeError, listing, warn
from convexgraph.numerics.memory import require_memory
from convexgraph.parallel import progress
from convexgraph.results.joint import AnyFit
from convexgraph.solvers.problem import Solving
from convexgraph.terms.ranges import Fusing, Relative
from convexgraph.terms.specification import Specification
from convexgraph.tuning import fusing, ranges
from convexgraph.tuning.path import BEYOND, Path
from convexgraph.tuning.sweep import Sweep

POINTS = 30  # On a path whose strengths are not given.
MATRICES = 3  # What each fit holds, in p×p matrices.
SMOOTH = (
    0.01  # A fusing path is filled in until no step moves Θ by more (Touw et al. 2024, §2.3.3).
)
LOCATED = 1.02  # Fusions can hide in a step that hardly moves Θ, so each is located to this ratio.
AIM = 0.009  # A rough step is cut into pieces that should each move Θ by this much,
MOST_PIECES = 8  # but into no more than these.
SHORTEST = 1e-6  # A step of this share of the strength is a jump that no filling would smooth.


def follow(spec: Specification, values: Iterable[float] | None, solving: Solving) -> Path:
    """Do the work of `Model.path`."""
    if len(spec.free) != 1 or not all(free.is_strength for free in spec.free.values()):
        raise ValueError(
            f"A path needs exactly one free strength, and this model leaves "
            f"{listing(spec.free) or 'none'} free. Leave out one strength and fix the rest."
        )
    spec = spec.for_many_fits() if values is None else spec.read()
    ((key, free),) = spec.free.items()
    sweep = Sweep(spec, solving)
    penalty = spec.owner(key)
    given = free.values
    if values is not None:
        given = penalty._tunable(free.name, np.atleast_1d([*values]))
    kind = penalty._range(free.name, spec.sample)
    if given is not None:
        fits, notes = _at(sweep, key, given, may_stop=False)
    elif isinstance(kind, Fusing):
        fits, notes = _smooth(sweep, key)
    elif isinstance(kind, Relative):
        placed = set(map(kind.place, np.linspace(0, 1, POINTS)))
        fits, notes = _at(sweep, key, placed, may_stop=True)
    else:
        fits, notes = _at(sweep, key, ranges.span(spec, key, POINTS), may_stop=True)

    order = sorted(fits)
    if divisions := [b for a, b in pairwise(order) if _divides_a_cluster(fits[a], fits[b])]:
        notes.append(
            f"A cluster splits at {listing(float(f'{v:.4g}') for v in divisions)}. The linkage "
            "shows only the fusions that last."
        )
    if failed := [fit for fit in fits.values() if not fit.converged]:
        warn(
            f"{len(failed)} of the path's {len(order)} fits did not converge, with gaps up to "
            f"{max(fit.gap for fit in failed):.2e}; see path.table. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    return Path(key, np.array(order), [fits[value] for value in order], tuple(notes))


def _at(
    sweep: Sweep, key: str, values: Iterable[float], may_stop: bool
) -> tuple[dict[float, AnyFit], list[str]]:
    """Go down these strengths. A range of our own may stop where there is no minimum."""
    descending = sorted(map(float, values), reverse=True)
    _require_room(sweep, len(descending))
    fits: dict[float, AnyFit] = {}
    for value in progress(descending, "path"):
        try:
            fits[value] = sweep.fit({key: value})._with_details(point=None)
        except NoMinimumError:
            if not (may_stop and fits):
                raise
            return fits, [f"The path starts above {value:.4g}, where there is no minimum."]
        except TooLargeError:
            if not (may_stop and fits):
                raise
            return fits, [f"The path starts above {value:.4g}, where a component is too large."]
    return fits, []


def _smooth(sweep: Sweep, key: str) -> tuple[dict[float, AnyFit], list[str]]:
    """Climb to the fewest clusters, and then fill in the steps."""
    steps = list(fusing.climb(sweep, key))
    with suppress(NoMinimumError):
        steps.insert(0, (0.0, sweep.fit({key: 0.0})))
    length = sum(fusing.distance(a, b) for (_, a), (_, b) in zip(steps, steps[1:]))
    _require_room(sweep, len(steps) + round(length / SMOOTH))
    filled = progress(_fill(sweep, key, steps), "path")
    fits = {lam: fit._with_details(point=None) for lam, fit in filled}
    count = fusing.cluster_count(fits[max(fits)])
    if not 1 < count <= fusing.fewest_clusters(sweep.spec, key):
        return fits, []
    return fits, [
        f"The path ends at {count} clusters, the fewest it can reach: the weight graph is "
        f"disconnected. The linkage joins them at {BEYOND} times the last strength."
    ]


def _fill(
    sweep: Sweep, key: str, steps: list[tuple[float, AnyFit]]
) -> Iterator[tuple[float, AnyFit]]:
    """Yield these steps in order, with more between any two that are too far apart.

    `ahead` is a stack of the strengths still to come, each with its fit if that is known.
    """
    ahead: list[tuple[float, AnyFit | None]] = [*reversed(steps[1:])]
    lam, fit = steps[0]
    yield lam, fit
    while ahead:
        following, known = ahead.pop()
        sweep.resume(fit)
        new = known or sweep.fit({key: following})
        jump = fusing.distance(fit, new)
        rough = jump > SMOOTH and following - lam > SHORTEST * (lam or steps[1][0])
        vague = (
            fusing.cluster_count(new) != fusing.cluster_count(fit) and following > LOCATED * lam > 0
        )
        if rough or vague:
            pieces = min(max(int(jump / AIM) + 1, 2), MOST_PIECES)
            between = np.linspace(following, lam, pieces, endpoint=False)
            ahead += [(following, new), *((float(value), None) for value in between[1:])]
        else:
            lam = following
            fit = new
            yield lam, fit


def _divides_a_cluster(before: AnyFit, after: AnyFit) -> bool:
    pairs = zip(before._members, after._members)
    return any(len(set(zip(a.labels, b.labels))) > a.labels.max() + 1 for a, b in pairs)


def _require_room(sweep: Sweep, count: int) -> None:
    if sweep.spec.sample.loss_function.is_wide:  # Its fits are sparse.
        return
    p = sweep.spec.sample.p
    what = f"A path of {count:,} fits on {p:,} variables"
    require_memory(
        MATRICES * count * prod(sweep.spec.sample.shape), what, "Pass a shorter list of strengths."
    )
