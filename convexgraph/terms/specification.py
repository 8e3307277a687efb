"""A model as the library works on it: from names and free settings to a solver's problem."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from convexgraph.errors import listing
from convexgraph.solvers.problem import Memo, Problem, pose
from convexgraph.splits.base import Conic, Opaque, Split
from convexgraph.terms.regularizer import Handle
from convexgraph.terms.sample import Sample

if TYPE_CHECKING:
    import cvxpy as cp

Params = dict[str, float]
SHARED = "a variable that another term shares (write the two as one Custom)"


class Free(NamedTuple):
    """A setting that is left to tune."""

    term: int  # Its penalty's position.
    name: str
    values: tuple[float, ...] | None  # None where the range is to be found from the data.
    is_strength: bool


@dataclass(frozen=True, eq=False)
class Specification:
    """A sample and penalties."""

    sample: Sample
    penalties: tuple[Handle, ...]

    @cached_property
    def free(self) -> dict[str, Free]:
        """The settings to tune, named like "Lasso.lam"; a term's second use is "Lasso_2"."""
        free: dict[str, Free] = {}
        uses: Counter[str] = Counter()
        for index, penalty in enumerate(self.penalties):
            title = type(penalty.term).__name__
            uses[title] += 1
            if uses[title] > 1:
                title = f"{title}_{uses[title]}"
            for name in penalty.strengths + penalty.settings:
                if name not in vars(penalty.term):
                    raise TypeError(f"{title}.__init__ must call super().__init__(lam).")
                value = getattr(penalty.term, name)
                if value is None or isinstance(value, tuple):
                    free[f"{title}.{name}"] = Free(index, name, value, name in penalty.strengths)
        return free

    def owner(self, key: str) -> Handle:
        """Return the penalty that a free setting belongs to."""
        return self.penalties[self.free[key].term]

    def alone(self, key: str) -> Specification:
        """Return the loss with only the penalty that a free setting belongs to."""
        return Specification(self.sample, (self.owner(key),))

    def fixed(self, params: Mapping[str, float]) -> Specification:
        """Give these free settings a value."""
        penalties = list(self.penalties)
        for key, value in params.items():
            free = self.free[key]
            penalties[free.term] = penalties[free.term].with_values(**{free.name: value})
        return Specification(self.sample, tuple(penalties))

    def on(self, sample: Sample) -> Specification:
        """Return the same penalties on other data."""
        return Specification(sample, self.penalties)

    def read(self) -> Specification:
        """Run the user's code once, for many solves."""
        return Specification(self.sample, tuple(term.read(self.sample) for term in self.penalties))

    def problem(self, memo: Memo | None = None) -> Problem:
        """Bind the terms to the variables. `memo` keeps the work for other strengths."""
        self._require_fixed()
        memo = {} if memo is None else memo
        splits: list[Split] = [*self.sample.fidelity.splits]
        for index, penalty in enumerate(self.penalties):
            inner = [getattr(penalty.term, name) for name in penalty.inner]
            if index not in memo or memo[index][0] != inner:
                memo[index] = inner, penalty.bind(self.sample)
                memo.pop("feasible", None)
            strengths = self._strengths(penalty)
            for bound in memo[index][1]:
                split = bound.at(() if bound.constraint else strengths)
                split.term, split.source = index, penalty.title
                splits.append(split)
        problem = pose(self.sample.fidelity, splits, memo)
        return _kept_together(problem) if _share_a_variable(splits) else problem

    def outline(self) -> Problem:
        """Return the problem with each open setting at its largest, or 1, to choose a solver."""
        largest = {key: max(free.values or (1.0,)) for key, free in self.free.items()}
        return self.fixed(largest).problem()

    def forms(self, theta: cp.Variable) -> Iterator[tuple[Sequence[float], Conic]]:
        """Yield each penalty in cvxpy, with its strengths. A user's term stays as written."""
        self._require_fixed()
        if (stated := self.sample.stated(theta)) is not None:
            yield (1.0,), stated
        for penalty in self.penalties:
            if (stated := penalty.stated(theta)) is not None:
                yield self._strengths(penalty), stated
                continue
            for split in Specification(self.sample, (penalty,)).problem().splits:
                if split not in self.sample.fidelity.splits:
                    yield split.lam, split.conic(theta, np.ones(theta.shape))

    def _strengths(self, penalty: Handle) -> tuple[float, ...]:
        outer = (name for name in penalty.strengths if name not in penalty.inner)
        return tuple(self.sample.share * getattr(penalty.term, name) for name in outer)

    def _require_fixed(self) -> None:
        if self.free:
            has_path = [free.is_strength for free in self.free.values()] == [True]
            raise ValueError(
                f"The model leaves {listing(self.free)} to be tuned. Give each one value, or "
                f"use cg.select(model){' or model.path()' if has_path else ''}."
            )


def _share_a_variable(splits: Sequence[Split]) -> bool:
    statements = {s.term: s if isinstance(s, Opaque) else s.written for s in splits}
    numbers = [number for own in statements.values() if own for number in own.identities]
    return len(set(numbers)) < len(numbers)


def _kept_together(problem: Problem) -> Problem:
    """Each compiled term would minimise over its own copy of the variable, so compile none."""
    written = problem.as_written()
    for split in written.opaque:
        split.reason = split.reason or SHARED
    return written
