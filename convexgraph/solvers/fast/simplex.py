"""A model that is a linear program, such as CLIME, on HiGHS's dual simplex method.

First-order methods crawl where nothing is curved. From Θ = 0 a sparse vertex is few pivots away,
and its multipliers go through the same certificate as any others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.loss_functions.flat import Flat
from convexgraph.numerics.freedom import indicators
from convexgraph.numerics.linalg import Array, outer, sym
from convexgraph.numerics.pattern import untied
from convexgraph.solvers.problem import Layout, Point, Step, Steps, Task
from convexgraph.splits.base import Proximal, Split
from convexgraph.splits.capabilities import Boxed
from convexgraph.splits.composite.atom import Polyhedral
from convexgraph.splits.composite.split import Composite
from convexgraph.splits.composite.stack import Units
from convexgraph.splits.restriction import Restriction

# Each row and column is about 1. On dense rows, presolve takes longer than the pivots.
OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "presolve": False,
}


class _Rows(NamedTuple):
    """One split as cost·x + Σ slope·|s| with s = Lx + offset and lower ≤ s ≤ upper."""

    L: sparse.csr_array
    offset: Array
    cost: Array
    pieces: Array  # The slopes, the lower and the upper bounds.
    units: Units


def accepts(split: Split) -> bool:
    """Tell whether the split is polyhedral, in a form that is known here."""
    if isinstance(split, Composite):
        return all(block.atom.polyhedral(block.weights) for block in split.stack.blocks)
    if isinstance(split, Restriction):
        zeros = split.allowed.zeros
        return split.allowed.ties is None and (zeros is None or not zeros.diagonal().any())
    return isinstance(split, Boxed)


def _rows(split: Split, metric: Array) -> _Rows:
    if isinstance(split, Composite):
        stack = split.stack
        pieces = np.empty((3, len(split.stack.offset)))
        for block in stack.blocks:
            for row, values in zip(
                pieces, block.atom.polyhedral(split.strength * block.weights) or ()
            ):
                row[block.rows] = values
        return _Rows(stack.L, stack.offset, split.strength * stack.cost, pieces, split.units)
    assert isinstance(split, Boxed)
    radii = np.where(np.eye(len(metric)), *split.box()[::-1]).ravel()
    free = radii < np.inf
    none = np.zeros(metric.size)
    bound = np.where(free, np.inf, 0.0)
    pieces = np.array([np.where(free, radii, 0.0), -bound, bound])
    units = Units(1 / metric.ravel(), metric.ravel())
    return _Rows(sparse.eye_array(metric.size, format="csr"), none, none, pieces, units)


def steps(task: Task[Flat, Proximal]) -> Steps:
    """Solve in Θ's triangle and the own variables, with each row and column in its units."""
    problem = task.problem
    entries = task.problem.p**2
    metric = outer(problem.weights(problem.loss.start()))
    parts = [_rows(split, metric) for split in problem.splits]
    spread = sparse.diags_array(metric.ravel() ** -0.5) @ indicators(untied(problem.p))
    own_units = np.concatenate([np.sqrt(part.units.variance[entries:]) for part in parts])
    scale = np.concatenate([np.sqrt(part.units.weights) for part in parts])
    shared = sparse.vstack([part.L[:, :entries] for part in parts]) @ spread
    own = sparse.block_diag([part.L[:, entries:] for part in parts]) @ sparse.diags_array(own_units)
    A = sparse.csr_array(sparse.diags_array(scale) @ sparse.hstack([shared, own]))
    offset = np.concatenate([part.offset for part in parts])
    slope, lower, upper = np.hstack([part.pieces for part in parts])
    own_cost = np.concatenate([part.cost[entries:] for part in parts]) * own_units
    cost = np.append(sum(part.cost[:entries] for part in parts) @ spread, own_cost)
    pieces = Polyhedral(slope / scale, lower * scale, upper * scale)
    if (solved := _solved(cost, A, offset * scale, pieces, task.max_iter)) is None:
        return
    x, s, multipliers, pivots = solved
    theta = sym((spread @ x[: spread.shape[1]]).reshape(metric.shape))
    layout = Layout([split.lift(theta) for split in problem.splits])
    z = layout.unpack(s / scale - offset)
    u = [sym(part) if part.ndim == 2 else part for part in layout.unpack(multipliers * scale)]
    yield Step(0.0, lambda: Point(theta, z, u), max(pivots, 1))


def _solved(
    cost: Array, A: sparse.csr_array, offset: Array, pieces: Polyhedral, limit: int | None
) -> tuple[Array, Array, Array, int] | None:
    """Return x, s = Ax + offset, the rows' multipliers and the number of pivots.

    A number under an absolute value is the difference of two that are not negative. The absolute
    value of a single x is a cost on it, and needs no row.
    """
    from scipy.optimize import linprog

    slope, lower, upper = map(np.asarray, pieces)
    single = (np.diff(A.indptr) == 1) & (offset == 0) & (lower == -np.inf) & (upper == np.inf)
    kept = ~single
    price = slope[single] @ abs(A[single])
    rows = A[kept]
    kinked = slope[kept] > 0
    eye = sparse.eye_array(rows.shape[0], format="csc")
    twice = 2 * len(cost)
    pairs = int(kinked.sum())
    floors = np.concatenate([np.zeros(twice), np.where(kinked, 0.0, lower[kept]), np.zeros(pairs)])
    ceilings = np.concatenate([np.full(twice, np.inf), upper[kept], np.full(pairs, np.inf)])
    result = linprog(
        np.concatenate([price + cost, price - cost, slope[kept], slope[kept][kinked]]),
        A_eq=sparse.hstack([rows, -rows, -eye, eye[:, kinked]], format="csc"),
        b_eq=-offset[kept],
        bounds=np.column_stack([floors, ceilings]),
        method="highs-ds",
        options={**OPTIONS, "maxiter": limit},
    )
    if result.status != 0:
        return None
    above, below, slack, negative = np.split(result.x, [len(cost), twice, twice + len(kinked)])
    slack[kinked] -= negative
    x = above - below
    u = np.zeros(len(offset))
    s = A @ x + offset
    s[kept] = slack
    u[kept] = -result.eqlin.marginals
    # The single rows share what is left of each x's condition, in proportion to their slopes.
    left = np.divide(cost + u @ A, price, out=np.zeros(len(cost)), where=price > 0)
    u[single] = -slope[single] * (A[single].sign() @ left)
    return x, s, u, result.nit
