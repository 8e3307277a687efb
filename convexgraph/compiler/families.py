"""Read a statement, and collect its atoms into families.

A family holds all the atoms of one kind on one sparse matrix. A loop that writes thousands of
absolute values thus costs the solver a single vectorised prox.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from convexgraph.compiler.calling import require_convex
from convexgraph.compiler.products import Kept, move_cost
from convexgraph.compiler.reader import Piece, Reader
from convexgraph.compiler.rows import Rows, constant, joined
from convexgraph.compiler.statement import Statement
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import Atom
from convexgraph.splits.composite.sets import Epigraph
from convexgraph.splits.composite.stack import Origin

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class Family:
    """Atoms of one kind, as the groups of a single atom on the rows Lx + offset."""

    atom: Atom
    L: sparse.csr_array
    offset: Array
    pieces: Array  # For each group, the number of the user's atom that it came from.
    origin: Origin
    columns: Array | None = None  # For each group, the column that stands for its value.

    def select(self, groups: Array) -> Family:
        """Return the family with only the groups that a boolean mask marks."""
        if groups.all():
            return self
        rows = self.atom.spread(groups)
        data = None if self.atom.data is None else self.atom.data[rows]
        atom = self.atom.regrouped(self.atom.lengths[groups], data)
        columns = None if self.columns is None else self.columns[groups]
        pieces = self.pieces[groups]
        return Family(atom, self.L[rows], self.offset[rows], pieces, self.origin, columns)


def weight_columns(families: list[Family], width: int) -> Array:
    """Mark the columns whose cost is the weight of one of these atoms. A set has no weight."""
    marks = np.zeros(width, dtype=bool)
    for family in families:
        if not family.atom.is_set:
            marks[family.columns] = True
    return marks


@dataclass(frozen=True, eq=False)
class Reading:
    """A statement as the linear cost `cost·x + constant`, and the families that constrain x.

    A family with columns defines them as its atom's values, and one without requires its rows to
    lie in a set. Each family comes after those whose columns it reads.
    """

    shape: tuple[int, ...]  # The shape of Θ.
    unit: Array  # The typical size of each of its entries.
    families: list[Family]
    products: list[Kept]  # They define some of the columns. The cost reads none of those.
    cost: Array
    constant: float
    variables: dict[int, Array]  # The columns of each variable, by its id.
    named: dict[str, Array]  # The columns of each of the user's own variables, by its name.
    borrowed: list[tuple[cp.Expression, Array]]  # Each atom in cvxpy's cone form, and its columns.
    sides: list[tuple[cp.Expression, Rows]]  # Each side of each constraint, for the self-check.


def read(
    statement: Statement, unit: Array, is_loss: bool = False, by_cones: Collection[str] = ()
) -> Reading:
    """Read the cost and the constraints. The arguments are those of `Reader`."""
    reader = Reader(statement, unit, is_loss, by_cones)
    cost = constant(np.zeros(())) if statement.cost is None else reader.read(statement.cost)
    sides = []
    for origin in (Origin.CONSTRAINT, Origin.SHRINKING):
        reader.origin = origin
        reader.forget()  # An atom that the cost shares with a constraint is a piece of each.
        for constraint, dropped in zip(statement.constraints, statement.dropped):
            if dropped == (origin is Origin.SHRINKING):
                reader.constrain(constraint)
                sides += [(side, reader.read(side)) for side in constraint.args]
    weights = np.bincount(cost.columns, cost.values, reader.width).astype(float)
    move_cost(reader.products, weights)
    families = _families(reader)
    # Atoms of affine arguments with non-negative weights are convex without cvxpy's rules.
    smallest = [weights[f.columns].min() for f in families if f.columns is not None]
    if reader.needs_rules or min(smallest, default=0.0) < 0:
        require_convex(statement.cost, statement.title)
    columns = reader.variables
    named = {name: columns[key] for key, name in statement.names.items() if key in columns}
    return Reading(
        shape=reader.shape,
        unit=unit,
        families=families,
        products=reader.products,
        cost=weights,
        constant=cost.offset.item(),
        variables=columns,
        named=named,
        borrowed=reader.borrowed,
        sides=sides,
    )


def _families(reader: Reader) -> list[Family]:
    """Group the pieces by kind and by depth of nesting: the innermost first, and the sets last."""
    kinds: defaultdict[tuple[float, Hashable], list[tuple[int, Piece]]] = defaultdict(list)
    for number, piece in enumerate(reader.pieces):
        atom = piece.atom
        alone = number if isinstance(atom, Epigraph) else None  # Epigraphs cannot be joined.
        depth = np.inf if piece.columns is None else piece.rows.depth
        if atom.size:
            kinds[depth, (type(atom), atom.settings, piece.origin, alone)].append((number, piece))
    return [_family(kinds[kind], reader.width) for kind in sorted(kinds, key=lambda kind: kind[0])]


def _family(members: list[tuple[int, Piece]], width: int) -> Family:
    """Join numbered pieces of one kind into a family."""
    numbers, pieces = zip(*members)
    atom = pieces[0].atom
    rows = joined([piece.rows for piece in pieces])
    if len(pieces) > 1:
        atom = atom.joined([piece.atom for piece in pieces])
    counts = [len(piece.atom.lengths) for piece in pieces]
    if isinstance(atom, Epigraph):
        counts = [len(atom.inner.lengths)]
    columns = None if pieces[0].columns is None else np.concatenate([p.columns for p in pieces])
    numbered = np.repeat(numbers, counts)
    return Family(atom, rows.matrix(width), rows.offset, numbered, pieces[0].origin, columns)
