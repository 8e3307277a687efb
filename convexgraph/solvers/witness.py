"""The multipliers behind a lower bound, kept in whatever form is cheapest until someone asks.

Most fits are candidates that nobody looks at. So a solve keeps only the point that gave its best
bound, from which the multipliers follow by the same steps as the bound did.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from convexgraph.loss_functions.base import LossFunction, OfCovariance
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.certificate import Found, lower_bound
from convexgraph.solvers.problem import Point, Problem
from convexgraph.splits.base import Parts, Proximal, Split


class Share(NamedTuple):
    """One split's multiplier. Those of one term add up to the term's."""

    term: int
    member: int | None  # The class that it is for, unless it is for all of Θ.
    Y: Array
    parts: Parts  # Further arrays that show that Y is feasible.

    def in_class(self, member: int, weight: float) -> Share:
        """Return a class's own share as one of the whole, in which its loss has this weight."""
        parts = {name: weight * part for name, part in self.parts.items()}
        return Share(self.term, member, weight * self.Y, parts)


class Witness(ABC):
    """What a solution keeps of the proof of its lower bound."""

    @abstractmethod
    def shares(self) -> list[Share]:
        """Return the multipliers, as dense arrays."""

    def total(self) -> Array:
        """Return the multiplier of a problem that has one split."""
        return np.sum([share.Y for share in self.shares()], axis=0)


@dataclass(eq=False)
class Given(Witness):
    """Multipliers that are at hand."""

    given: list[Share]

    def shares(self) -> list[Share]:
        return self.given


@dataclass(eq=False)
class AtPoint(Witness):
    """The point of a problem at which the bound was found."""

    loss: LossFunction
    splits: Sequence[Split]
    point: Point

    def shares(self) -> list[Share]:
        found: list[Found] = []
        with np.errstate(all="ignore"):
            lower_bound(Problem(self.loss, self.splits), self.point, found=found)
        return [
            Share(term, split.member, own, parts)
            for split, Y, parts in found
            if not split.of_loss
            for term, own in split.by_term(Y)
        ]

    def total(self) -> Array:
        (split,) = self.splits
        assert isinstance(split, Proximal)
        return split.dual(self.point.theta, self.point.z[0], self.point.u[0])[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Given, (self.shares(),)  # A split may hold a user's code, which need not pickle.


@dataclass(eq=False)
class OfClasses(Witness):
    """The witnesses of classes that were solved apart."""

    members: Sequence[Witness]
    weights: Array

    def shares(self) -> list[Share]:
        return [
            share.in_class(k, weight)
            for k, (member, weight) in enumerate(zip(self.members, self.weights))
            for share in member.shares()
        ]


@dataclass(eq=False)
class OfBlocks(Witness):
    """The multipliers of components. Between them, Y is the one that leaves Θ no edge."""

    loss: OfCovariance
    blocks: Sequence[Array]  # The variables of each.
    inside: Sequence[Array]  # The multiplier within each.
    diagonal: Array | float = 0.0  # That of the variables in no block.
    split: Split | None = None  # It divides Y among its terms. Without it, Y is the first term's.

    def shares(self) -> list[Share]:
        Y = self.loss.isolating()
        every = np.arange(Y.shape[-1])
        Y[..., every, every] = self.diagonal
        for block, own in zip(self.blocks, self.inside):
            Y[..., block[:, None], block] = own
        divided = [(0, Y)] if self.split is None else self.split.by_term(Y)
        return [Share(term, None, own, {}) for term, own in divided]
