"""Walk and evaluate cvxpy expressions, as cvxpy solves them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    import cvxpy as cp


def nodes(roots: list[Any]) -> Iterator[Any]:
    """Yield each node of these expressions and constraints once."""
    stack, seen = roots[::-1], set()
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            stack += node.args[::-1]


def evaluate(expression: cp.Expression, values: Mapping[int, Array] | None = None) -> Array:
    """Return an expression's value, given those of its variables and parameters by their id.

    cvxpy's own `value` will not do. It gives `upper_tri` the shape (k,) where the solver sees
    (k, 1), and broadcasting then changes everything that is built on it.
    """
    import cvxpy as cp

    atom, leaf = cp.atoms.atom.Atom, (cp.Variable, cp.Parameter)

    def visit(node: Any) -> Array:
        value: Any
        if isinstance(node, atom):
            value = node.numeric([visit(arg) for arg in node.args])
        elif values and isinstance(node, leaf) and node.id in values:
            return values[node.id]
        elif isinstance(node, cp.transforms.indicator):
            value = 0.0  # Its constraints are among the statement's.
        else:
            value = node.value
        if not isinstance(value, np.ndarray):
            value = np.asarray(value.toarray() if sparse.issparse(value) else value)
        if value.dtype.kind not in "fc":
            value = value.astype(float)
        return value.reshape(node.shape)

    with np.errstate(all="ignore"):
        return visit(expression)


def is_fixed(expression: cp.Expression) -> bool:
    """Tell whether an expression has no variables, faster than `is_constant`."""
    if not expression.args:
        return bool(expression.is_constant())
    return all(map(is_fixed, expression.args))


def with_true_shapes(node: Any, constants: Mapping[int, Array] | None = None) -> Any:
    """Return the same expression or constraint, with two of cvxpy's slips of shape put right.

    One is the `value` of `upper_tri`. The other is `diag`, which its compiler takes for a column,
    so that stacking it with another vector crashes the process. `constants` replace the leaves
    that have these Python ids.
    """
    import cvxpy as cp

    if constants and id(node) in constants:
        return cp.Constant(constants[id(node)])
    if not isinstance(node, cp.atoms.atom.Atom | cp.Constraint):
        return node
    args = [with_true_shapes(arg, constants) for arg in node.args]
    if any(new is not old for new, old in zip(args, node.args)):
        node = node.copy(args)
    if isinstance(node, cp.upper_tri | cp.atoms.affine.diag.diag_mat):
        return cp.reshape(node, node.shape, order="C")
    return node


def brief(expression: cp.Expression) -> str:
    """Return an expression's text, cut to a line."""
    text = " ".join(str(expression).split())
    return text if len(text) <= 80 else text[:77] + "…"
