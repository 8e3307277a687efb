"""HiGHS's dual simplex method, for a model that is a linear program, such as CLIME.

It ends at a vertex, which makes it an independent check of the interior-point method. It needs the
program's matrix written out, and so suits only small models.
"""

import numpy as np
from scipy import sparse

from convexgraph.loss_functions.flat import Flat
from convexgraph.numerics.freedom import indicators
from convexgraph.numerics.linalg import Array, outer, sym
from convexgraph.numerics.operators import written_out
from convexgraph.numerics.pattern import untied
from convexgraph.solvers.fast.programs import part_of
from convexgraph.solvers.problem import Layout, Point, Step, Steps, Task
from convexgraph.splits.base import Proximal
from convexgraph.splits.composite.atom import Piecewise
from convexgraph.splits.tilt import Tilt

TOLERANCE = 1e-9  # HiGHS's primal and dual feasibility tolerance. Each row and column is about 1.


def steps(task: Task[Flat, Proximal]) -> Steps:
    """Solve in Θ's triangle and the own variables, with each row and column in its units."""
    problem = task.problem
    entries = problem.p**2
    metric = outer(problem.weights(problem.loss.start()))
    parts = [part_of(split, metric) for split in problem.splits]
    maps = [written_out(part.L) for part in parts]
    spread = sparse.diags_array(metric.ravel() ** -0.5) @ indicators(untied(problem.p))
    own_units = np.concatenate([np.sqrt(part.units.variance[entries:]) for part in parts])
    scale = np.concatenate([np.sqrt(part.units.weights) for part in parts])
    shared = sparse.vstack([L[:, :entries] for L in maps]) @ spread
    own = sparse.block_diag([L[:, entries:] for L in maps]) @ sparse.diags_array(own_units)
    A = sparse.csr_array(sparse.diags_array(scale) @ sparse.hstack([shared, own]))
    offset = np.concatenate([part.offset for part in parts])
    slope, lower, upper, *_ = np.hstack([part.pieces for part in parts])
    own_cost = np.concatenate([part.cost[entries:] for part in parts]) * own_units
    cost = np.append(sum(part.cost[:entries] for part in parts) @ spread, own_cost)
    pieces = Piecewise(slope / scale, lower * scale, upper * scale)
    solved = _solved(cost, A, offset * scale, pieces, task.max_iter)
    if solved is None:
        return
    x, s, multipliers, pivots = solved
    theta = sym((spread @ x[: spread.shape[1]]).reshape(metric.shape))
    layout = Layout([split.lift(theta) for split in problem.splits])
    z = layout.unpack(s / scale - offset)
    u = [sym(part) if part.ndim == 2 else part for part in layout.unpack(multipliers * scale)]
    for k, split in enumerate(problem.splits):
        if isinstance(split, Tilt):  # Its row has no multiplier, but its cost is one.
            u[k] = parts[k].cost.reshape(metric.shape)
    yield Step(0.0, lambda: Point(theta, z, u), max(pivots, 1))


def _solved(
    cost: Array, A: sparse.csr_array, offset: Array, pieces: Piecewise, limit: int | None
) -> tuple[Array, Array, Array, int] | None:
    """Return x, s = Ax + offset, the rows' multipliers and the number of pivots.

    We write a number under an absolute value as the difference of two non-negative ones, and charge
    their sum. That is done for every x, and for each row with a slope. The absolute value of a
    single x is then a cost on its two parts, and needs no row. A failure returns None.
    """
    from scipy.optimize import linprog

    slope, lower, upper, *_ = map(np.asarray, pieces)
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
        options={
            "primal_feasibility_tolerance": TOLERANCE,
            "dual_feasibility_tolerance": TOLERANCE,
            "presolve": False,  # On dense rows, it takes longer than the pivots.
            "maxiter": limit,
        },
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
    # The single rows had no constraint, and so have no multiplier yet. They share what is left of
    # each x's condition cost + Aᵀu = 0, in proportion to their slopes.
    left = np.divide(cost + u @ A, price, out=np.zeros(len(cost)), where=price > 0)
    u[single] = -slope[single] * (A[single].sign() @ left)
    return x, s, u, result.nit
