"""Read norms, squares and bounds out of cvxpy expressions, through cvxpy's public interface."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.compiler.statement import brief, evaluate, is_fixed, is_linear
from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    import cvxpy as cp


class Unreadable(Exception):
    """The expression is valid, but only a conic solver can handle it. Says which part."""


class Summand(NamedTuple):
    """Σ_g weights[g]·‖a[groups[g]]‖₂ or the same with squares, for a flattened affine a."""

    affine: cp.Expression
    groups: Array
    weights: Array
    squared: bool


def summands(expression: cp.Expression, weights: Array) -> Iterator[Summand | float]:
    """Break Σ weights ∘ expression into norms and squares of affine expressions, and constants."""
    import cvxpy as cp

    e, args = expression, expression.args
    kind = type(e)
    if is_fixed(e):
        yield float(np.sum(weights * evaluate(e)))
    elif is_linear(e):
        raise Unreadable(f"its linear part {brief(e)}")
    elif kind is _sum_class():
        for arg in args:
            yield from summands(arg, _unbroadcast(weights, arg.shape))
    elif kind is cp.multiply and (is_fixed(args[0]) or is_fixed(args[1])):
        constant, arg = args if is_fixed(args[0]) else args[::-1]
        yield from summands(arg, _unbroadcast(weights * evaluate(constant), arg.shape))
    elif kind is cp.Sum and e.axis is None:
        yield from summands(args[0], np.full(args[0].shape, weights.item()))
    elif e.is_atom_affine():
        yield from _through_linear_atom(e, weights)
    elif (weights < 0).any():
        raise Unreadable(f"the negative weight on {brief(e)}")
    else:
        yield from _atom(e, weights)


def _through_linear_atom(e: cp.Expression, weights: Array) -> Iterator[Summand | float]:
    """Pull the weights back through indexing, stacking, sums and products with constants."""
    import cvxpy as cp

    stand_ins = [arg if is_fixed(arg) else cp.Variable(arg.shape) for arg in e.args]
    free = [(arg, variable) for arg, variable in zip(e.args, stand_ins) if arg is not variable]
    for _, variable in free:
        variable.value = np.zeros(variable.shape)
    linear = e.copy(stand_ins)
    if not linear.is_affine():
        raise Unreadable(brief(e))
    yield float(np.sum(weights * evaluate(linear)))
    gradients = cp.sum(cp.multiply(weights, linear)).grad
    for arg, variable in free:
        gradient = gradients[variable]
        gradient = gradient.toarray() if sparse.issparse(gradient) else np.asarray(gradient)
        yield from summands(arg, gradient.reshape(arg.shape, order="F"))


def _atom(e: cp.Expression, weights: Array) -> Iterator[Summand | float]:
    import cvxpy as cp

    arg = e.args[0]
    entries = np.arange(arg.size).reshape(arg.shape, order="F")
    square = isinstance(e, cp.Power) and _number(e.p) == 2
    if isinstance(e, cp.quad_over_lin) and is_fixed(e.args[1]):
        square, weights = True, weights / evaluate(e.args[1])
    euclidean = isinstance(e, cp.Pnorm) and e.p == 2
    if not (square or euclidean or isinstance(e, cp.abs | cp.norm1)):
        raise Unreadable(brief(e))
    axis = getattr(e, "axis", None)
    if square and isinstance(e, cp.Power) and isinstance(arg, cp.Pnorm) and arg.p == 2:
        for part in _atom(arg, weights):
            yield part._replace(squared=True) if isinstance(part, Summand) else part
        return
    if isinstance(e, cp.abs | cp.norm1) and axis is None and not is_linear(arg) and arg.is_nonneg():
        yield from summands(arg, np.broadcast_to(weights, arg.shape))  # The ℓ₁ norm of norms.
        return
    if not is_linear(arg) or not (axis is None or isinstance(axis, int)):
        raise Unreadable(brief(e))
    if isinstance(e, cp.abs | cp.Power):
        groups = entries.reshape(-1, 1)
    elif axis is None:
        groups = entries.reshape(1, -1)
    else:
        groups = np.moveaxis(entries, axis, -1).reshape(-1, arg.shape[axis])
    weights = weights.ravel()
    if isinstance(e, cp.norm1):
        groups, weights = groups.reshape(-1, 1), np.repeat(weights, groups.shape[1])
    yield Summand(arg, groups[weights > 0], weights[weights > 0], square)


@cache
def _sum_class() -> type:
    import cvxpy as cp

    return type(cp.Variable() + cp.Variable())


def _number(value: Any) -> Any:
    return getattr(value, "value", value)


def _unbroadcast(weights: Array, shape: tuple[int, ...]) -> Array:
    weights = np.asarray(weights)
    weights = weights.sum(axis=tuple(range(weights.ndim - len(shape))))
    stretched = tuple(axis for axis, length in enumerate(shape) if length == 1)
    return np.asarray(weights.sum(axis=stretched, keepdims=True))
