"""Walk a statement, and turn every node into rows.

Each value of a convex atom gets a column of its own. So every node is affine in the columns: those
of Θ, those of the user's variables, and those that stand for atoms.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from convexgraph.compiler import affine, atoms
from convexgraph.compiler.expressions import brief, evaluate, is_fixed
from convexgraph.compiler.rows import Rows, added, constant, of_columns
from convexgraph.compiler.statement import Statement
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import untied
from convexgraph.splits.composite.atom import Atom
from convexgraph.splits.composite.sets import Zero

if TYPE_CHECKING:
    import cvxpy as cp

CONES = {
    "ExpCone": "an exponential cone (cp.huber, cp.pos or a power may serve instead)",
    "PowCone": "a power cone (without approx=False, it would not)",
}


class Unreadable(Exception):
    """The statement is valid, but only a conic solver can handle it."""

    def __init__(self, part: str, needs: str = "") -> None:
        super().__init__(f"{part}, which needs {needs}" if needs else part)
        self.needs = needs


class Piece(NamedTuple):
    """One atom of the statement, on its argument."""

    atom: Atom
    rows: Rows
    columns: Array | None  # Those that stand for its values. A constraint has none.
    stated: bool  # Whether it was met in a constraint.


class Reader:
    """Reads one statement, with these values for its parameters."""

    def __init__(self, statement: Statement, parameters: Mapping[int, Array]) -> None:
        self.shape, self.entries = statement.shape, prod(statement.shape)
        self.parameters, self.width, self.stated = parameters, self.entries, False
        self.variables = statement.at(np.arange(self.entries).reshape(self.shape))
        self.pieces: list[Piece] = []
        self.borrowed: list[tuple[cp.Expression, Array]] = []  # Atoms in cvxpy's own cone form.
        self.needs_rules = False  # Whether it is convex only if cvxpy's rules say so.
        self.cache: dict[Hashable, Any] = {}  # For atoms that meet the same constant again.
        self._read: dict[int, tuple[cp.Expression, Rows]] = {}
        self._inside = 0  # How many cone forms the present node is within.

    def read(self, e: cp.Expression) -> Rows:
        """Return an expression's rows."""
        if id(e) not in self._read:
            self._read[id(e)] = e, self._rows(e)  # Holding e keeps its id from being reused.
        return self._read[id(e)][1]

    def forget(self) -> None:
        """Read shared expressions anew from here on."""
        self._read.clear()

    def value(self, e: cp.Expression) -> Array:
        """Return a constant expression's value."""
        return evaluate(e, self.parameters).real

    def add(self, atom: Atom, rows: Rows, shape: tuple[int, ...]) -> Rows:
        """Return the columns that stand for an atom's value on each of its groups."""
        columns = self._columns(len(atom.lengths))
        self.pieces.append(Piece(atom, rows, columns, self.stated))
        self.needs_rules |= rows.depth > 0
        return of_columns(columns.reshape(shape), rows.depth + 1)

    def require(self, atom: Atom, rows: Rows) -> None:
        """Constrain the rows to an atom's set."""
        self.pieces.append(Piece(atom, rows, None, self.stated))

    def constrain(self, constraint: cp.Constraint) -> None:
        """Read a constraint."""
        kinds = [kind.__name__ for kind in type(constraint).__mro__]
        reader = next(
            (atoms.CONSTRAINTS[kind] for kind in kinds if kind in atoms.CONSTRAINTS), None
        )
        if reader is None:
            needs = next((cone for name, cone in CONES.items() if kinds[0].startswith(name)), "")
            raise Unreadable(f"the constraint {kinds[0]}", needs)
        reader(constraint, self)

    def _columns(self, count: int) -> Array:
        self.width += count
        return np.arange(self.width - count, self.width)

    def _rows(self, e: cp.Expression) -> Rows:
        import cvxpy as cp

        if isinstance(e, cp.Variable):
            return self._variable(e)
        if e.size == 0:
            return constant(np.zeros(e.shape))
        if isinstance(e, cp.transforms.indicator):
            return constant(np.zeros(()))  # Its constraints are among the statement's.
        if is_fixed(e):
            return constant(self.value(e))
        if isinstance(e, cp.atoms.affine.affine_atom.AffAtom):
            rows = affine.applied(e, [self.read(arg) for arg in e.args])
            if rows is None:
                raise Unreadable(brief(e))
            return rows
        for kind in type(e).__mro__:
            own_prox: Callable[..., Rows | None] | None = atoms.READERS.get(kind.__name__)
            if own_prox is not None and (rows := own_prox(e, self)) is not None:
                return rows
        return self._cone_form(e)

    def _variable(self, variable: cp.Variable) -> Rows:
        if variable.id in self.variables:
            return of_columns(self.variables[variable.id])
        attributes, shape = variable.attributes, variable.shape
        numbers = np.arange(variable.size).reshape(shape)
        if attributes["diag"]:
            numbers = np.diag(np.arange(1, shape[0] + 1)) - 1
        elif attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]:
            numbers = untied(shape[0])
        elif attributes["sparsity"]:
            numbers = np.full(shape, -1)
            numbers[tuple(variable.sparse_idx)] = np.arange(len(variable.sparse_idx[0]))
        first = self._columns(int(numbers.max()) + 1)[0]
        self.variables[variable.id] = np.where(numbers >= 0, first + numbers, -1)
        rows = of_columns(self.variables[variable.id])
        self._read[id(variable)] = variable, rows
        stated, self.stated = self.stated, self.stated or not self._inside
        for constraint in variable.domain:
            self.constrain(constraint)
        self.stated = stated
        return rows

    def _cone_form(self, e: cp.Expression) -> Rows:
        """Let cvxpy write the atom with cones, and read those."""
        import cvxpy as cp
        from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

        name = type(e).__name__.removesuffix("Approx")
        if type(e) not in CANON_METHODS:
            raise Unreadable(name)
        stand_ins, depth = [], 0
        for arg in e.args:
            stand_in = cp.Constant(self.value(arg)) if is_fixed(arg) else cp.Variable(arg.shape)
            self._read[id(stand_in)] = stand_in, self.read(arg)
            stand_ins.append(stand_in)
            depth = max(depth, self.read(arg).depth)
        self.needs_rules, self._inside = True, self._inside + 1
        try:
            form, constraints = CANON_METHODS[type(e)](e, stand_ins)
            for constraint in constraints:
                self.constrain(constraint)
            rows = self.read(form).shaped(e.shape)
        except Unreadable as part:
            raise Unreadable(name, part.needs) from None
        finally:
            self._inside -= 1
        if self._inside:
            return rows
        columns = self._columns(e.size)  # Its own columns let the self-check put in its value.
        own = of_columns(columns.reshape(e.shape), depth)
        self.require(Zero(np.ones(e.size, dtype=int)), added([own, rows.scaled(-1.0)], e.shape))
        self.borrowed.append((e, columns))
        return own
