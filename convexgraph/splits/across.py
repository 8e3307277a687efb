"""Penalties on each entry's values across a stack: fusion, the lasso, and a Euclidean norm.

The prox of their sum is the three proxes in that order, since none undoes the ties or zeros of
the one before (Danaher, Wang & Witten 2014). It needs the same step for all of an entry's values.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, Self

import numpy as np

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, inner, mirror, off, rounding
from convexgraph.numerics.pattern import Pattern, untied
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.splits.base import Conic, Direct, Parts, Split
from convexgraph.splits.capabilities import Saturating, Screenable, Vanishing, linked_components

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.loss_functions.base import OfCovariance

FUSED, SPARSE, SHARED = range(3)
INSERTION_UP_TO = 24  # Values, for which sorting by insertion is quickest.


class Across(Direct, Screenable, Vanishing, Saturating):
    """`roles` says which penalty each strength is for. Fusion is of neighbours or of all pairs."""

    def __init__(
        self, shape: tuple[int, ...], roles: tuple[int, ...], ordered: bool = False
    ) -> None:
        self.shape = shape
        self.roles = roles
        self.ordered = ordered
        self.weights = np.zeros((1, 1))  # The lasso's.
        self.variant = roles
        self.terms: tuple[int, ...] = ()  # Where it stands for several terms: that of each role.

    @property
    def idle(self) -> bool:
        return not any(self.lam) or (self.roles == (FUSED,) and self.shape[0] == 1)

    @property
    def strengths(self) -> Array:
        return np.bincount(self.roles, self.lam, 3)

    def prox(self, v: Array, step: Array) -> Array:
        fused, sparse, shared = self.strengths
        return _prox(v, step[0], self.weights, fused, sparse, shared, self.ordered)

    def pattern(self, z: Array) -> Pattern:
        fused, *zeroing = self.strengths > 0
        ties = _ties(z, self.ordered) if fused else None
        return Pattern(zeros=off(z == 0) if any(zeroing) else None, ties=ties)

    def limit(self, p: int) -> Pattern:
        fused, sparse, shared = self.strengths > 0
        zeros = (sparse & (self.weights > 0)) | off(np.full(self.shape, shared))
        return Pattern(zeros, np.broadcast_to(untied(p), self.shape).copy() if fused else None)

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        fused, sparse, shared = self.strengths
        value = 0.0
        count = len(theta)
        if fused and self.ordered:
            value += fused * np.abs(np.diff(theta, axis=0)).sum()
        elif fused:  # Each rise between sorted values counts once for each pair that it separates.
            below = np.arange(1, count)
            rises = np.diff(np.sort(theta, axis=0), axis=0).sum(axis=(1, 2))
            value += fused * inner(rises, below * (count - below))
        if sparse:
            value += sparse * inner(np.abs(theta).sum(axis=0), self.weights)
        if shared:
            value += shared * off(np.linalg.norm(theta, axis=0)).sum()
        return float(value), {}

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        """By Moreau's identity, u less its prox is in the dual set, but for rounding."""
        Y = u - self.prox(u, np.ones((1, *u.shape[1:])))
        return Y, rounding(len(u)) * inner(np.abs(u).sum(axis=0), np.abs(theta).sum(axis=0))

    def by_term(self, Y: Array) -> list[tuple[int, Array]]:
        """Each prox in turn takes what its own dual set can hold, and leaves the rest."""
        divided = []
        step = np.ones(Y.shape[1:])
        for role, term in sorted(zip(self.roles, self.terms or [self.term])):
            fused, sparse, shared = self.strengths * (np.arange(3) == role)
            rest = _prox(Y, step, self.weights, fused, sparse, shared, self.ordered)
            divided.append((term, Y - rest))
            Y = rest
        return divided

    def components(self, loss: OfCovariance) -> Array:
        """An entry's multipliers are feasible exactly where the prox takes them to zero."""
        Y = loss.isolating()
        return linked_components(self.prox(Y, np.ones((1, *Y.shape[1:]))).any(axis=0))

    def on_variables(self, chosen: Array) -> Self:
        part = self.at(self.lam)
        part.shape = (self.shape[0], len(chosen), len(chosen))
        if SPARSE in self.roles:
            part.weights = self.weights[np.ix_(chosen, chosen)]
        return part

    def ceiling(self, G: Array, which: int) -> float:
        if self.roles[which] == SHARED:
            return float(off(np.linalg.norm(G, axis=0)).max())
        if self.ordered:
            return float(np.abs(np.cumsum(G, axis=0)).max())
        return float(np.abs(G).max() / max(len(G) - 1, 1))

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        count = len(unit)
        size = unit.mean(axis=0)
        rows = cp.reshape(cp.multiply(np.tile(1 / size, (count, 1)), theta), (count, -1), order="C")
        pairs = pairwise(range(count)) if self.ordered else combinations(range(count), 2)
        costs = {
            FUSED: lambda: sum(size.ravel() @ cp.abs(rows[a] - rows[b]) for a, b in pairs),
            SPARSE: lambda: cp.sum(cp.abs(rows) @ (self.weights * size).ravel()),
            SHARED: lambda: off(size).ravel() @ cp.norm(rows, 2, axis=0),
        }
        return Conic([costs[role]() for role in self.roles], [])


def merged(splits: Sequence[Split]) -> list[Split]:
    """Fold a fusion, a shared norm and each matrix's lasso into one split, which has one prox."""
    across = [split for split in splits if isinstance(split, Across) and not split.idle]
    if not across or len({split.roles for split in across}) < len(across):
        return list(splits)
    lassos = [s for s in splits if isinstance(s, AbsoluteValues) and not (s.written or s.idle)]
    lassos = [split for split in lassos if split.term == lassos[0].term]
    parts = [*across, *lassos[:1]]
    shape = across[0].shape
    roles = (*(split.roles[0] for split in across), *(SPARSE for _ in lassos[:1]))
    whole = Across(shape, roles, any(split.ordered for split in across))
    if lassos:
        whole.weights = lassos[0].matrix(shape[-1])
    whole.term = across[0].term
    whole.terms = tuple(split.term for split in parts)
    whole.source = " + ".join(split.source for split in parts)
    rest = [split for split in splits if split not in across and split not in lassos]
    return [*rest, whole.at(tuple(split.lam[0] for split in parts))]


@kernel
def _prox(
    v: Array, step: Array, weights: Array, fused: float, sparse: float, shared: float, ordered: bool
) -> Array:
    count = len(v)
    p = v.shape[1]
    z = np.empty(v.shape)
    work = np.empty((3, count))
    order = np.empty((2, count), np.int64)
    x = work[0]
    for j in range(p):
        for m in range(j, p):
            for k in range(count):
                x[k] = v[k, j, m]
            if fused > 0 and ordered:
                _fuse_neighbours(x, fused * step[j, m])
            elif fused > 0:
                _fuse_all(x, fused * step[j, m], work, order)
            radius = sparse * step[j, m] * weights[j, m] if sparse > 0 else 0.0
            square = 0.0
            for k in range(count):
                x[k] -= min(max(x[k], -radius), radius)
                square += x[k] * x[k]
            kept = 1.0
            if shared > 0 and m > j and square > 0:
                kept = max(1 - shared * step[j, m] / np.sqrt(square), 0.0)
            for k in range(count):
                z[k, j, m] = kept * x[k] + 0.0
    for k in range(count):
        mirror(z[k])
    return z


@kernel
def _fuse_neighbours(x: Array, radius: float) -> None:
    """The running sum of what is taken from x stays within ±radius, and ends at zero.

    So each further value narrows the range of a run's level. Where the range closes, the run ends
    at the value that set its other side.
    """
    start = 0
    carried = 0.0
    while start < len(x):
        low = -np.inf
        high = np.inf
        low_end = start
        high_end = start
        total = carried
        end = len(x) - 1
        level = 0.0
        for k in range(start, len(x)):
            total += x[k]
            slack = radius if k < len(x) - 1 else 0.0
            least = (total - slack) / (k - start + 1)
            level = (total + slack) / (k - start + 1)
            if least > high:
                end = high_end
                level = high
                carried = -radius
                break
            if level < low:
                end = low_end
                level = low
                carried = radius
                break
            if least >= low:
                low = least
                low_end = k
            if level <= high:
                high = level
                high_end = k
        for k in range(start, end + 1):
            x[k] = level
        start = end + 1


@kernel
def _fuse_all(x: Array, radius: float, work: Array, integers: Array) -> None:
    """The order of the values stays. Each is pulled by its rank, and runs that cross are pooled."""
    count = len(x)
    sums = work[1]
    order = integers[0]
    starts = integers[1]
    if count > INSERTION_UP_TO:
        for rank, k in enumerate(np.argsort(x)):
            order[rank] = k
    else:
        for k in range(count):
            rank = k
            while rank > 0 and x[order[rank - 1]] > x[k]:
                order[rank] = order[rank - 1]
                rank -= 1
            order[rank] = k
    levels = work[2]
    runs = 0
    for rank in range(count):
        total = x[order[rank]]
        start = rank
        while True:
            # The pulls are summed as whole numbers, so that a huge radius cancels exactly.
            level = total / (rank - start + 1) - radius * (start + rank + 1 - count)
            if runs == 0 or levels[runs - 1] < level:
                break
            runs -= 1
            total = total + sums[runs]
            start = starts[runs]
        sums[runs] = total
        levels[runs] = level
        starts[runs] = start
        runs += 1
    for rank in range(count - 1, -1, -1):
        runs -= rank < starts[runs - 1]
        x[order[rank]] = levels[runs - 1]


@kernel
def _ties(z: Array, ordered: bool) -> Array:
    """Number each entry's runs of equal values."""
    count = len(z)
    p = z.shape[1]
    number = -1
    ties = np.empty(z.shape, np.int64)
    x = np.empty(len(z))
    order = np.arange(len(z))
    for j in range(p):
        for m in range(j, p):
            equal = True
            for k in range(count):
                x[k] = z[k, j, m]
                equal &= x[k] == x[0]
            if not (ordered or equal):
                order = np.argsort(x)
            for rank in range(count):
                number += rank == 0 or x[order[rank]] != x[order[rank - 1]]
                ties[order[rank], j, m] = ties[order[rank], m, j] = number
    return ties
