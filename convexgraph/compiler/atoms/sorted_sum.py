"""Weighted sums of sorted entries: `max`, `min`, `norm_inf`, `sum_largest` and `dotsort`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.rows import Rows
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import Atom, Face

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader

TIE_SHARE = 1e-11  # Entries that differ by this share of their group's largest count as equal.


class SortedSum(Atom):
    """φ(z) = Σ a_i·z_(i), where z_(1) ≥ z_(2) ≥ … and the coefficients a in `data` descend.

    With `absolute`, the sizes |z| are sorted instead, which gives the SLOPE norm.
    """

    entrywise_steps = False
    data: Array

    def __init__(self, lengths: Array, coefficients: Array, absolute: bool) -> None:
        super().__init__(lengths)
        self.data = coefficients
        self.absolute = absolute
        self.settings = absolute
        self.signed = not absolute

    def _sorted(self, z: Array) -> tuple[Array, Array]:
        keys = np.abs(z) if self.absolute else z
        if len(self.lengths) == 1:
            order = np.argsort(-keys)
        else:
            order = _descending(np.ascontiguousarray(keys), self.starts)
        return keys[order], order

    def values(self, z: Array) -> Array:
        return self.sums(self.data * self._sorted(z)[0])

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        """Subtract the coefficients in sorted order, and then restore the order by pooling.

        The prox keeps the order of v, and on vectors in that order φ is linear. So the prox is the
        isotonic regression of v − w·step·a. With `absolute` it is also clipped at zero.
        """
        keys, order = self._sorted(v)
        z = np.empty(len(v))
        z[order] = _pooled(keys - self.spread(weights) * step * self.data, self.starts)
        return np.copysign(np.maximum(z, 0.0), v) + 0.0 if self.absolute else z

    def face(self, z: Array) -> Face:
        keys, order = self._sorted(z)
        largest = self.spread(np.maximum.reduceat(np.abs(z), self.starts[:-1]))
        tied = keys[:-1] - keys[1:] <= TIE_SHARE * largest[1:]
        if self.absolute:
            tied &= keys[1:] != 0  # Zeros are reported as zeros, and not as ties.
        tied[self.starts[1:-1] - 1] = False  # No tie crosses from one group to the next.
        ties = np.column_stack([order[:-1][tied], order[1:][tied]])
        return Face(z == 0 if self.absolute else None, ties)

    def as_inequalities(self) -> tuple[float, ...]:
        if not np.array_equal(self.data, largest(self.lengths, 1).data):
            return ()
        return (1.0, -1.0) if self.absolute else (1.0,)


@kernel
def _descending(keys: Array, starts: Array) -> Array:
    """Return the order that sorts each group from its largest key to its smallest."""
    order = np.empty(len(keys), dtype=np.int64)
    for g in range(len(starts) - 1):
        order[starts[g] : starts[g + 1]] = starts[g] + np.argsort(-keys[starts[g] : starts[g + 1]])
    return order


@kernel
def _pooled(values: Array, starts: Array) -> Array:
    """Return the nearest sequence that descends within each group (pool adjacent violators).

    SciPy's `isotonic_regression` takes one sequence a call, and there may be thousands of groups.
    """
    means = np.empty(len(values))
    counts = np.empty(len(values), np.int64)
    result = values.copy()
    for g in range(len(starts) - 1):
        top = -1
        for i in range(starts[g], starts[g + 1]):
            top += 1
            means[top] = values[i]
            counts[top] = 1
            while top > 0 and means[top - 1] < means[top]:
                both = counts[top - 1] + counts[top]
                means[top - 1] += (means[top] - means[top - 1]) * counts[top] / both
                counts[top - 1] = both
                top -= 1
        at = starts[g]
        for pool in range(top + 1):
            result[at : at + counts[pool]] = means[pool]
            at += counts[pool]
    return result


def largest(lengths: Array, count: float, absolute: bool = False) -> SortedSum:
    """Return the sum of each group's `count` largest entries."""
    ranks = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return SortedSum(lengths, np.clip(count - ranks, 0.0, 1.0), absolute)


def read(e: cp.Expression, reader: Reader) -> Rows:
    """Read a maximum, a minimum or a sum of largest entries. An inner `abs` joins the atom."""
    name = type(e).__name__
    arg = e.args[0]
    sign = -1.0 if name == "min" else 1.0
    of_sizes = type(arg).__name__ == "abs" and name != "min"
    rows, lengths = reader.read(arg.args[0] if of_sizes else arg).scaled(sign).along(e.axis)
    atom = largest(lengths, e.k if name == "sum_largest" else 1, of_sizes or name == "norm_inf")
    return reader.add(atom, rows, e.shape).scaled(sign)


def read_dotsort(e: cp.Expression, reader: Reader) -> Rows:
    arg = e.args[0]
    weights = reader.value(e.args[1]).ravel()
    of_sizes = type(arg).__name__ == "abs" and weights.min() >= 0
    padded = np.sort(np.append(weights, np.zeros(arg.size - len(weights))))[::-1].copy()
    atom = SortedSum(np.array([arg.size]), padded, of_sizes)
    return reader.add(atom, reader.read(arg.args[0] if of_sizes else arg), e.shape)


READERS = dict.fromkeys(["max", "min", "norm_inf", "sum_largest"], read) | {"dotsort": read_dotsort}
