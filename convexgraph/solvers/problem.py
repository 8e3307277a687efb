"""What a solver receives, and what it hands back.

A task is generic in its loss function and its splits. An algorithm that needs a conjugate and
linear maps takes a `Task[OfCovariance, Linear]`, and mypy refuses whatever else it asks of them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from math import prod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from convexgraph.loss_functions.base import LossFunction
from convexgraph.loss_functions.classes import Classes
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Coupled, Opaque, Proximal, Split
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.restriction import Restriction

F = TypeVar("F", bound=LossFunction, covariant=True)
S = TypeVar("S", bound=Split, covariant=True)
Memo = dict[Hashable, Any]  # Work that is kept from one solve to the next, at other strengths.
ANY_MATRIX = Restriction(Pattern())  # The split of a problem that has no penalty.


class Solving(NamedTuple):
    """The arguments of `Model.solve` that say how to solve."""

    solver: str = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    options: Mapping[str, object] | None = None


@dataclass(eq=False)
class Problem(Generic[F, S]):
    """Minimise f(Θ) + Σ g_k(Θ): a model with its names resolved and its strengths fixed."""

    loss: F
    splits: Sequence[S]  # At least one.
    idle: Sequence[Split] = ()  # Those that are zero everywhere, which no solver sees.
    memo: Memo = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.p = self.loss.shape[-1]
        self.opaque: list[Opaque] = []  # The splits that only a conic solver can handle.
        self.is_compiled = False  # Whether any split is a stack of atoms from the compiler.
        self.numbers = 0  # How many numbers one copy of every split's variables holds.
        outline: list[Hashable] = [type(self.loss)]
        for split in self.splits:
            if isinstance(split, Opaque):
                self.opaque.append(split)
            self.is_compiled |= isinstance(split, Composite)
            size = split.size(prod(self.loss.shape) if split.member is None else self.p**2)
            self.numbers += size
            outline += type(split), size, isinstance(split, Coupled) and len(split.groups())
        # Two problems have the same outline if a point of one can start the other.
        self.outline = tuple(outline)

    @property
    def has_separate_classes(self) -> bool:
        """Whether Θ is a stack of classes, and no term sees more than one of them."""
        return isinstance(self.loss, Classes) and all(
            split.member is not None or split is ANY_MATRIX for split in self._all_splits
        )

    def of_member(self, k: int) -> Problem:
        """Return one class's own terms, divided by its weight in the sum. It may have no split."""
        assert isinstance(self.loss, Classes)
        factor = 1 / self.loss.shares[k]
        splits, idle = (
            [split.on_member(None, factor) for split in some if split.member == k]
            for some in (self.splits, self.idle)
        )
        return Problem(self.loss.parts[k], splits, idle, self.memo.setdefault(("class", k), {}))

    def member_point(self, point: Point, k: int) -> Point:
        """Return the part of a point that goes with `of_member`."""
        assert isinstance(self.loss, Classes)
        own = [(z, u) for s, z, u in zip(self.splits, point.z, point.u) if s.member == k]
        multipliers = [u / self.loss.shares[k] for _, u in own]
        return Point(point.theta[k], [z for z, _ in own], multipliers)

    @property
    def _all_splits(self) -> list[Split]:
        return [*self.splits, *self.idle]

    @property
    def statements(self) -> list[Opaque]:
        """Each of the user's statements that was compiled, at its strengths."""
        found: dict[Hashable, Opaque] = {}
        for split in self._all_splits:
            if split.written is None:
                continue
            key = split.term, split.member
            if split.lam or key not in found:
                found[key] = statement = split.written.at(split.lam)
                statement.term = split.term
                statement.member = split.member
        return [each for each in found.values() if any(each.lam) or each.constraints()]

    def as_written(self) -> Problem:
        """Return the problem with the user's statements in place of what was compiled from them."""
        others = [split for split in self._all_splits if split.written is None]
        return pose(self.loss, [*others, *self.statements], self.memo)

    def for_conic(self) -> Problem:
        """Return the problem in a form that the conic solvers can take, if it has one."""
        return self if all(split.has_conic for split in self.splits) else self.as_written()

    def weights(self, theta: Array) -> Array:
        """Return w such that w_j·w_k is a natural weight for entry (j, k) near Θ."""
        weights = self.loss.weights(theta)
        if any(isinstance(split, Proximal) and split.scalar_step for split in self.splits):
            return np.full(weights.shape, np.exp(np.log(weights).mean()))
        return weights

    def point_at(self, theta: Array) -> Point:
        """Return a point at Θ that knows no multipliers."""
        z = [split.lift(theta[split.view]) for split in self.splits]
        return Point(theta, z, [np.zeros_like(part) for part in z])

    def adopt(self, start: Point | None) -> Point | None:
        """Keep as much of another problem's point as fits this one."""
        if start is None or start.outline == self.outline:
            return start
        theta = np.array(np.broadcast_to(start.theta, self.loss.shape))
        return self.point_at(theta) if self.loss.value(theta) < np.inf else None


def pose(loss: LossFunction, splits: Sequence[Split], memo: Memo | None = None) -> Problem:
    """Set the idle splits aside. With none left, one that allows every matrix stands in."""
    active: list[Split] = []
    idle: list[Split] = []
    for split in splits:
        (idle if split.idle else active).append(split)
    return Problem(loss, active or [ANY_MATRIX], idle, {} if memo is None else memo)


def forget_feasibility(memo: Memo) -> None:
    """Drop the note that the constraints can be met, also for each class, once they change."""
    memo.pop("feasible", None)
    for key, own in memo.items():
        if isinstance(key, tuple) and key[0] == "class":
            forget_feasibility(own)


class Estimate(NamedTuple):
    """A conic solver's idea of the optimum, and how far off its residuals suggest that is."""

    optimum: float
    error: float


class Point(NamedTuple):
    """An approximate solution: Θ, and each split's own variable and multiplier."""

    theta: Array
    z: Sequence[Array]
    u: Sequence[Array]
    exact: bool = False  # Whether Θ and z already have the structure to report.
    state: object = None  # What the solver that made it can resume from.
    estimate: Estimate | None = None
    outline: Hashable = None  # That of the problem, once the point is part of a solution.


class Step(NamedTuple):
    """What an algorithm yields after each iteration. `point` is valid until the next one."""

    residual: float  # Roughly proportional to the gap. Zero asks for a certificate.
    point: Callable[[], Point]
    iterations: int = 1


@dataclass
class Task(Generic[F, S]):
    """One request to a solver."""

    problem: Problem[F, S]
    target: float  # The gap to reach.
    start: Point | None = None
    max_iter: int | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    near: Array | None = None  # A matrix near the optimum, which gives a conic solver its units.


Steps = Iterator[Step]


class Layout:
    """Arrays of fixed shapes, laid end to end in one vector."""

    def __init__(self, blocks: Sequence[Array]) -> None:
        self.shapes = [block.shape for block in blocks]
        self.starts = list(accumulate((block.size for block in blocks), initial=0))

    def pack(self, blocks: Sequence[Array]) -> Array:
        return blocks[0].ravel() if len(blocks) == 1 else np.concatenate(blocks, axis=None)

    def unpack(self, flat: Array) -> list[Array]:
        """Return views of the vector."""
        return [flat[a:b].reshape(s) for a, b, s in zip(self.starts, self.starts[1:], self.shapes)]
