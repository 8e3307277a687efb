"""The Gaussian likelihood under a graph, by regressing each variable on its neighbours in turn.

At the optimum, W = Θ⁻¹ equals S on the diagonal and the edges. A regression sets the other entries
in one row of W to the values that maximise log det W (Hastie, Tibshirani & Friedman 2009,
Algorithm 17.1). On a sparse graph, a sweep over all the rows costs less than one matrix product.
"""

import numpy as np

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.fast.box import BUDGET

MOST_SWEEPS = 300
SETTLING = 4  # The sweeps after which the rate shows, and the stride is set anew.
CAUTION = 2.0  # A stride s grows only if this power of the rate exceeds its best, which is s − 1.
LONGEST_STRIDE = 1.7
LEAD = 1e-2  # The sweeps go on until they change the loss by this share of the gap to reach.
# If its neighbours leave under this share of a variable's variance, there may be no optimum.
LEAST_PIVOT = 1e-10
# A sweep's regressions cost Σ degree³. They pay up to this many times p³, which is what a Newton
# step's matrix products cost, and always on small problems.
MOST_WORK = 10
ALWAYS_UP_TO = 1e6
NEVER_FROM = 3e9  # One sweep would keep Ctrl-C waiting.


def fitted(S: Array, zeros: Array, target: float) -> tuple[Array, Array] | None:
    """Return Θ and W, or None where the sweeps would be slow, or S is too near to singular."""
    p = len(S)
    degrees = p - 1.0 - np.count_nonzero(zeros, axis=1)
    work = (degrees**3).sum()
    if work > min(MOST_WORK * p**3 + ALWAYS_UP_TO, NEVER_FROM):
        return None
    W = np.array(S, order="C")
    theta = np.zeros((p, p))
    most = max(int(BUDGET / (work + p**2)), 1)
    progress = np.array([np.inf, 1.0])
    for _ in range(0, MOST_SWEEPS, most):
        _sweeps(W, zeros, theta, progress, LEAD * target, min(most, MOST_SWEEPS))
        if not progress[0] >= LEAD * target:
            break
    return None if np.isnan(progress[0]) else ((theta + theta.T) / 2, W)


@kernel
def _sweeps(W: Array, zeros: Array, theta: Array, progress: Array, goal: float, most: int) -> None:
    """Sweep until the change is below the goal. `progress` holds the last change, and the stride.

    Where the variables are strongly correlated, plain sweeps creep. Each row then moves by a stride
    between 1 and 2 times its step, which still raises log det W. Young's formula for successive
    over-relaxation gives the best stride from the rate at which the changes fall.
    """
    for sweep in range(most):
        last = progress[0]
        stride = progress[1]
        progress[0] = _sweep(W, zeros, theta, stride)
        if not progress[0] >= goal:
            return
        rate = np.sqrt(progress[0] / last)
        if sweep % SETTLING == SETTLING - 1 and stride - 1 < rate**CAUTION < 1:
            plain_rate = (rate + stride - 1) ** 2 / (rate * stride**2)
            progress[1] = min(2 / (1 + np.sqrt(max(1 - plain_rate, 0.0))), LONGEST_STRIDE)


@kernel
def _sweep(W: Array, zeros: Array, theta: Array, stride: float) -> float:
    """Update W and Θ in place. Return the squared change, or NaN if a regression is singular."""
    p = len(W)
    neighbours = np.empty(p, np.int64)
    factor = np.empty((p, p))
    beta = np.empty(p)
    row = np.empty(p)
    change = 0.0
    for j in range(p):
        count = 0
        for k in range(p):
            if k != j and not zeros[j, k]:
                neighbours[count] = k
                count += 1
        residual = _regress(W, j, neighbours[:count], factor, beta)
        if not residual > LEAST_PIVOT * W[j, j]:
            return np.nan
        row[:] = 0.0
        theta[j, j] = 1 / residual
        for i in range(count):
            theta[j, neighbours[i]] = -beta[i] / residual
            source = W[neighbours[i]]
            for k in range(p):
                row[k] += beta[i] * source[k]
        for k in range(p):
            if zeros[j, k]:
                change += (row[k] - W[j, k]) ** 2 * max(theta[k, k], 1 / W[k, k]) / residual
                W[j, k] += stride * (row[k] - W[j, k])
                W[k, j] = W[j, k]
    return change


@kernel
def _regress(W: Array, j: int, neighbours: Array, factor: Array, beta: Array) -> float:
    """Put the coefficients of variable j on its neighbours in `beta`. Return what they leave.

    `factor` is room for a Cholesky factor, whose diagonal holds reciprocals.
    """
    residual = W[j, j]
    for i in range(len(neighbours)):
        source = W[neighbours[i]]
        for m in range(i + 1):
            total = source[neighbours[m]]
            for k in range(m):
                total -= factor[i, k] * factor[m, k]
            if m < i:
                factor[i, m] = total * factor[m, m]
            elif total > LEAST_PIVOT * source[neighbours[i]]:
                factor[i, i] = 1 / np.sqrt(total)
            else:
                return 0.0
        total = source[j]
        for k in range(i):
            total -= factor[i, k] * beta[k]
        beta[i] = total * factor[i, i]
        residual -= beta[i] ** 2
    for i in range(len(neighbours) - 1, -1, -1):
        beta[i] *= factor[i, i]
        for k in range(i):
            beta[k] -= factor[i, k] * beta[i]
    return residual
