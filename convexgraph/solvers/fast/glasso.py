"""The graphical lasso by block coordinate descent on the dual: one lasso for each column of W.

W stands for Θ⁻¹, and must stay within the box |W − S| ≤ r. Row j of B holds the coefficients of
the lasso that predicts variable j from the others, from which Θ follows.
"""

import numpy as np

from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.fast import admm
from convexgraph.solvers.fast.box import BUDGET, Box
from convexgraph.solvers.fast.lasso import lasso
from convexgraph.solvers.problem import Step, Steps, Task
from convexgraph.splits.capabilities import Boxed

COLD_CHANGE = 3.0  # The squared change that a first sweep is expected to make, for each variable.
WARM_CHANGE = 0.01  # The same after a warm start.
LEAD = 1e-3  # The lassos need only keep ahead of the sweeps, by this share of their change.
GAP_PER_CHANGE = 0.3  # The gap is about this share of what the next sweep would change.
SAFE = 1e-2  # A lasso's error above this share of its pivot could take W out of the cone.
RETRIES = 6  # Each tightens that error by up to 1e4, which soon reaches rounding.


def steps(task: Task[LogDet, Boxed]) -> Steps:
    """Friedman, Hastie & Tibshirani (2008). Each step is one sweep over the columns."""
    box = Box(task.problem)
    start = task.start
    p = len(box.S)
    while (W := box.inside(start)) is None:
        start = yield from admm.until_feasible(task)
    if start is None:
        B = np.zeros((p, p))
        change = COLD_CHANGE * p
    else:
        B = _coefficients(start.theta, box.radii, np.empty((p, p)))
        change = WARM_CHANGE * p

    last = 0.0
    while True:
        change = box.sweep(_update_columns, W, B, LEAD * change / p)
        # The changes fall about geometrically, which forecasts the next one.
        forecast = change * change / last if change < last else change
        last = change
        yield Step(
            GAP_PER_CHANGE * forecast, lambda: box.point(_precision(W, B, np.zeros((p, p))), W)
        )


@kernel
def _coefficients(theta: Array, radii: Array, B: Array) -> Array:
    """Fill B with the coefficients that go with Θ, but with zeros where no edge is allowed."""
    for j in range(len(theta)):
        radius = radii[j % len(radii)]
        scale = -1 / theta[j, j]
        for k in range(len(theta)):
            B[j, k] = scale * theta[j, k] if radius[k] < np.inf else 0.0
        B[j, j] = 0.0
    return B


@kernel
def _update_columns(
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
def _precision(W: Array, B: Array, theta: Array) -> Array:
    """Fill a matrix of zeros with Θ. An edge needs a coefficient in both of its lassos."""
    for j in range(len(W)):
        pivot = W[j, j]
        for k in range(len(W)):
            pivot -= B[j, k] * W[j, k]
        theta[j, j] = 1 / max(pivot, 1e-16 * W[j, j])
        for k in range(j):
            if B[j, k] != 0.0 and B[k, j] != 0.0:
                theta[j, k] = theta[k, j] = -0.5 * (B[j, k] * theta[j, j] + B[k, j] * theta[k, k])
    return theta
