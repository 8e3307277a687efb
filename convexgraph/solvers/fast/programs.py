"""Splits as the parts of a linear or quadratic program."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.operators import LinearMap
from convexgraph.splits.base import Direct, Split
from convexgraph.splits.capabilities import Boxed, Quadratic
from convexgraph.splits.composite.atom import Piecewise
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.composite.stack import Block, Units
from convexgraph.splits.mapped import Mapped, Norms, Squares
from convexgraph.splits.restriction import Bounds, Restriction
from convexgraph.splits.tilt import Tilt


class Part(NamedTuple):
    """One split as cost·x, plus a `Piecewise` function of each entry of s = Lx + offset.

    x holds Θ and then the split's own variables. Lx is the split's z.
    """

    L: LinearMap
    offset: Array
    cost: Array
    pieces: Array  # A row for each field of `Piecewise`, and a column for each entry of s.
    units: Units


def is_linear(split: Split) -> bool:
    """Tell whether a split is made of absolute values and linear constraints, without ties."""
    if isinstance(split, Composite):
        return all(b.atom.piecewise(b.weights) and not b.atom.is_smooth for b in split.stack.blocks)
    if isinstance(split, Restriction):
        return split.free_diagonal
    if isinstance(split, Norms):
        return bool(np.diff(split.starts).max() == 1)
    return isinstance(split, Boxed | Bounds | Tilt)


def is_linear_or_smooth(split: Split) -> bool:
    """Tell whether it is made of those, of ties, and of terms with two derivatives."""
    if isinstance(split, Composite):
        return all(b.atom.is_smooth or b.atom.piecewise(b.weights) for b in split.stack.blocks)
    if isinstance(split, Restriction):
        return split.allowed.floors is None
    return is_linear(split) or isinstance(split, Quadratic)


def newton_blocks(split: Split) -> list[Block]:
    """Return the smooth atoms that a `Part` leaves out."""
    if not isinstance(split, Composite):
        return []
    return [b for b in split.stack.blocks if not b.atom.piecewise(split.strength * b.weights)]


def part_of(split: Split, metric: Array) -> Part:
    """Return a split, but for any smooth atoms. `metric` has the typical weight of Θ's entries."""
    if isinstance(split, Composite):
        stack = split.stack
        pieces = np.empty((len(Piecewise._fields), len(stack.offset)))
        for block in stack.blocks:
            form = block.atom.piecewise(split.strength * block.weights)
            pieces[:, block.rows] = _as_rows(form or Piecewise(), block.atom.size)
        return Part(stack.L, stack.offset, split.strength * stack.cost, pieces, split.units)

    cost = split.lam[0] * split.C.ravel() if isinstance(split, Tilt) else np.zeros(metric.size)
    if isinstance(split, Mapped):
        L = split.L
        offset = np.broadcast_to(split.offset, L.shape[0])
        weights = split.weigh(metric)
    else:
        L = sparse.eye_array(metric.size, format="csr")
        offset = np.zeros(metric.size)
        weights = metric.ravel()
    pieces = _as_rows(_form(split, len(metric)), len(offset))
    return Part(L, offset, cost, pieces, Units(1 / metric.ravel(), weights))


def _form(split: Split, p: int) -> Piecewise:
    if isinstance(split, Boxed):
        off_diagonal, on_diagonal = split.box()
        radii = np.where(np.eye(p), on_diagonal, off_diagonal).ravel()
        is_free = radii < np.inf  # An infinite radius holds its entry at zero.
        bound = np.where(is_free, np.inf, 0.0)
        return Piecewise(np.where(is_free, radii, 0.0), -bound, bound)
    if isinstance(split, Bounds):
        return Piecewise(lower=split.lower.ravel(), upper=split.upper.ravel())
    if isinstance(split, Norms):
        return Piecewise(split.lam[0] * split.weights)
    if isinstance(split, Squares):
        return Piecewise(bend=2 * split.lam[0])
    if isinstance(split, Quadratic) and isinstance(split, Direct):
        return Piecewise(bend=split.curvature(p).diagonal() ** 2)
    return Piecewise()


def _as_rows(form: Piecewise, count: int) -> Array:
    return np.array([np.broadcast_to(field, count) for field in form])
