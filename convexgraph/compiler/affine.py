"""cvxpy's affine atoms, such as indexing, sums and products, applied to sparse rows."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from convexgraph.compiler.evaluation import evaluate
from convexgraph.compiler.rows import Rows, added, constant, joined
from convexgraph.numerics.linalg import Array, frozen

if TYPE_CHECKING:
    import cvxpy as cp

# The cvxpy classes that only rearrange entries.
MOVES = {
    *("index", "special_index", "transpose", "reshape", "Promote", "broadcast_to"),
    *("Hstack", "Vstack", "Concatenate", "diag_mat", "diag_vec", "upper_tri"),
}


def applied(e: cp.Expression, args: list[Rows]) -> Rows | None:
    """Return an affine atom of these arguments, or None if it is not linear in them."""
    name = type(e).__name__
    if name in MOVES:
        return _moved(e, args)
    if name == "AddExpression":
        return added(args, e.shape)
    if name == "NegExpression":
        return args[0].scaled(-1.0)
    if name == "Sum":
        rows, lengths = args[0].along(e.axis)
        return rows.summed(np.append(0, np.cumsum(lengths)), e.shape)
    if name == "Trace" and len(args[0].shape) == 2:
        diagonal = args[0].take(args[0].positions().diagonal())
        return diagonal.summed(np.array([0, diagonal.size]), e.shape)
    if name == "DivExpression" and args[1].is_constant:
        return args[0].scaled(1 / _array(args[1])).broadcast(e.shape)
    if name in ("multiply", "MulExpression"):  # The reader takes the products of two matrices.
        if not (args[0].is_constant or args[1].is_constant):
            return None
        if name == "multiply" or () in (args[0].shape, args[1].shape):
            factor, rows = args if args[0].is_constant else args[::-1]
            return rows.scaled(_array(factor)).broadcast(e.shape)
    return _by_gradient(e, args)


def _array(rows: Rows) -> Array:
    return rows.offset.reshape(rows.shape)


def _moved(e: cp.Expression, args: list[Rows]) -> Rows:
    """Apply an atom that only rearranges entries, by running it on the entries' positions."""
    # The positions count from 1, so that the zeros which `diag` fills in stand for no entry.
    numbers = []
    first = 1
    for arg in args:
        numbers.append(_counting(first + arg.size)[first:].reshape(arg.shape))
        first += arg.size
    moved = e.numeric(numbers)
    moved = moved.toarray() if sparse.issparse(moved) else np.asarray(moved)
    return joined(args).take(moved.reshape(e.shape) - 1)


@lru_cache(maxsize=8)
def _counting(length: int) -> Array:
    """Return 0, 1, …, length − 1. It is cached, as a loop over Θ's entries asks for it often."""
    return frozen(np.arange(length))


def product(matrix: Array, is_left: bool, operand: Rows) -> Rows:
    """Write out the product AE, or else EA, of a constant matrix A and a matrix of rows E.

    In row-major order, vec(AE) = (A ⊗ I)·vec(E) and vec(EA) = (I ⊗ Aᵀ)·vec(E).
    """
    rows, columns = operand.shape
    if is_left:
        M = sparse.csr_array(matrix)
        if columns > 1:
            M = sparse.kron(M, sparse.eye_array(columns), "csr")
        return operand.times(M, (len(matrix), columns))
    M = sparse.csr_array(matrix.T)
    if rows > 1:
        M = sparse.kron(sparse.eye_array(rows), M, "csr")
    return operand.times(M, (rows, matrix.shape[1]))


def _by_gradient(e: cp.Expression, args: list[Rows]) -> Rows | None:
    """Apply any affine atom, whose matrix is cvxpy's gradient of it. That takes milliseconds."""
    import cvxpy as cp

    stand_ins = [
        cp.Constant(_array(a)) if a.is_constant else cp.Variable(a.shape, value=np.zeros(a.shape))
        for a in args
    ]
    linear = e.copy(stand_ins)
    if not linear.is_affine():
        return None
    terms = [constant(evaluate(linear))]
    gradients = linear.grad
    for arg, stand_in in zip(args, stand_ins):
        if not arg.is_constant:
            gradient = gradients[stand_in]
            if not sparse.issparse(gradient):
                gradient = np.atleast_2d(gradient)
            # cvxpy numbers entries in column-major order, so we transpose before and after.
            image = arg.take(arg.positions().T).times(sparse.csr_array(gradient.T), e.shape[::-1])
            terms.append(image.take(image.positions().T))
    return added(terms, e.shape)
