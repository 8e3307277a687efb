"""A model as the library works on it: from names and free settings to a solver's problem."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from convexgraph.errors import listing
from convexgraph.solvers.conic.solver import of_member
from convexgraph.solvers.partition import typical_piece
from convexgraph.solvers.problem import Memo, Problem, forget_feasibility, pose
from convexgraph.splits.across import merged
from convexgraph.splits.base import Conic, Opaque, Split
from convexgraph.terms.regularizer import Regularizer
from convexgraph.terms.sample import Sample
from convexgraph.terms.series import Series

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.results.base import BaseFit

Params = dict[str, float]  # Values of free settings, by names such as "Lasso.lam".
LOSS = -1  # The position of the loss among the terms.
SHARED = "a variable that another term shares (write the two as one Custom)"


class Free(NamedTuple):
    """A setting that is left to tune."""

    term: int  # Its penalty's position, or `LOSS`.
    name: str
    values: tuple[float, ...] | None  # None where the range is to be found from the data.
    is_strength: bool

    @property
    def middle(self) -> float:
        """A typical value: the middle of the list, or else 1."""
        return sorted(self.values)[len(self.values) // 2] if self.values else 1.0


@dataclass(frozen=True, eq=False)
class Specification:
    """A loss's sample and the penalties. Unlike a `Model`, it moves easily to other rows."""

    sample: Sample
    penalties: tuple[Regularizer, ...]

    @cached_property
    def free(self) -> dict[str, Free]:
        """The settings to tune, named like "Lasso.lam". A term's second use is "Lasso_2"."""
        free: dict[str, Free] = {}
        owners = list(enumerate(self.penalties))
        if self.sample.tunable is not None:
            owners.append((LOSS, self.sample.tunable))
        titles = [penalty._label for _, penalty in owners]
        for (index, penalty), title in zip(owners, titles):
            if earlier := titles[: max(index, 0)].count(title):
                title = f"{title}_{earlier + 1}"
            for name in penalty._strengths + penalty._settings:
                if name not in vars(penalty):
                    raise TypeError(f"{title}.__init__ must call super().__init__(lam).")
                value = getattr(penalty, name)
                if value is None or isinstance(value, tuple):
                    free[f"{title}.{name}"] = Free(index, name, value, name in penalty._strengths)
        return free

    def owner(self, key: str) -> Regularizer:
        """Return the penalty that a free setting belongs to, or what holds the loss's strengths."""
        term = self.free[key].term
        if term != LOSS:
            return self.penalties[term]
        assert self.sample.tunable is not None
        return self.sample.tunable

    def alone(self, key: str) -> Specification:
        """Return the loss with only the penalty that a free setting belongs to."""
        return self.with_only(self.owner(key))

    def with_only(self, penalty: Regularizer) -> Specification:
        """Return one penalty on the loss, in which any free strength takes a middle value."""
        middles = {key: free.middle for key, free in self.free.items() if free.term == LOSS}
        return Specification(self.fixed(middles).sample, (penalty,))

    def fixed(self, params: Mapping[str, float]) -> Specification:
        """Give these free settings a value."""
        sample = self.sample
        penalties = list(self.penalties)
        for key, value in params.items():
            free = self.free[key]
            if free.term == LOSS:
                sample = sample.tuned_to(free.name, value)
            else:
                penalties[free.term] = penalties[free.term]._tuned_to(free.name, value)
        return Specification(sample, tuple(penalties))

    def on(self, sample: Sample) -> Specification:
        """Return the same penalties on other data."""
        return Specification(sample, self.penalties)

    def read(self) -> Specification:
        """Run the user's code once, for many solves. Each class needs a run of its own."""
        if self.sample.classes is not None:
            return self
        return Specification(self.sample, tuple(term._read(self.sample) for term in self.penalties))

    def for_many_fits(self) -> Specification:
        """Do `read`, and keep an automatic range to the strengths that are quick to solve."""
        if any(free.values is None for free in self.free.values()):
            return self.on(self.sample.for_many_fits()).read()
        return self.read()

    @property
    def is_convex(self) -> bool:
        return not any([isinstance(penalty, Series) for penalty in self.penalties])

    def convex(self, fits: Sequence[BaseFit] = ()) -> Specification:
        """Return the next model of a series, given its first and latest fit, or else the first.

        The penalties that stand in come last, so that the others keep their places in a memo.
        """
        if self.is_convex:
            return self
        self._require_fixed()
        penalties = [penalty for penalty in self.penalties if not isinstance(penalty, Series)]
        for index, series in enumerate(self.penalties):
            if not isinstance(series, Series):
                continue
            for k in range(len(self.sample.members)):
                for penalty in series._convex([fit._members[k] for fit in fits]):
                    if penalty._joins:
                        raise ValueError(
                            f"The rule of {series._title} acts on each class by itself, and cannot "
                            f"return {penalty._title}. Add that to the model instead."
                        )
                    penalties.append(penalty._with(_stands_for=(index, k)))
        return Specification(self.sample, tuple(penalties))

    def forget_series(self, memo: Memo) -> None:
        """Drop the splits of the penalties that stood in for a series."""
        index = sum(not isinstance(penalty, Series) for penalty in self.penalties)
        while memo.pop(index, None) is not None:
            index += 1

    def independent(self) -> list[Specification]:
        """Return each class's own model if no term joins them, and else this one."""
        if any(penalty._joins for penalty in self.penalties):
            return [self]
        return [self.on(member) for member in self.sample.members]

    def problem(self, memo: Memo | None = None) -> Problem:
        """Bind the terms to the variables. `memo` keeps that work for other strengths."""
        self._require_fixed()
        memo = {} if memo is None else memo
        loss = self.sample.loss_function
        if loss.is_wide and not all(penalty._avoids_matrices for penalty in self.penalties):
            _ = self.sample.matrix  # Forming S checks first that such matrices fit in memory.
        if loss.splits and memo.get("loss") is not loss:  # Its constraints may have changed.
            memo["loss"] = loss
            forget_feasibility(memo)
        splits = list(loss.splits)
        for index in range(len(self.penalties)):
            splits += self._splits(index, memo)
        if self.sample.classes is not None:
            splits = merged(splits)
        problem = pose(loss, splits, memo)
        return _as_one_statement(problem) if _share_a_variable(splits) else problem

    def outline(self) -> Problem:
        """Return a problem like those that the solvers will get, to ask which of them accept it.

        Each free setting takes its largest value, or 1.
        """
        largest = {key: max(free.values or (1.0,)) for key, free in self.free.items()}
        return typical_piece(self.independent()[0].fixed(largest).convex().problem())

    def forms(self, theta: cp.Variable) -> Iterator[tuple[Sequence[float], Conic]]:
        """Yield each penalty in cvxpy, with its strengths. A user's term stays as written."""
        self._require_fixed()
        self.require_convex("cvxpy problem")
        for k, sample in self._each_class():
            if (stated := sample.stated(of_member(theta, k))) is not None:
                yield (self.sample.share / sample.share,), stated  # The class's weight.
        for penalty in self.penalties:
            strengths = self._strengths(penalty)
            for k, sample in self._samples(penalty):
                if (stated := penalty._stated(of_member(theta, k))) is not None:
                    yield strengths, stated
                    continue
                for unset in penalty._bind(sample):
                    split = unset.at(() if unset.constraint else strengths)
                    if not split.idle:
                        yield split.lam, split.conic(of_member(theta, k), np.ones(sample.shape))

    def _each_class(self) -> list[tuple[int | None, Sample]]:
        """Return each class's sample with its place in the stack, which is None without classes."""
        if self.sample.classes is None:
            return [(None, self.sample)]
        return list(enumerate(self.sample.members))

    def _samples(self, penalty: Regularizer) -> list[tuple[int | None, Sample]]:
        """Return what a penalty binds to: each class, or all of them together."""
        if penalty._stands_for is not None:
            return [self._each_class()[penalty._stands_for[1]]]
        if not penalty._joins:
            return self._each_class()
        if self.sample.classes is None:
            raise ValueError(
                f"{penalty._title} joins several classes, and the loss has none. Give it by=, or a "
                "dict of tables."
            )
        return [(None, self.sample)]

    def _splits(self, index: int, memo: Memo) -> list[Split]:
        """Return one penalty's splits, at its strengths."""
        penalty = self.penalties[index]
        binding = penalty._binding()
        if index not in memo or memo[index][0] != binding:
            bound = [(k, s) for k, own in self._samples(penalty) for s in penalty._bind(own)]
            memo[index] = binding, bound
            forget_feasibility(memo)
        strengths = self._strengths(penalty)
        splits = []
        for member, unset in memo[index][1]:
            split = unset.at(() if unset.constraint else strengths)
            split.term = index
            split.member = member
            split.source = penalty._title
            splits.append(split)
        return splits

    def _strengths(self, penalty: Regularizer) -> tuple[float, ...]:
        """Return the strengths in which a penalty is linear, as its splits take them."""
        outer = [name for name in penalty._strengths if name not in penalty._inner]
        return tuple([self.sample.share * getattr(penalty, name) for name in outer])

    def require_convex(self, what: str) -> None:
        """Refuse what only a convex model has."""
        if not self.is_convex:
            raise ValueError(
                f"The model is not convex, so it has no single {what}. Put a Lasso with weights in "
                "the place of Reweighted, to get one of the problems that it solves."
            )

    def _require_fixed(self) -> None:
        if self.free:
            has_path = [free.is_strength for free in self.free.values()] == [True]
            raise ValueError(
                f"The model leaves {listing(self.free)} to be tuned. Give each one value, or "
                f"use cg.select(model){' or model.path()' if has_path else ''}."
            )


def _share_a_variable(splits: Sequence[Split]) -> bool:
    """Tell whether two terms share a cvxpy variable. Refuse one that two classes share."""
    if len(splits) < 2:
        return False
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


def _as_one_statement(problem: Problem) -> Problem:
    """Each compiled term would minimise over its own copy of a shared variable, so use none."""
    written = problem.as_written()
    for split in written.opaque:
        split.reason = split.reason or SHARED
    return written
