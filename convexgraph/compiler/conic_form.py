"""Rewrite a user's expression for the conic solvers, without changing its meaning.

The rewrites avoid known faults of cvxpy, and numbers of very different sizes within one cone.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from convexgraph.compiler import conditions
from convexgraph.compiler.evaluation import MATRIX_ARGUMENT, exponent, takes_any_sign
from convexgraph.compiler.expressions import is_fixed, kinds, rebuilt
from convexgraph.compiler.rescaling import Rescaled, Sizes, rescaled

if TYPE_CHECKING:
    import cvxpy as cp

EXPONENT_ERROR = 1e-12  # A fraction that is this near an exponent counts as equal to it.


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
            symmetric_part = (matrix + conditions.transposed(matrix)) / 2
            args[MATRIX_ARGUMENT[name]] = cp.symmetric_wrap(symmetric_part)
    if all(new is old for new, old in zip(args, atom.args)):
        return atom
    return atom.copy(args)


def _is_safe_to_symmetrise(atom: Any) -> bool:
    """Tell whether the atom means the same on the symmetric part of its matrix."""
    matrix = conditions.matrix_of(atom)
    if matrix.ndim != 2 or matrix.is_complex():
        return False
    return kinds(atom)[0] in conditions.ON_SYMMETRIC_PART or conditions.is_symmetric(matrix)


def _with_exact_exponent(atom: Any) -> cp.Expression:
    """Return a power with its exponent as written. By default cvxpy rounds it to a fraction."""
    import cvxpy as cp

    if "PowerApprox" not in kinds(atom) or is_fixed(atom) or atom.approx_error <= EXPONENT_ERROR:
        return atom
    base = atom.args[0]
    if takes_any_sign(atom) and (base.is_affine() or base.is_nonpos()):
        base = cp.abs(base)
    return cp.power(base, exponent(atom), approx=False)
