"""The reader, which walks a statement and turns every node into sparse rows.

Each value of a convex atom gets a column of its own, and the atom is recorded as a `Piece`. So
every node is affine in the columns: those of Θ, those of the user's variables, and those that stand
for atoms. For example, 2·|θ₁₂| + 1 becomes the row 2t + 1 and the piece t = |θ₁₂|.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from convexgraph.compiler import affine, atoms, products
from convexgraph.compiler.conditions import is_symmetric, matrix_of
from convexgraph.compiler.evaluation import MATRIX_ARGUMENT, evaluate
from convexgraph.compiler.expressions import brief, is_fixed, kinds
from convexgraph.compiler.rescaling import Rescaled, Sizes, rescaled
from convexgraph.compiler.rows import Rows, added, constant, of_columns
from convexgraph.compiler.statement import Statement
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import untied
from convexgraph.splits.composite.atom import Atom
from convexgraph.splits.composite.sets import Zero
from convexgraph.splits.composite.stack import Origin

if TYPE_CHECKING:
    import cvxpy as cp

POWER_CONE = "a power cone (without approx=False, it would not)"  # The fast solvers lack it.


class Unreadable(Exception):
    """The statement is valid, but only a conic solver can handle it."""

    def __init__(self, part: str, needs: str = "") -> None:
        super().__init__(f"{part}, which needs {needs}" if needs else part)
        self.needs = needs


class Mismatch(Exception):
    """What was compiled does not equal the statement."""


class Piece(NamedTuple):
    """One atom of the statement, with the rows that are its argument."""

    atom: Atom
    rows: Rows
    columns: Array | None  # The columns that stand for its values. A constraint has none.
    origin: Origin


class Reader:
    """The state of one walk over a statement: the columns and the pieces found so far.

    `unit` holds the typical size of each entry of Θ. `is_loss` says that the statement is a model's
    loss, for which an atom with a gradient is better than one with a quick prox. `by_cones` names
    the atoms to read through their cone forms, though they have a prox.
    """

    def __init__(
        self, statement: Statement, unit: Array, is_loss: bool, by_cones: Collection[str]
    ) -> None:
        self.statement = statement
        self.unit = unit
        self.is_loss = is_loss
        self.by_cones = by_cones
        self.shape = statement.shape
        self.entries = prod(statement.shape)
        self.width = self.entries  # The number of columns so far.
        self.origin = Origin.COST  # The part of the statement that is being read.
        # The columns of each variable, by its id.
        self.variables = statement.at(np.arange(self.entries).reshape(self.shape))
        self.pieces: list[Piece] = []
        self.products: list[products.Kept] = []
        self.borrowed: list[tuple[cp.Expression, Array]] = []  # Atoms in cvxpy's own cone form.
        self.needs_rules = False  # Whether it is convex only if cvxpy's rules say so.
        self.cache: dict[Hashable, Any] = {}  # For atoms that meet the same constant again.
        self._read: dict[int, tuple[cp.Expression, Rows]] = {}
        self._cone_depth = 0  # How many cone forms the present node is within.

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
        return evaluate(e).real

    def add(self, atom: Atom, rows: Rows, shape: tuple[int, ...]) -> Rows:
        """Record an atom on these rows, and return rows that read each group's new column."""
        columns = self._columns(len(atom.lengths))
        self.pieces.append(Piece(atom, rows, columns, self.origin))
        self.needs_rules |= rows.depth > 0
        return of_columns(columns.reshape(shape), rows.depth + 1)

    def require(self, atom: Atom, rows: Rows) -> None:
        """Constrain the rows to an atom's set."""
        self.pieces.append(Piece(atom, rows, None, self.origin))

    def product(self, matrix: Array, is_left: bool, operand: Rows) -> Rows:
        """Return the product AE, or else EA, of a constant matrix A and a matrix of rows E."""
        if not products.is_worth_keeping(matrix, is_left, operand):
            return affine.product(matrix, is_left, operand)
        matrix = self._one_copy(matrix)
        rows, columns = operand.shape
        shape = (len(matrix), columns) if is_left else (rows, matrix.shape[1])
        own = self._columns(prod(shape)).reshape(shape)
        self.products.append(products.Kept(matrix, is_left, operand, own))
        if not operand.offset.any():
            return of_columns(own)
        C = operand.offset.reshape(operand.shape)
        return of_columns(own)._replace(offset=(matrix @ C if is_left else C @ matrix).ravel())

    def _one_copy(self, matrix: Array) -> Array:
        """Return the same object for equal matrices, so that their products can be joined."""
        known = self.cache.setdefault(("matrices", matrix.shape, matrix[0].tobytes()), [])
        for earlier in known:
            if np.array_equal(earlier, matrix):
                return earlier
        known.append(np.array(matrix, order="C"))  # The user's own may change later.
        return known[-1]

    def constrain(self, constraint: cp.Constraint) -> None:
        """Read a constraint."""
        names = kinds(constraint)
        for name in names:
            if name in atoms.CONSTRAINTS:
                atoms.CONSTRAINTS[name](constraint, self)
                return
        needs = POWER_CONE if names[0].startswith("PowCone") else ""
        raise Unreadable(f"the constraint {names[0]}", needs)

    def _columns(self, count: int) -> Array:
        """Allocate new columns, and return their numbers."""
        self.width += count
        return np.arange(self.width - count, self.width)

    def _rows(self, e: cp.Expression) -> Rows:
        import cvxpy as cp

        if isinstance(e, cp.Variable):
            return self._variable(e)
        if e.size == 0:
            return constant(np.zeros(e.shape))
        if "indicator" in kinds(e):
            return constant(np.zeros(()))  # Its constraints are among the statement's.
        if is_fixed(e):
            return constant(self.value(e))
        if kinds(e)[0] == "MulExpression" and all(arg.ndim in (1, 2) for arg in e.args):
            return self._matrix_product(e)
        if "AffAtom" in kinds(e):
            rows = affine.applied(e, [self.read(arg) for arg in e.args])
            if rows is None:
                raise Unreadable(brief(e))
            return rows
        for kind in kinds(e):
            if kind in atoms.READERS and kind not in self.by_cones:
                rows = atoms.READERS[kind](e, self)
                if rows is not None:
                    return rows
        return self._cone_form(e)

    def _matrix_product(self, e: cp.Expression) -> Rows:
        """Read a product of matrices or vectors. As in NumPy, a vector on the left is a row."""
        left, right = e.args
        shapes = (-1, left.shape[-1]), (right.shape[0], -1)
        for position in sorted((0, 1), key=lambda position: not is_fixed(e.args[position])):
            factor = e.args[position]
            if is_fixed(factor):
                matrix = self.value(factor)
            elif self.read(factor).is_constant:
                matrix = self.read(factor).offset
            else:
                continue
            rows = self.read(e.args[1 - position])
            operand = rows.shaped(rows.offset.reshape(shapes[1 - position]).shape)
            matrix = matrix.reshape(shapes[position])
            return self.product(matrix, position == 0, operand).shaped(e.shape)
        raise Unreadable(brief(e))

    def _variable(self, variable: cp.Variable) -> Rows:
        """Return a variable's rows. On first sight, allocate its columns and read its domain.

        Mirror entries of a symmetric variable share a column, and an entry that is always zero has
        the column −1.
        """
        if variable.id in self.variables:
            return of_columns(self.variables[variable.id])
        attributes = variable.attributes
        shape = variable.shape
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
        origin = self.origin
        # A user's variable keeps its sign at any strength, and in a refit.
        if not self._cone_depth:
            self.origin = Origin.CONSTRAINT
        for constraint in variable.domain:
            self.constrain(constraint)
        self.origin = origin
        return rows

    @cached_property
    def _sizes(self) -> Sizes:
        return Sizes(self.statement.at(self.unit), self.statement.variables.values())

    def _cone_form(self, e: cp.Expression) -> Rows:
        """Read an atom that has no prox here, through cvxpy's description of it by cones.

        cvxpy returns an affine expression in new variables, and constraints on them. Its least
        value under those constraints is the atom's value (its greatest, for a concave atom).
        """
        from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS  # None is public.

        name = type(e).__name__.removesuffix("Approx")
        if type(e) not in CANON_METHODS:
            raise Unreadable(name)
        change = None if self._cone_depth else rescaled(e, self._sizes)
        args, factor, shift = Rescaled(e.args) if change is None else change
        stand_ins = [
            self._stand_in(arg, _is_symmetric_argument(e, k)) for k, arg in enumerate(args)
        ]
        depth = max(self.read(arg).depth for arg in args)
        self.needs_rules = True
        self._cone_depth += 1
        try:
            form, constraints = CANON_METHODS[type(e)](e, stand_ins)
            for constraint in constraints:
                self.constrain(constraint)
            rows = self.read(form).shaped(e.shape).scaled(factor)
        except Unreadable as part:
            raise Unreadable(name, part.needs) from None
        finally:
            self._cone_depth -= 1
        rows = rows._replace(offset=rows.offset + np.ravel(shift))
        if self._cone_depth:
            return rows
        # The atom gets columns of its own, so that the self-check can fill in its true value.
        columns = self._columns(e.size)
        own = of_columns(columns.reshape(e.shape), depth)
        self.require(Zero(np.ones(e.size, dtype=int)), added([own, rows.scaled(-1.0)], e.shape))
        self.borrowed.append((e, columns))
        return own

    def _stand_in(self, arg: cp.Expression, symmetric: bool) -> cp.Expression:
        """Return a leaf that reads as the argument does, for cvxpy to build its cones on."""
        import cvxpy as cp

        if is_fixed(arg):
            value = self.value(arg)
            leaf = cp.Constant((value + value.T) / 2 if symmetric else value)
        else:
            leaf = cp.Variable(arg.shape, symmetric=symmetric)
        self._read[id(leaf)] = leaf, self.read(arg)
        return leaf


def _is_symmetric_argument(atom: cp.Expression, position: int) -> bool:
    """Tell whether this argument of a matrix atom needs no constraint to make it symmetric."""
    if MATRIX_ARGUMENT.get(kinds(atom)[0]) != position:
        return False
    return matrix_of(atom).ndim == 2 and is_symmetric(matrix_of(atom))
