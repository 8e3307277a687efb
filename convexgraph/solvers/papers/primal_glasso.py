"""The primal graphical lasso (P-GLasso) of Mazumder & Hastie (2012).

It is block coordinate descent on the columns of Θ, each by a lasso. It keeps W = Θ⁻¹ exactly, so
every iterate is positive definite and the objective never rises.
"""

from functools import partial

import numpy as np

from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.fast.box import BUDGET, Box
from convexgraph.solvers.fast.lasso import lasso
from convexgraph.solvers.problem import Step, Steps, Task
from convexgraph.splits.capabilities import Boxed

FIRST_CHANGE = 1e-3  # The squared change for each variable that is assumed before the first sweep.
LASSO_SHARE = 1e-4  # Each lasso is solved to this share of the last sweep's change.


def steps(task: Task[LogDet, Boxed]) -> Steps:
    """Yield a step for each sweep over the columns."""
    box = Box(task.problem)
    p = task.problem.p
    theta = np.diag(1 / (box.S.diagonal() + box.diagonal))
    change = FIRST_CHANGE * p
    if task.start is not None and not (task.start.theta * np.isinf(box.radii)).any():
        theta = task.start.theta.copy()
    while (W := linalg.inverse(theta)) is not None:  # Afresh, so that rounding cannot build up.
        change = box.sweep(_columns, W, theta, LASSO_SHARE * change / p)
        yield Step(change, partial(box.point, theta.copy(), W))


@kernel
def _columns(
    S: Array, radii: Array, diagonal: Array, W: Array, theta: Array, tolerance: float, first: int
) -> tuple[int, float]:
    """Update Θ's columns from `first` on, and W = Θ⁻¹, until the budget of work is spent.

    Return the next column and the squared change of W.
    """
    p = len(S)
    change = 0.0
    work = 0.0
    old = np.empty(p)
    w = np.empty(p)
    beta = np.empty(p)
    radius = np.empty(p)
    scratch = np.empty(p, np.int64)
    for j in range(first, p):
        variance = S[j, j] + diagonal[j]
        row = radii[j % len(radii)]
        for k in range(p):
            old[k] = W[j, k]
            beta[k] = -theta[j, k] * variance
            radius[k] = row[k]
        beta[j] = 0.0
        radius[j] = np.inf
        _add_outer(W, old, -1 / old[j])  # Now W holds the inverse of Θ without row j.
        work += 2 * p * p + lasso(W, S[j], radius, beta, w, scratch, tolerance * variance)
        explained = 0.0
        for k in range(p):
            explained += beta[k] * w[k]
            theta[j, k] = theta[k, j] = 0.0 - beta[k] / variance
        theta[j, j] = (1 + explained / variance) / variance
        w[j] = variance
        _add_outer(W, w, 1 / variance)
        for k in range(p):
            change += (w[k] - old[k]) ** 2 * theta[j, j] * theta[k, k]
        if work > BUDGET:
            break
    return j + 1, change


@kernel
def _add_outer(W: Array, v: Array, factor: float) -> None:
    for j in range(len(v)):
        for k in range(len(v)):
            W[j, k] += factor * (v[j] * v[k])
