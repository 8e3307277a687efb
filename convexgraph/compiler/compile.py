"""From a user's statement to splits for the fast solvers, checked against the statement."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from convexgraph.compiler.affine import linear_map
from convexgraph.compiler.as_written import AsWritten
from convexgraph.compiler.statement import Statement, brief, evaluate, require_convex
from convexgraph.compiler.summands import Summand, Unreadable, summands
from convexgraph.errors import NoMinimumError
from convexgraph.numerics.linalg import Array, off, sym
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.splits.base import Split
from convexgraph.splits.mapped import Norms, Squares, is_simple, null_pattern
from convexgraph.splits.restriction import Bounds, Restriction

if TYPE_CHECKING:
    import cvxpy as cp

# The sizes of the random matrices in the self-check. Squares show at one, offsets at the other.
SCALES = (1e3, 1e-3)
AGREEMENT = 1e-9  # The relative difference that rounding can explain.
PROBES = 3  # How many entries are pushed out of the compiled constraints, one at a time.


def compiled(statement: Statement) -> list[Split]:
    """Return splits that equal the statement, or else the statement itself and the reason."""
    try:
        splits = _compile(statement)
        _check(splits, statement)
    except Unreadable as part:
        return _as_written(statement, str(part))
    except NoMinimumError as error:
        raise NoMinimumError(f"{statement.title}: {error}") from None
    except Exception as error:  # cvxpy may still solve what trips up our reading of it.
        return _as_written(statement, f"a part that could not be read ({brief(repr(error))})")
    written = AsWritten(statement)
    for split in splits:
        split.written = written
    return splits


def _as_written(statement: Statement, reason: str) -> list[Split]:
    require_convex(statement.cost, statement.title)
    return [AsWritten(statement, reason)]


def _check(splits: list[Split], statement: Statement) -> None:
    """Compare the splits with the user's expression at random matrices."""
    rng, key = np.random.default_rng(0), statement.theta.id
    for scale in SCALES:
        theta = scale * sym(rng.normal(size=statement.theta.shape))
        if statement.cost is not None:
            priced = [split.at((1.0,)) for split in splits if not split.constraint]
            ours = sum(split.settle(theta, split.lift(theta))[0] for split in priced)
            theirs = float(evaluate(statement.cost, {key: theta}))
            if not abs(ours - theirs) <= AGREEMENT * abs(theirs):
                raise Unreadable(
                    f"a compiled form that gives {ours:.8g} at a random matrix, where the "
                    f"expression gives {theirs:.8g}"
                )
        if statement.constraints:
            _check_constraints([s for s in splits if s.constraint], statement, theta, rng)


def _check_constraints(
    splits: list[Split], statement: Statement, theta: Array, rng: np.random.Generator
) -> None:
    """The user's constraints must hold on the compiled set, and fail just outside it."""
    allowed = Pattern()
    for split in splits:
        allowed &= split.allowed if isinstance(split, Restriction) else split.pattern(theta)
    inside = allowed.project(theta)
    if any(split.settle(inside, inside)[0] > 0 for split in splits):
        return  # The compiled set is empty, which the solver will report.
    if not statement.holds(inside, AGREEMENT):
        raise Unreadable("a compiled form that admits a matrix which its constraints exclude")
    moved = np.argwhere(np.abs(inside - theta) > 1e-3 * np.abs(inside))
    for j, k in rng.permutation(moved)[:PROBES]:
        outside = inside.copy()
        outside[j, k] = outside[k, j] = inside[j, k] + 0.01 * (theta[j, k] - inside[j, k])
        if statement.holds(outside, 0.0):
            raise Unreadable("a compiled form that excludes a matrix which its constraints admit")


def _compile(statement: Statement) -> list[Split]:
    cost, constraints, theta = statement.cost, statement.constraints, statement.theta
    if own := list(statement.variables.values()):
        raise Unreadable(f"its own variable {own[0].name()}")
    if statement.complex:
        raise Unreadable("complex numbers")
    pieces = [] if cost is None else list(summands(cost, np.ones(())))
    if sum(piece for piece in pieces if isinstance(piece, float)) != 0:
        raise Unreadable("its constant part")
    found = [piece for piece in pieces if isinstance(piece, Summand) and len(piece.weights)]
    splits = _constraints(constraints, theta) if constraints else []
    return splits + (_penalties(found, theta) if found else [])


def _penalties(found: list[Summand], theta: cp.Expression) -> list[Split]:
    L, offset = linear_map([piece.affine for piece in found], theta)
    bases = np.cumsum([0] + [piece.affine.size for piece in found])
    rows = np.concatenate([base + piece.groups.ravel() for base, piece in zip(bases, found)])
    weights = np.concatenate([piece.weights for piece in found])
    counts = [len(piece.weights) for piece in found]
    group = np.repeat(
        np.arange(len(weights)), np.repeat([s.groups.shape[1] for s in found], counts)
    )
    squared = np.repeat([piece.squared for piece in found], counts)[group]
    L, offset = L[rows], offset[rows]
    used = (np.diff(L.indptr) > 0) | (offset != 0)
    alone = np.bincount(group, used)[group] == 1
    entrywise = used & ~squared & alone & (np.diff(L.indptr) == 1) & (offset == 0)

    splits: list[Split] = []
    if entrywise.any():
        W = sym((abs(L[entrywise]).T @ weights[group[entrywise]]).reshape(theta.shape))
        splits.append(AbsoluteValues(off(W), W.diagonal().copy()))
    if (chosen := used & squared).any():
        root = np.sqrt(weights[group[chosen]])
        splits.append(Squares(sparse.diags_array(root) @ L[chosen], root * offset[chosen]))
    if (chosen := used & ~squared & ~entrywise).any():
        kept, starts = np.unique(group[chosen], return_index=True)
        shift = offset[chosen] if offset[chosen].any() else 0.0
        splits.append(Norms(L[chosen], np.append(starts, chosen.sum()), weights[kept], shift))
    return splits


def _constraints(constraints: list[cp.Constraint], theta: cp.Expression) -> list[Split]:
    import cvxpy as cp

    sides, equal = [], []  # Each side is ≤ 0, or = 0.
    for constraint in constraints:
        if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
            raise Unreadable(brief(constraint))
        left, right = constraint.args
        is_equality = isinstance(constraint, cp.constraints.Equality)
        is_band = isinstance(left, cp.abs) and not is_equality
        for side in [left.args[0], -left.args[0]] if is_band else [left]:
            if not (side - right).is_affine() or (side - right).is_constant():
                raise Unreadable(brief(constraint))
            sides.append(side - right)
            equal += [is_equality] * sides[-1].size
    L, offset = linear_map(sides, theta)
    counts, fixed = np.diff(L.indptr), np.array(equal)
    if ((counts == 0) & ((offset > 0) | (fixed & (offset != 0)))).any():
        raise NoMinimumError("A constraint can never hold: one entry compares unequal constants.")
    joint = counts > 1
    if (joint & (~fixed | (offset != 0))).any() or not is_simple(L[joint]):
        raise Unreadable("a constraint that links several entries")

    at = L.indptr[:-1][counts == 1]
    entries, slope, fixed = L.indices[at], L.data[at], fixed[counts == 1]
    level = -offset[counts == 1] / slope + 0.0
    lower, upper = np.full(theta.shape, -np.inf), np.full(theta.shape, np.inf)
    np.maximum.at(lower.ravel(), entries[fixed | (slope < 0)], level[fixed | (slope < 0)])
    np.minimum.at(upper.ravel(), entries[fixed | (slope > 0)], level[fixed | (slope > 0)])
    splits: list[Split] = [Restriction(null_pattern(L[joint]))] if joint.any() else []
    if len(at):
        splits.append(Bounds(np.maximum(lower, lower.T), np.minimum(upper, upper.T)))
    return splits
