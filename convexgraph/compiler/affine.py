"""cvxpy's affine atoms, applied to rows."""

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

# The classes that only move entries. Their `numeric` shows where, when it is given positions.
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
    if name in ("multiply", "MulExpression"):
        if not (args[0].is_constant or args[1].is_constant):
            return None
        if name == "multiply" or () in (args[0].shape, args[1].shape):
            factor, rows = args if args[0].is_constant else args[::-1]
            return rows.scaled(_array(factor)).broadcast(e.shape)
        if max(len(arg.shape) for arg in args) <= 2:
            return _product(args[0], args[1], e.shape)
    return _by_gradient(e, args)


def _array(rows: Rows) -> Array:
    return rows.offset.reshape(rows.shape)


def _moved(e: cp.Expression, args: list[Rows]) -> Rows:
    # From 1, since `diag` fills in zeros.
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
    """Return 0, 1, … A loop over the entries of Θ asks for the same ones each time."""
    return frozen(np.arange(length))


def _product(left: Rows, right: Rows, shape: tuple[int, ...]) -> Rows:
    if left.is_constant:
        A = sparse.csr_array(np.atleast_2d(_array(left)))
        copies = right.size // right.shape[0]
        return right.times(_kron(A, sparse.eye_array(copies)) if copies > 1 else A, shape)
    B = sparse.csr_array(_array(right).reshape(right.shape[0], -1).T)
    copies = left.size // left.shape[-1]
    return left.times(_kron(sparse.eye_array(copies), B) if copies > 1 else B, shape)


def _kron(A: sparse.sparray, B: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array(sparse.kron(A, B, format="csr"))


def _by_gradient(e: cp.Expression, args: list[Rows]) -> Rows | None:
    """Ask cvxpy for the atom's matrix, which takes milliseconds but works for any."""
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
        if not arg.is_constant:  # cvxpy counts entries down the columns.
            gradient = gradients[stand_in]
            M = sparse.csr_array(
                (gradient if sparse.issparse(gradient) else np.atleast_2d(gradient)).T
            )
            image = arg.take(arg.positions().T).times(M, e.shape[::-1])
            terms.append(image.take(image.positions().T))
    return added(terms, e.shape)
