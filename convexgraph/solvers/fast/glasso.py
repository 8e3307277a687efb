"""The graphical lasso by block coordinate descent on the dual: one lasso for each column of W."""

import numpy as np

from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.fast import admm
from convexgraph.solvers.fast.box import BUDGET, Box
from convexgraph.solvers.fast.lasso import lasso
from convexgraph.solvers.problem import Step, Steps, Task
from convexgraph.splits.capabilities import Boxed

# For each variable: the change expected of the first sweep.
COLD_CHANGE = 3.0
WARM_CHANGE = 0.01
LEAD = 1e-3  # The lassos need only keep ahead of the sweeps, by this share of their change.
GAP_PER_CHANGE = 0.3  # About what a sweep's squared change leaves of the gap.
SAFE = 1e-2  # A lasso's error above this share of its pivot could take W out of the cone.
RETRIES = 6  # Each tightens that error by up to 1e4, which soon reaches rounding.


def steps(task: Task[LogDet, Boxed]) -> Steps:
    """Friedman, Hastie & Tibshirani (2008)."""
    box = Box(task.problem)
    start = task.start
    p = task.problem.p
    while (W := box.inside(start)) is None:
        start = yield from admm.until_feasible(task)
    B = np.zeros((p, p))
    change = COLD_CHANGE * p
    if start is not None:
        B = linalg.off(-start.theta / start.theta.diagonal()[:, None] * np.isfinite(box.radii))
        change = WARM_CHANGE * p
    while True:
        change = box.sweep(update_columns, W, B, LEAD * change / p)
        yield Step(
            GAP_PER_CHANGE * change, lambda: box.point(precision_from(W, B, np.zeros((p, p))), W)
        )


@kernel
def update_columns(
    S: Array, radii: Array, diagonal: Array, W: Array, B: Array, tolerance: float, first: int
) -> tuple[int, float]:
    """Update some columns of W. Return the next, and the change on the scale of correlations."""
    p = len(S)
    change = 0.0
    work = 0.0
    w = np.empty(p)
    radius = np.empty(p)
    precision = np.empty(p)
    scratch = np.empty(p, np.int64)
    for k in range(p):
        precision[k] = 1 / (S[k, k] + diagonal[k])
    for j in range(first, p):
        row = radii[j % len(radii)]
        for k in range(p):
            radius[k] = row[k]
        radius[j] = np.inf
        accuracy = tolerance * W[j, j]
        for _ in range(RETRIES):
            work += lasso(W, S[j], radius, B[j], w, scratch, accuracy)
            w[j] = pivot = W[j, j]
            for k in range(p):
                pivot -= B[j, k] * w[k]
            if accuracy < SAFE * pivot:
                break
            accuracy = max(1e-3 * pivot, 1e-4 * accuracy)
        if pivot > 0.0:
            moved = 0.0
            for k in range(p):
                moved += (w[k] - W[j, k]) ** 2 * precision[k]
                W[j, k] = w[k]
            for k in range(p):
                W[k, j] = w[k]
            change += moved / pivot
        if work > BUDGET:
            break
    return j + 1, change


@kernel
def precision_from(W: Array, B: Array, theta: Array) -> Array:
    """Convert the coefficients to Θ, which starts at zero. An edge needs both its columns."""
    for j in range(len(W)):
        pivot = W[j, j]
        for k in range(len(W)):
            pivot -= B[j, k] * W[j, k]
        theta[j, j] = 1 / max(pivot, 1e-16 * W[j, j])
        for k in range(j):
            if B[j, k] != 0.0 and B[k, j] != 0.0:
                theta[j, k] = theta[k, j] = -0.5 * (B[j, k] * theta[j, j] + B[k, j] * theta[k, k])
    return theta
