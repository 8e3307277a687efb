"""The exact structure of a matrix: which entries are zero, equal or bounded."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from convexgraph.numerics.linalg import Array, components, outer, tall

Shape = int | tuple[int, ...]  # p, or the shape of a matrix or of a stack.


class Pattern(NamedTuple):
    """A set of symmetric matrices. Each field that is None constrains nothing.

    For a stack of matrices each field is a stack, and a floor's j counts the rows of all of them.
    """

    zeros: Array | None = None  # p×p: the entries that are zero
    ties: Array | None = None  # p×p: entries with the same number are equal
    floors: Array | None = None  # rows (j, k): θ_jj ≥ θ_jk
    lower: Array | None = None  # p×p
    upper: Array | None = None  # p×p
    labels: Array | None = None  # the clusters that the ties stand for

    def __and__(self, other: Pattern) -> Pattern:
        """Return the matrices that have both structures."""
        return Pattern(
            _merge(self.zeros, other.zeros, np.logical_or),
            _merge(self.ties, other.ties, join),
            _merge(self.floors, other.floors, lambda a, b: np.vstack([a, b])),
            _merge(self.lower, other.lower, np.maximum),
            _merge(self.upper, other.upper, np.minimum),
            _merge(self.labels, other.labels, join),
        )

    def project(self, matrix: Array, weights: Array | None = None) -> Array:
        """Return the nearest member, where entry (j, k) counts weights[j]·weights[k] times."""
        if self.ties is None:
            if self.zeros is not None:
                matrix = np.where(self.zeros, 0.0, matrix)
            return matrix if self.lower is None else np.clip(matrix, self.lower, self.upper)
        ties = self.ties.ravel()
        mass = np.ones(len(ties)) if weights is None else outer(weights).ravel()
        sums = np.bincount(ties, mass * matrix.ravel())
        masses = np.bincount(ties, mass) + 1e-300  # Some numbers may be unused.
        values = np.zeros(len(sums))
        values[ties] = matrix.ravel()
        if not np.array_equal(values[ties], matrix.ravel()):  # A mean would add its rounding.
            values = sums / masses
        values = self._within_bounds(values)
        if self.floors is not None:
            high, low = self.at_floors(self.ties)
            if (values[high] < values[low]).any():
                values = self._pool(sums, masses, *np.unique([high, low], axis=1))
        return values[self.ties]

    def at_floors(self, matrix: Array) -> tuple[Array, Array]:
        """Return θ_jj and θ_jk for each floor."""
        assert self.floors is not None
        rows, columns = self.floors.T
        return tall(matrix)[rows, rows % matrix.shape[-1]], tall(matrix)[rows, columns]

    def of_member(self, k: int, p: int) -> Pattern:
        """Return what the pattern of a stack says of one matrix by itself."""
        ties = None if self.ties is None else renumbered(self.ties[k])
        if ties is not None and self.floors is None and ties.max() + 1 == p * (p + 1) // 2:
            ties = None
        return Pattern(
            None if self.zeros is None else self.zeros[k],
            ties,
            None if self.floors is None else self.floors[self.floors[:, 0] // p == k] % p,
            labels=None if self.labels is None else renumbered(self.labels[k]),
        )

    def _within_bounds(self, values: Array) -> Array:
        assert self.ties is not None
        if self.zeros is not None:
            values[self.ties[self.zeros]] = 0.0
        if self.lower is not None and self.upper is not None:
            np.maximum.at(values, self.ties, self.lower)
            np.minimum.at(values, self.ties, self.upper)
        return values

    def _pool(self, sums: Array, masses: Array, high: Array, low: Array) -> Array:
        """Average each floor with the diagonal entries below it, until these stay the same."""
        values = self._within_bounds(sums / masses)
        below = values[high] < values[low]
        while True:
            extra_sums = np.bincount(low[below], sums[high[below]], len(sums))
            extra_masses = np.bincount(low[below], masses[high[below]], len(sums))
            values = self._within_bounds((sums + extra_sums) / (masses + extra_masses))
            still = below & (values[high] < values[low])
            if (still == below).all():
                np.maximum.at(values, high, values[low])
                return values
            below = still

    def classes(self, p: Shape) -> Array:
        """Number the free parameters 0, 1, … in a p×p matrix that has −1 at the zeros."""
        ties = untied(p) if self.ties is None else self.ties
        free = np.bincount(ties.ravel()) > 0
        if self.zeros is not None:
            free[ties[self.zeros]] = False
        return np.where(free, np.cumsum(free) - 1, -1)[ties]

    def degrees_of_freedom(self, p: Shape) -> int:
        """Count the free parameters, those on the diagonal included."""
        return int(self.classes(p).max()) + 1


ANY_PATTERN = Pattern()


def together(patterns: Iterable[tuple[int | None, Pattern]], shape: tuple[int, ...]) -> Pattern:
    """Combine patterns, each on one matrix of a stack or, without a number, on all of Θ."""
    whole = ANY_PATTERN
    members: dict[int, Pattern] = {}
    for k, pattern in patterns:
        if k is None:
            whole = pattern if whole is ANY_PATTERN else whole & pattern
        else:
            members[k] = members.get(k, Pattern()) & pattern
    if not members:
        return whole
    return whole & _stacked([members.get(k, Pattern()) for k in range(shape[0])], shape[-1])


def _stacked(patterns: list[Pattern], p: int) -> Pattern:
    def stack(fields: list[Array | None], default: Array) -> Array | None:
        if all(field is None for field in fields):
            return None
        return np.array([default if field is None else field for field in fields])

    def apart(numbers: Array | None) -> Array | None:
        if numbers is None:
            return None
        ends = numbers.reshape(len(numbers), -1).max(axis=1) + 1
        return (numbers.T + (np.cumsum(ends) - ends)).T.copy()

    floors = [P.floors + [k * p, 0] for k, P in enumerate(patterns) if P.floors is not None]
    return Pattern(
        stack([P.zeros for P in patterns], np.zeros((p, p), dtype=bool)),
        apart(stack([P.ties for P in patterns], untied(p))),
        np.vstack(floors) if floors else None,
        stack([P.lower for P in patterns], np.full((p, p), -np.inf)),
        stack([P.upper for P in patterns], np.full((p, p), np.inf)),
        apart(stack([P.labels for P in patterns], np.arange(p))),
    )


def untied(shape: Shape) -> Array:
    """Return the ties that symmetry alone imposes."""
    p = shape[-1] if isinstance(shape, tuple) else shape
    if isinstance(shape, tuple) and len(shape) > 2:
        return untied(p) + p * (p + 1) // 2 * np.arange(shape[0])[:, None, None]
    index = np.arange(p)
    high = np.maximum(index[:, None], index)
    return high * (high + 1) // 2 + np.minimum(index[:, None], index)


def blocks(labels: Array, tie_diagonal: bool) -> Array:
    """Return the ties of a matrix that is constant on each pair of clusters, off the diagonal."""
    pairs = untied(int(labels.max()) + 1)
    ties = pairs[labels][:, labels]
    ties.flat[:: len(labels) + 1] = (
        pairs[-1, -1] + 1 + (labels if tie_diagonal else np.arange(len(labels)))
    )
    return ties


def join(first: Array, second: Array) -> Array:
    """Return the finest partition that is coarser than both."""
    count = int(first.max()) + 1
    merged = components(count + int(second.max()) + 1, first.ravel(), second.ravel() + count)
    return renumbered(merged[first])


def renumbered(labels: Array) -> Array:
    """Number the labels 0, 1, … in order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse].reshape(labels.shape)


def _merge(a: Array | None, b: Array | None, both: Callable[..., Array]) -> Array | None:
    return b if a is None else a if b is None else both(a, b)
