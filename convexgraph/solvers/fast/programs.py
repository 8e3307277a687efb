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
from convexgraph.splits.composite.stack import Units
from convexgraph.splits.mapped import Mapped, Norms, Squares
from convexgraph.splits.restriction import Bounds, Restriction
from convexgraph.splits.tilt import Tilt


class Part(NamedTuple):
    """One split as cost·x + Σ slope·|s| + bend·s²/2, with s = Lx + offset and lower ≤ s ≤ upper.

    x holds Θ and then the split's own variables. Lx is the split's z.
    """

    L: LinearMap
    offset: Array
    cost: Array
    pieces: Array  # A row for each field of `Piecewise`, and a column for each entry of s.
    units: Units


def is_quadratic(split: Split) -> bool:
    """Tell whether a split is made of absolute values, squares and linear constraints."""
    if isinstance(split, Composite):
        return all(block.atom.piecewise(block.weights) for block in split.stack.blocks)
    if isinstance(split, Restriction):
        return split.allowed.floors is None
    if isinstance(split, Norms):
        return bool(np.diff(split.starts).max() == 1)
    return isinstance(split, Boxed | Bounds | Tilt | Quadratic)


def is_linear(split: Split) -> bool:
    """Tell whether it has no squares, and no ties, which its `Part` would lack."""
    if not is_quadratic(split) or isinstance(split, Quadratic):
        return False
    if isinstance(split, Composite):
        forms = (block.atom.piecewise(block.weights) for block in split.stack.blocks)
        return not any(form and np.any(form.bend) for form in forms)
    return not isinstance(split, Restriction) or split.free_diagonal


def part_of(split: Split, metric: Array) -> Part:
    """Return a split that `is_quadratic`. `metric` has the typical weight of each entry of Θ."""
    if isinstance(split, Composite):
        stack = split.stack
        pieces = np.empty((len(Piecewise._fields), len(stack.offset)))
        for block in stack.blocks:
            form = block.atom.piecewise(split.strength * block.weights)
            assert form is not None
            pieces[:, block.rows] = _as_rows(form, block.atom.size)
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
