"""Linear equalities and inequalities, whose sides may hold atoms."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.conditions import is_nearly_symmetric
from convexgraph.compiler.rows import added
from convexgraph.numerics.linalg import sym
from convexgraph.splits.composite.sets import Nonnegative, Zero

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader


def reader_for(kind: type[Zero | Nonnegative], sign: float) -> Callable[..., None]:
    """Return a reader that puts sign × (left − right) in the atom's set."""

    def read(constraint: cp.Constraint, reader: Reader) -> None:
        sides = [reader.read(side).scaled(s) for side, s in zip(constraint.args, (sign, -sign))]
        rows = added(sides, constraint.shape)
        if len(rows.shape) == 2 and rows.shape[0] == rows.shape[1]:
            # A constant that is symmetric only to rounding would contradict Θ's own symmetry.
            offset = rows.offset.reshape(rows.shape)
            if np.isfinite(offset).all() and is_nearly_symmetric(offset):
                rows = rows._replace(offset=sym(offset).ravel())
        reader.require(kind(np.ones(rows.size, dtype=int)), rows)

    return read


CONSTRAINTS = {
    "Equality": reader_for(Zero, 1.0),
    "Zero": reader_for(Zero, 1.0),
    "NonNeg": reader_for(Nonnegative, 1.0),
    "Inequality": reader_for(Nonnegative, -1.0),
    "NonPos": reader_for(Nonnegative, -1.0),
}
