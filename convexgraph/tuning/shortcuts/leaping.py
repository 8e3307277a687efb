"""Leaping: a candidate between two of the same structure takes their score, without a fit.

A refit's score depends only on the structure, which stays the same over long stretches of a line.
So the stride grows while nothing changes. Where something has, bisection finds the place.
"""

from collections.abc import Callable, Iterator

import numpy as np

from convexgraph.results.joint import AnyFit
from convexgraph.terms.specification import Params
from convexgraph.tuning.sweep import Sweep
from convexgraph.tuning.trial import Trial

GROWTH = 4  # The factor on the stride, while the structure stays the same.

Attempt = tuple[Trial, AnyFit | None]


def leap(
    candidates: list[Params], attempt: Callable[[Params], Attempt], sweep: Sweep
) -> Iterator[Attempt]:
    """Yield each candidate's trial in order, with its fit if it was given one."""
    last = len(candidates) - 1
    here = 0
    trial, fit = attempt(candidates[here])
    yield trial, fit
    ahead: dict[int, Attempt] = {}  # The leaps that went too far.
    stride = 1
    while here < last:
        there = min(here + stride, last, *ahead)
        if there not in ahead:
            if fit is not None:
                sweep.resume(fit)
            ahead[there] = attempt(candidates[there])
        is_same = trial.score < np.inf and ahead[there][0] == trial
        if is_same or there == here + 1:
            yield from [(trial, None)] * (there - here - 1)
            trial, fit = ahead.pop(there)
            yield trial, fit
            stride = GROWTH * (there - here) if is_same else 1
            here = there
        else:
            stride = (there - here) // 2
