"""The constraints that cvxpy adds to an expression without their being written.

For example, √x implies x ≥ 0, and lambda_max(M) implies M = Mᵀ.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from convexgraph.compiler.evaluation import (
    MATRIX_ARGUMENT,
    evaluate,
    exponent,
    is_one_sided,
    needs_nonnegative_entries,
    takes_any_sign,
)
from convexgraph.compiler.expressions import is_fixed, kinds, nodes
from convexgraph.numerics.linalg import Array, outer

if TYPE_CHECKING:
    import cvxpy as cp

ROUNDING = 1e-9  # The relative difference that computing a matrix, as by inverting, can leave.
HUGE = 1e60  # Variables of this size drown any constant that is added to them.
# cvxpy applies these atoms to (M + Mᵀ)/2. For the other matrix atoms it requires M = Mᵀ.
ON_SYMMETRIC_PART = {"log_det", "tr_inv"}
# The functions that a user may have called, for each cvxpy class that has another name.
WRITTEN_AS = {
    "lambda_max": "lambda_max or lambda_min",
    "lambda_sum_largest": "lambda_sum_largest or lambda_sum_smallest",
    "MatrixFrac": "matrix_frac",
}


def conditions(roots: list[Any]) -> Iterator[cp.Constraint]:
    """Yield the implicit constraints, except those whose violation makes `evaluate` infinite."""
    for node in nodes(roots):
        names = kinds(node)
        if "Variable" in names:
            yield from node.domain
        elif _needs_nonnegative_argument(node):
            yield from (arg >= 0 for arg in node.args)
        elif names[0] == "quad_over_lin" and not is_fixed(node.args[1]):
            yield node.args[1] >= 0
        elif names[0] in MATRIX_ARGUMENT and names[0] not in ON_SYMMETRIC_PART:
            matrix = matrix_of(node)
            if not is_symmetric(matrix):
                yield matrix == transposed(matrix)
            if names[0] == "MatrixFrac":
                yield matrix >> 0


def _needs_nonnegative_argument(node: Any) -> bool:
    if "Power" in kinds(node):
        return needs_nonnegative_base(node)
    return needs_nonnegative_entries(node) and not is_fixed(node)


def needs_nonnegative_base(power: Any) -> bool:
    """Tell whether a power constrains its base, which could otherwise be negative."""
    base = power.args[0]
    if takes_any_sign(power) or is_fixed(base) or base.is_nonneg():
        return False
    return exponent(power) < 1 or not is_one_sided(power)


def matrix_of(atom: Any) -> cp.Expression:
    """Return the argument that a matrix atom takes to be symmetric."""
    return atom.args[MATRIX_ARGUMENT[kinds(atom)[0]]]


def transposed(matrix: cp.Expression) -> cp.Expression:
    """Return the conjugate transpose of a matrix, or of each in a stack."""
    import cvxpy as cp

    return matrix.H if matrix.ndim == 2 else cp.swapaxes(matrix, -2, -1)


def is_symmetric(matrix: cp.Expression) -> bool:
    """Tell whether an affine expression is symmetric, to rounding, whatever its variables are.

    Its constant part and its linear part must both be symmetric. The first is its value at zero.
    The second shows at a huge random point, where asymmetry almost surely does not cancel.
    """
    if matrix.is_hermitian():
        return True
    rng = np.random.default_rng(0)
    draws = {variable.id: random_value(variable, rng) for variable in matrix.variables()}
    constant_part = evaluate(matrix, {key: 0 * draw for key, draw in draws.items()})
    linear_part = evaluate(matrix, {key: HUGE * draw for key, draw in draws.items()})
    return is_nearly_symmetric(constant_part) and is_nearly_symmetric(linear_part)


def is_nearly_symmetric(M: Array) -> bool:
    """Compare each entry with its mirror image, on the scale of its own row and column."""
    sizes = np.abs(M)
    scale = np.sqrt(np.maximum(sizes, sizes.mT).max(axis=-1))
    return bool((np.abs(M - M.mT.conj()) <= ROUNDING * outer(scale)).all())


def random_value(variable: cp.Variable, rng: np.random.Generator) -> Array:
    """Return positive random entries, in a matrix that is symmetric or diagonal if it must be."""
    draw = rng.uniform(0.5, 1.5, variable.shape)
    if variable.attributes["diag"]:
        return np.diag(draw.diagonal())
    if variable.ndim >= 2 and variable.is_hermitian():
        return (draw + draw.mT) / 2
    return draw


def asymmetry_note(atom: Any, title: str) -> str | None:
    """Say what cvxpy makes of a matrix atom, if its argument is not symmetric."""
    if is_symmetric(matrix_of(atom)):
        return None
    name = kinds(atom)[0]
    start = f"In {title}, the argument M of {WRITTEN_AS.get(name, name)} is not symmetric."
    if name in ON_SYMMETRIC_PART:
        return (
            f"{start} As in cvxpy, (M + Mᵀ)/2 takes its place. For a product S @ theta, write "
            "R @ theta @ R instead, where R is the square root of S."
        )
    consequence = "As in cvxpy, that adds the constraint M = Mᵀ."
    return f"{start} {consequence} To avoid it, write (M + M.T) / 2."
