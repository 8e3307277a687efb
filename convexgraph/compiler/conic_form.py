"""A user's expression in a form that means the same, and that cvxpy solves without a slip."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from convexgraph.compiler.conditions import (
    ON_SYMMETRIC_PART,
    is_symmetric,
    matrix_of,
    transposed,
)
from convexgraph.compiler.evaluation import MATRIX_ARGUMENT, exponent, takes_any_sign
from convexgraph.compiler.expressions import is_fixed, kinds, rebuilt
from convexgraph.compiler.rescaling import Rescaled, Sizes, rescaled

if TYPE_CHECKING:
    import cvxpy as cp

EXACT = 1e-12  # A fraction this near an exponent is that exponent.


def for_cvxpy(root: Any, sizes: Sizes | None = None) -> Any:
    """Return an expression or constraint for cvxpy to solve. With `sizes`, atoms are rescaled."""

    def rule(node: Any) -> Any:
        import cvxpy as cp

        if not node.args:
            return node
        # `upper_tri` has a value of the wrong shape. `diag` is compiled as a column, so that
        # stacking it with another vector crashes the process.
        if kinds(node)[0] in ("upper_tri", "diag_mat"):
            return cp.reshape(node, node.shape, order="C")
        change = None if sizes is None else rescaled(node, sizes)
        atom = _with_exact_exponent(with_known_symmetry(node, change))
        if change is None:
            return atom
        return cp.multiply(change.factor, atom) + change.shift

    return rebuilt(root, rule)


def without_roots(root: Any) -> Any:
    """Replace each power between 0 and 1 by zero, which is its slope far from the origin."""

    def rule(node: Any) -> Any:
        is_root = "Power" in kinds(node) and 0 < exponent(node) < 1
        return 0 * node if is_root and not is_fixed(node) else node

    return rebuilt(root, rule)


def with_known_symmetry(atom: Any, change: Rescaled | None) -> Any:
    """Return the atom on the changed arguments, with a symmetric one marked as such.

    Where cvxpy cannot see that a matrix is symmetric, it adds the constraint M = Mᵀ. If M is
    symmetric only to rounding, that constraint is noise, and may exclude every matrix.
    """
    import cvxpy as cp

    name = kinds(atom)[0]
    args = list(atom.args if change is None else change.args)
    if name in MATRIX_ARGUMENT and _is_safe_to_symmetrise(atom):
        matrix = args[MATRIX_ARGUMENT[name]]
        if not matrix.is_symmetric():
            args[MATRIX_ARGUMENT[name]] = cp.symmetric_wrap((matrix + transposed(matrix)) / 2)
    if all(new is old for new, old in zip(args, atom.args)):
        return atom
    return atom.copy(args)


def _is_safe_to_symmetrise(atom: Any) -> bool:
    matrix = matrix_of(atom)
    if matrix.ndim != 2 or matrix.is_complex():
        return False
    return kinds(atom)[0] in ON_SYMMETRIC_PART or is_symmetric(matrix)


def _with_exact_exponent(atom: Any) -> cp.Expression:
    """By default cvxpy rounds an exponent to a fraction, and so solves another model."""
    import cvxpy as cp

    if "PowerApprox" not in kinds(atom) or is_fixed(atom) or atom.approx_error <= EXACT:
        return atom
    base = atom.args[0]
    if takes_any_sign(atom) and (base.is_affine() or base.is_nonpos()):
        base = cp.abs(base)
    return cp.power(base, exponent(atom), approx=False)
