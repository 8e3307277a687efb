"""Euclidean norms, and the second-order cone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.rows import Rows, joined
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import Atom, Face
from convexgraph.splits.composite.sets import Epigraph
from convexgraph.splits.shrinkage import shrink_groups

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader


class Euclidean(Atom):
    """φ(z) = ‖z‖₂."""

    def values(self, z: Array) -> Array:
        return np.sqrt(self.sums(z * z))

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return shrink_groups(v, step, self.starts, weights)

    def face(self, z: Array) -> Face:
        return Face(self.spread(self.values(z) == 0))


def read(e: cp.Expression, reader: Reader) -> Rows | None:
    if e.p != 2:
        return None
    rows, lengths = reader.read(e.args[0]).along(e.axis)
    return reader.add(Euclidean(lengths), rows, e.shape)


def read_cone(constraint: cp.Constraint, reader: Reader) -> None:
    """Read the second-order cone ‖x‖₂ ≤ t, which is the norm's epigraph."""
    top, entries = map(reader.read, constraint.args)
    rows, lengths = entries.along(constraint.axis if len(entries.shape) == 2 else None)
    reader.require(Epigraph(Euclidean(lengths)), joined([rows, top]))


READERS = {"Pnorm": read}
CONSTRAINTS = {"SOC": read_cone}
