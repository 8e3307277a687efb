"""A model as the library works on it: from names and free settings to a solver's problem."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from convexgraph.errors import listing
from convexgraph.solvers.conic.solver import of_member
from convexgraph.solvers.problem import Memo, Problem, pose
from convexgraph.splits.across import merged
from convexgraph.splits.base import Conic, Opaque, Split
from convexgraph.terms.joint import JointSample
from convexgraph.terms.regularizer import Handle
from convexgraph.terms.sample import Sample

if TYPE_CHECKING:
    import cvxpy as cp

Params = dict[str, float]
TYPICAL_BLOCK = 250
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
            penalties[free.term] = penalties[free.term].tuned_to(free.name, value)
        return Specification(self.sample, tuple(penalties))

    def on(self, sample: Sample) -> Specification:
        """Return the same penalties on other data."""
        return Specification(sample, self.penalties)

    def read(self) -> Specification:
        """Run the user's code once, for many solves. Each class needs a run of its own."""
        if isinstance(self.sample, JointSample):
            return self
        return Specification(self.sample, tuple(term.read(self.sample) for term in self.penalties))

    def for_many_fits(self) -> Specification:
        """Read it, and keep a range of our own to components that are quick to solve."""
        automatic = any(free.values is None for free in self.free.values())
        return (self.on(self.sample.for_many_fits()) if automatic else self).read()

    def of_member(self, k: int) -> Specification:
        """Return one class with the penalties that apply to each."""
        assert isinstance(self.sample, JointSample)
        ordinary = tuple(penalty for penalty in self.penalties if not penalty.joins)
        return Specification(self.sample.members[k], ordinary)

    def comes_apart(self) -> bool:
        """Tell whether it has classes that nothing joins, and so can be solved one by one."""
        return isinstance(self.sample, JointSample) and not any(p.joins for p in self.penalties)

    def _samples(self, penalty: Handle) -> list[tuple[int | None, Sample]]:
        """Return what a penalty binds to, each with its place in the stack."""
        if isinstance(self.sample, JointSample) and not penalty.joins:
            return list(enumerate(self.sample.members))
        if penalty.joins and not isinstance(self.sample, JointSample):
            raise ValueError(
                f"{penalty.title} joins several classes, and the loss has none. Give it by=, or a "
                "dict of tables."
            )
        return [(None, self.sample)]

    def problem(self, memo: Memo | None = None) -> Problem:
        """Bind the terms to the variables. `memo` keeps the work for other strengths."""
        self._require_fixed()
        memo = {} if memo is None else memo
        splits: list[Split] = [*self.sample.loss_function.splits]
        for index in range(len(self.penalties)):
            splits += self._splits(index, memo)
        problem = pose(self.sample.loss_function, merged(splits), memo)
        return _kept_together(problem) if _share_a_variable(splits) else problem

    def _splits(self, index: int, memo: Memo) -> list[Split]:
        """Return one penalty's splits, at its strengths."""
        penalty = self.penalties[index]
        binding = penalty.binding()
        if index not in memo or memo[index][0] != binding:
            bound = [(k, s) for k, own in self._samples(penalty) for s in penalty.bind(own)]
            memo[index] = binding, bound
            memo.pop("feasible", None)
        strengths = self.strengths(penalty)
        splits = []
        for member, unset in memo[index][1]:
            split = unset.at(() if unset.constraint else strengths)
            split.term = index
            split.member = member
            split.source = penalty.title
            splits.append(split)
        return splits

    def require_separate_variables(self, memos: Sequence[Memo]) -> None:
        """Refuse a variable that classes share, before they are solved one by one with `memos`."""
        self._require_fixed()
        splits = []
        for k, memo in enumerate(memos):
            member = self.of_member(k)
            own = [*member.sample.loss_function.splits] if member.sample.users_code else []
            for index, penalty in enumerate(member.penalties):
                if penalty.users_code:
                    own += member._splits(index, memo)  # noqa: SLF001
            splits += [split.on_member(k) for split in own]
        _share_a_variable(splits)

    def outline(self) -> Problem:
        """Return the problem with each open setting at its largest, or 1, to choose a solver."""
        if self.comes_apart():
            return self.of_member(0).outline()
        largest = {key: max(free.values or (1.0,)) for key, free in self.free.items()}
        spec = self.fixed(largest)
        if self.sample.is_wide and spec.threshold() is not None:  # Any block will do.
            spec = spec.on(self.sample.on_variables(np.arange(TYPICAL_BLOCK)))
        return spec.problem()

    def threshold(self) -> float | None:
        """Return the threshold by which its one penalty screens, if it has that."""
        self._require_fixed()
        if len(self.penalties) != 1 or (threshold := self.penalties[0].threshold()) is None:
            return None
        return self.sample.share * threshold

    def forms(self, theta: cp.Variable) -> Iterator[tuple[Sequence[float], Conic]]:
        """Yield each penalty in cvxpy, with its strengths. A user's term stays as written."""
        self._require_fixed()
        joint = self.sample if isinstance(self.sample, JointSample) else None
        losses = enumerate(joint.members) if joint else [(None, self.sample)]
        for k, sample in losses:
            if (stated := sample.stated(of_member(theta, k))) is not None:
                yield (float(joint.weights[k]) if joint else 1.0,), stated
        for penalty in self.penalties:
            strengths = self.strengths(penalty)
            for k, sample in self._samples(penalty):
                if (stated := penalty.stated(of_member(theta, k))) is not None:
                    yield strengths, stated
                    continue
                for unset in penalty.bind(sample):
                    split = unset.at(() if unset.constraint else strengths)
                    if not split.idle:
                        yield split.lam, split.conic(of_member(theta, k), np.ones(sample.shape))

    def strengths(self, penalty: Handle) -> tuple[float, ...]:
        """Return the strengths in which a penalty is linear, as its splits take them."""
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
    """Tell whether two terms do. Two classes must not."""
    statements = {(s.term, s.member): s if isinstance(s, Opaque) else s.written for s in splits}
    users: defaultdict[int, list[int | None]] = defaultdict(list)
    for (_, member), own in statements.items():
        for number in own.identities if own else ():
            users[number].append(member)
            if len(set(users[number]) - {None}) > 1:
                raise ValueError(
                    "A cvxpy variable would be shared by several classes. Create it inside the "
                    "function to give each class its own, or share it through a cg.Coupling."
                )
    return any(len(members) > 1 for members in users.values())


def _kept_together(problem: Problem) -> Problem:
    """Each compiled term would minimise over its own copy of the variable, so compile none."""
    written = problem.as_written()
    for split in written.opaque:
        split.reason = split.reason or SHARED
    return written
