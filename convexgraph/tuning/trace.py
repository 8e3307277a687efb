"""Solve along one strength."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import prod

import numpy as np

from convexgraph.errors import ConvergenceWarning, NoMinimumError, TooLargeError, listing, warn
from convexgraph.numerics.memory import require_memory
from convexgraph.parallel import progress
from convexgraph.results.details import with_details
from convexgraph.results.joint import AnyFit, members
from convexgraph.terms.ranges import Ladder, Relative
from convexgraph.terms.specification import Specification
from convexgraph.tuning import ladder, ranges
from convexgraph.tuning.path import BEYOND, Path
from convexgraph.tuning.sizes import sizes
from convexgraph.tuning.walk import Solving, Walker

POINTS = 30  # On a path whose strengths are not given.
MATRICES = 3  # What each fit holds, in p×p matrices.
# A ladder is filled in until no step moves Θ by more than SMOOTH (§2.3.3 of Touw et al. 2024).
# Fusions can hide in a step that hardly moves Θ, so each is also located to the ratio LOCATED.
SMOOTH = 0.01
LOCATED = 1.02
# A rough step is cut into pieces that should each pass.
AIM = 0.009
MOST_PIECES = 8
SHORTEST = 1e-6  # A step of this share of the strength is a jump that no filling would smooth.


def trace(spec: Specification, values: Iterable[float] | None, solving: Solving) -> Path:
    """Do the work of `Model.path`."""
    if len(spec.free) != 1 or not all(free.is_strength for free in spec.free.values()):
        raise ValueError(
            f"A path needs exactly one free strength, and this model leaves "
            f"{listing(spec.free) or 'none'} free. Leave out one strength and fix the rest."
        )
    spec = spec.for_many_fits() if values is None else spec.read()
    ((key, free),) = spec.free.items()
    walker = Walker(spec, solving)
    penalty = spec.owner(key)
    given = free.values if values is None else penalty.tunable(free.name, np.atleast_1d([*values]))
    kind = penalty.range(free.name, spec.sample)
    if given is not None:
        fits, notes = _at(walker, key, given, may_stop=False)
    elif isinstance(kind, Ladder):
        fits, notes = _smooth(walker, key)
    elif isinstance(kind, Relative):
        placed = set(map(kind.place, np.linspace(0, 1, POINTS)))
        fits, notes = _at(walker, key, placed, may_stop=True)
    else:
        fits, notes = _at(walker, key, ranges.span(spec, key, POINTS), may_stop=True)

    order = sorted(fits)
    if split := [b for a, b in zip(order, order[1:]) if _splits(fits[a], fits[b])]:
        notes.append(
            f"A cluster splits at {listing(float(f'{v:.4g}') for v in split)}. The linkage shows "
            "only the fusions that last."
        )
    if failed := [fit for fit in fits.values() if not fit.converged]:
        warn(
            f"{len(failed)} of the path's {len(order)} fits did not converge, with gaps up to "
            f"{max(fit.gap for fit in failed):.2e}; see path.table. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    return Path(key, np.array(order), [fits[value] for value in order], tuple(notes))


def _at(
    walker: Walker, key: str, values: Iterable[float], may_stop: bool
) -> tuple[dict[float, AnyFit], list[str]]:
    """Go down these strengths. A range of our own may stop where there is no minimum."""
    descending = sorted(map(float, values), reverse=True)
    _require_room(walker, len(descending))
    fits: dict[float, AnyFit] = {}
    for value in progress(descending, "path"):
        try:
            fits[value] = with_details(walker.fit({key: value}), point=None)
        except NoMinimumError:
            if not (may_stop and fits):
                raise
            return fits, [f"The path starts above {value:.4g}, where there is no minimum."]
        except TooLargeError:
            if not (may_stop and fits):
                raise
            return fits, [f"The path starts above {value:.4g}, where a component is too large."]
    return fits, []


def _smooth(walker: Walker, key: str) -> tuple[dict[float, AnyFit], list[str]]:
    rungs = list(ladder.climb(walker, key))
    with suppress(NoMinimumError):
        rungs.insert(0, (0.0, walker.fit({key: 0.0})))
    length = sum(ladder.distance(a, b) for (_, a), (_, b) in zip(rungs, rungs[1:]))
    _require_room(walker, len(rungs) + round(length / SMOOTH))
    filled = progress(_fill(walker, key, rungs), "path")
    fits = {lam: with_details(fit, point=None) for lam, fit in filled}
    count = sizes(fits[max(fits)]).clusters
    if not 1 < count <= ladder.fewest_clusters(walker.spec, key):
        return fits, []
    return fits, [
        f"The path ends at {count} clusters, the fewest it can reach: the weight graph is "
        f"disconnected. The linkage joins them at {BEYOND} times the last strength."
    ]


def _fill(
    walker: Walker, key: str, rungs: list[tuple[float, AnyFit]]
) -> Iterator[tuple[float, AnyFit]]:
    ahead: list[tuple[float, AnyFit | None]] = [*reversed(rungs[1:])]
    lam, fit = rungs[0]
    yield lam, fit
    while ahead:
        following, known = ahead.pop()
        walker.resume(fit)
        new = known or walker.fit({key: following})
        jump = ladder.distance(fit, new)
        rough = jump > SMOOTH and following - lam > SHORTEST * (lam or rungs[1][0])
        vague = sizes(new).clusters != sizes(fit).clusters and following > LOCATED * lam > 0
        if rough or vague:
            pieces = min(max(int(jump / AIM) + 1, 2), MOST_PIECES)
            between = np.linspace(following, lam, pieces, endpoint=False)
            ahead += [(following, new), *((float(value), None) for value in between[1:])]
        else:
            lam = following
            fit = new
            yield lam, fit


def _splits(before: AnyFit, after: AnyFit) -> bool:
    pairs = zip(members(before), members(after))
    return any(len(set(zip(a.labels, b.labels))) > a.labels.max() + 1 for a, b in pairs)


def _require_room(walker: Walker, count: int) -> None:
    if walker.spec.sample.is_wide:  # Its fits are sparse.
        return
    p = walker.spec.sample.p
    what = f"A path of {count:,} fits on {p:,} variables"
    require_memory(
        MATRICES * count * prod(walker.spec.sample.shape), what, "Pass a shorter list of strengths."
    )
