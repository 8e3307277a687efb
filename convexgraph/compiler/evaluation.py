"""The value of a cvxpy expression, in the meaning that cvxpy gives it when it solves a problem.

cvxpy's own `value` differs from that meaning in three ways. It gives `upper_tri` the shape (k,)
where the solver sees (k, 1), and broadcasting then changes everything that is built on it. It
ignores the domain of a power, so that `inv_pos` of a negative number is negative. And each matrix
atom treats a matrix that is not symmetric in a way of its own, where the solver sees the symmetric
part. `conditions` has the constraints that go with these atoms.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from convexgraph.compiler.expressions import kinds
from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    import cvxpy as cp

Values = Mapping[int, Array]  # The value of each variable, by its id.
Numeric = Callable[[list[Array]], Any]
NO_VALUES: Values = {}  # The default where no variable is given.

ENTROPIES = ("entr", "rel_entr", "kl_div")

# The atoms that are defined for a symmetric matrix, and which of their arguments that is.
MATRIX_ARGUMENT = {
    "log_det": 0,
    "tr_inv": 0,
    "lambda_max": 0,
    "lambda_sum_largest": 0,
    "MatrixFrac": 1,
}


def evaluate(expression: cp.Expression, values: Values = NO_VALUES) -> Array:
    """Return an expression's value, given those of its variables."""
    return Evaluator([expression])(values)[0]


class Evaluator:
    """A function that evaluates some expressions quickly at many points.

    The expression trees are flattened once into a list of steps. Each node has a slot for its
    value, and each step fills one slot from earlier ones. Constant nodes are evaluated at once.
    """

    def __init__(self, expressions: Sequence[cp.Expression]) -> None:
        self._slots: list[Any] = []
        self._slot_of: dict[int, int] = {}
        self._variables: list[tuple[int, cp.Variable]] = []
        self._steps: list[tuple[int, Numeric, list[int], tuple[int, ...]]] = []
        with np.errstate(all="ignore"):
            self._results = [self._add(expression) for expression in expressions]
        self._slot_of.clear()

    def __call__(self, values: Values) -> list[Array]:
        """Return each expression's value. A variable that is not given has its own `value`."""
        slots = self._slots.copy()
        for slot, variable in self._variables:
            given = values.get(variable.id)
            slots[slot] = as_array(variable.value, variable.shape) if given is None else given
        with np.errstate(all="ignore"):
            for slot, numeric, args, shape in self._steps:
                slots[slot] = as_array(numeric([slots[arg] for arg in args]), shape)
        return [slots[slot] for slot in self._results]

    def _add(self, node: Any) -> int:
        """Give a node and its arguments their slots, and return the node's slot."""
        if id(node) in self._slot_of:
            return self._slot_of[id(node)]
        names = kinds(node)
        is_indicator = names[0] == "indicator"
        args = [] if is_indicator else [self._add(arg) for arg in node.args]
        slot = self._slot_of[id(node)] = len(self._slots)
        value = None
        if is_indicator:
            value = np.zeros(())  # Its constraints are among the statement's.
        elif "Variable" in names:
            self._variables.append((slot, node))
        elif not args:
            value = as_array(node.value, node.shape)
        elif any(self._slots[arg] is None for arg in args):
            self._steps.append((slot, _numeric(node), args, node.shape))
        else:
            value = as_array(_numeric(node)([self._slots[arg] for arg in args]), node.shape)
        self._slots.append(value)
        return slot


def as_array(value: Any, shape: tuple[int, ...]) -> Array:
    """Return one of cvxpy's values as a dense real or complex array of this shape."""
    if isinstance(value, np.float64) and not shape:
        return value  # type: ignore[return-value]  # It serves as an array of that shape.
    if not isinstance(value, np.ndarray):
        value = np.asarray(value.toarray() if sparse.issparse(value) else value)
    if value.dtype.kind not in "fc":
        value = value.astype(float)
    return value.reshape(shape)


def _numeric(atom: Any) -> Numeric:
    """Return the function from the values of an atom's arguments to its own."""
    names = kinds(atom)
    if "Power" in names and not atom.args[0].is_complex():
        return lambda args: _power(atom, args[0])
    if needs_nonnegative_entries(atom):  # An entry below zero by a solver's error counts as zero.
        return lambda args: atom.numeric([np.maximum(arg, 0.0) for arg in args])
    if names[0] in MATRIX_ARGUMENT:
        return partial(_on_symmetric_part, atom)
    if names[0] == "abs":  # A loop over the entries has thousands, and cvxpy's own is slow.
        return lambda args: abs(args[0])
    if names[0] == "logistic":  # cvxpy's own takes several times as long.
        return lambda args: np.maximum(args[0], 0.0) + np.log1p(np.exp(-np.abs(args[0])))
    return atom.numeric


def needs_nonnegative_entries(atom: Any) -> bool:
    """Tell whether an atom is a geometric mean, a concave "norm" or an entropy, on x ≥ 0."""
    names = kinds(atom)
    return names[0] in ENTROPIES or "GeoMean" in names or ("Pnorm" in names and atom.p < 1)


def _on_symmetric_part(atom: Any, args: list[Array]) -> Any:
    position = MATRIX_ARGUMENT[kinds(atom)[0]]
    args[position] = (args[position] + args[position].mT.conj()) / 2
    if kinds(atom)[0] == "MatrixFrac":  # cvxpy forms XᵀP⁻¹X, which may have a row for each datum.
        return np.vdot(args[0], np.linalg.solve(args[1], args[0]))
    return atom.numeric(args)


def _power(atom: Any, base: Array) -> Array:
    """Return a power's value, also where the base is negative through a solver's error.

    Such a base counts as zero for an exponent below 1 and for a one-sided power. Otherwise its
    absolute value is used.
    """
    degree = exponent(atom)
    if degree in (0, 1, 2) or not (base < 0).any() or atom.args[0].is_constant():
        return base**degree
    if degree < 1 or is_one_sided(atom):
        return np.maximum(base, 0.0) ** degree
    return np.abs(base) ** degree


def exponent(power: Any) -> float:
    """Return a power's exponent as it was written. cvxpy's cones use a fraction near it."""
    return float(power.p.value)


def is_one_sided(power: Any) -> bool:
    """Tell whether a power above 1 is zero wherever its base is negative.

    That is so for a convex base such as |x| − 1, which cvxpy may replace by any larger number.
    """
    base = power.args[0]
    return not (base.is_nonneg() or base.is_nonpos() or base.is_affine())


def takes_any_sign(power: Any) -> bool:
    """Tell whether cvxpy solves a power as |x|^p. Otherwise it constrains x to be at least 0."""
    degree = exponent(power)
    if degree <= 1:
        return degree in (0, 1)
    if "PowerApprox" not in kinds(power):
        return degree % 2 == 0
    # The cones for x^(a/b) bound x on both sides only where a is a power of two.
    numerator = Fraction(power.p_used).numerator
    return numerator.bit_count() == 1
