"""What a solver receives, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from convexgraph.losses import Loss
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Split
from convexgraph.splits.restriction import Restriction


class Problem:
    """Minimise f(Θ) + Σ g_k(Θ): a model with its names resolved and its strengths fixed."""

    def __init__(self, loss: Loss, splits: Sequence[Split], memo: dict | None = None) -> None:
        self.loss, self.p, self.terms = loss, len(loss.names), list(splits)
        self.splits = [split for split in splits if not split.idle] or [Restriction(Pattern())]
        self.idle = [split for split in splits if split.idle]
        self.opaque = [split for split in splits if split.form == "opaque"]
        self.memo = {} if memo is None else memo  # What outlives a change of the strengths.

    def as_written(self) -> Problem:
        """Return the problem with the user's statements in place of what was compiled from them."""
        kept = [split for split in self.terms if split.written is None]
        written: dict[Split, tuple[float, ...]] = {}
        for split in self.splits:
            if split.written is not None:
                written[split.written] = split.lam or written.get(split.written, ())
        return Problem(self.loss, kept + [s.at(lam) for s, lam in written.items()], self.memo)

    def weights(self, theta: Array) -> Array:
        """Return w such that w_j·w_k is a natural weight for entry (j, k) near Θ."""
        weights = self.loss._weights(theta)
        if any(split.scalar_step for split in self.splits):
            return np.full(self.p, np.exp(np.log(weights).mean()))
        return weights

    def point_at(self, theta: Array) -> Point:
        """Return a point at Θ that knows no multipliers."""
        z = [split.lift(theta) for split in self.splits]
        return Point(theta, z, [np.zeros_like(part) for part in z])

    def adopt(self, start: Point | None) -> Point | None:
        """Keep as much of another problem's point as fits this one."""
        if start is None or start.outline == self.outline:
            return start
        theta = np.array(start.theta)
        return self.point_at(theta) if self.loss._value(theta) < np.inf else None

    @property
    def outline(self) -> tuple[Any, ...]:
        """What two problems share if a point of one can start the other."""
        shapes = ((type(split), split.size(self.p), len(split.groups())) for split in self.splits)
        return type(self.loss), *shapes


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
    state: Any = None  # What the solver that made it can resume from.
    estimate: Estimate | None = None
    outline: Any = None  # That of the problem, once the point is part of a solution.


class Step(NamedTuple):
    """What an algorithm yields after each iteration. `point` is valid until the next one."""

    residual: float  # Roughly proportional to the gap. Zero asks for a certificate.
    point: Callable[[], Any]  # A Point, or None where a conic solver failed.
    iterations: int = 1


@dataclass(frozen=True)
class Task:
    """One request to a solver."""

    problem: Problem
    target: float  # The gap to reach.
    start: Point | None = None
    max_iter: int | None = None
    options: dict[str, Any] = field(default_factory=dict)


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
