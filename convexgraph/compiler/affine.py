"""The sparse matrix behind affine cvxpy expressions of Θ."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from convexgraph.compiler.statement import brief, evaluate, is_fixed, with_true_shapes
from convexgraph.compiler.summands import Unreadable
from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    import cvxpy as cp

# An expression's entries as offset + Σ_t coefficients[t] ∘ vec(Θ)[positions[t]].
Gather = tuple[list[Array], list[Array], Array]
DEEPEST = 64  # Layers of a gather. Beyond that, cvxpy's compiler is quicker.


def linear_map(expressions: list[cp.Expression], theta: cp.Expression) -> tuple[Any, Array]:
    """Return L and b such that the stacked expressions are L·vec(Θ) + b.

    vec(Θ) runs along the rows, and each expression is flattened along its columns.
    """
    own = (
        [np.ones(theta.shape)],
        [np.arange(float(theta.size)).reshape(theta.shape)],
        np.zeros(theta.shape),
    )
    starts = np.cumsum([0] + [e.size for e in expressions])
    offset, entries, others = np.zeros(starts[-1]), [], []
    for e, start in zip(expressions, starts):
        rows = np.arange(start, start + e.size)
        if (gathered := _gather(e, own)) is None:
            others.append((e, rows))
            continue
        offset[rows] = gathered[2].ravel("F")
        entries += [(c.ravel("F"), rows, at.ravel("F")) for c, at in zip(*gathered[:2])]
    if others:
        rows = np.concatenate([rows for _, rows in others])
        L, offset[rows] = _compiled([e for e, _ in others], theta)
        entries.append((L.data, rows[L.row], L.col))
    values, rows, columns = map(np.concatenate, zip(*entries))
    L = sparse.csr_array((values, (rows, columns.astype(int))), shape=(len(offset), theta.size))
    L.eliminate_zeros()
    return L, offset


def _compiled(expressions: list[cp.Expression], theta: cp.Expression) -> tuple[Any, Array]:
    """Ask cvxpy's compiler, which handles everything but takes milliseconds for each piece."""
    import cvxpy as cp

    plain = cp.Variable(theta.shape)  # Not symmetric, so that each entry has its own column.
    pieces = [cp.vec(with_true_shapes(e), order="F") for e in expressions]
    pieces = [piece.tree_copy({id(theta): plain}) for piece in pieces]
    stacked = cp.hstack(pieces)
    data = cp.Problem(cp.Minimize(0), [stacked == 0]).get_problem_data(cp.SCS)[0]
    if data["A"].shape != (stacked.size, theta.size):
        raise Unreadable(f"{brief(expressions[0])}, for which cvxpy adds variables")
    along_rows = np.arange(theta.size).reshape(theta.shape).T.ravel()
    return sparse.coo_array(sparse.csc_array(data["A"])[:, along_rows]), -data["b"]


def _gather(e: cp.Expression, own: Gather) -> Gather | None:
    """Follow indexing, stacking, sums and entrywise products, or return None."""
    kind = _kinds().get(type(e))
    if kind == "variable":
        return own
    if is_fixed(e):
        return [], [], evaluate(e)
    if kind is None:
        return None
    args = [arg for arg in (_gather(arg, own) for arg in e.args) if arg is not None]
    if len(args) < len(e.args) or sum(len(arg[0]) for arg in args) > DEEPEST:
        return None

    def apply(arrays: list[Array]) -> Array:
        return np.reshape(e.numeric(arrays), e.shape)

    def spread(array: Array) -> Array:
        return array if array.shape == e.shape else np.broadcast_to(array, e.shape)

    offsets = [arg[2] for arg in args]
    offset = apply(offsets) if any(part.any() for part in offsets) else np.zeros(e.shape)
    if kind == "sum":
        return (
            [spread(c) for a in args for c in a[0]],
            [spread(at) for a in args for at in a[1]],
            offset,
        )
    if kind == "scaling":  # It is linear in its one argument that is not constant.
        coefficients, positions, _ = next(arg for arg in args if arg[0])
        scaled = [apply([c if arg[0] else arg[2] for arg in args]) for c in coefficients]
        return scaled, [spread(at) for at in positions], offset

    def moved(side: list[list[Array]]) -> list[Array]:
        padded = [
            [*arrays, *[0 * arg[2]] * (depth - len(arrays))] for arrays, arg in zip(side, args)
        ]
        return [apply(list(layer)) for layer in zip(*padded)]

    depth = max(len(arg[0]) for arg in args)
    return moved([arg[0] for arg in args]), moved([arg[1] for arg in args]), offset


@cache
def _kinds() -> dict[type, str]:
    """Find cvxpy's classes from examples, which needs no knowledge of its modules."""
    import cvxpy as cp

    M, v = cp.Variable((2, 2)), cp.Variable(2)
    moves = [M[0], M[[0], [1]], M.T, cp.vec(M, order="C"), cp.hstack([v, v]), cp.vstack([v, v])]
    moves += [cp.diag(M), cp.diag(v), cp.upper_tri(M)]
    return {
        **dict.fromkeys(map(type, moves), "move"),
        **dict.fromkeys(map(type, [-M, cp.multiply(np.eye(2), M), M / 2]), "scaling"),
        type(M + M): "sum",
        type(M): "variable",
    }
