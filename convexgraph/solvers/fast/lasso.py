"""The lasso on a Gram matrix, which both graphical lassos and ISEE solve for each variable."""

import numpy as np

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, solve_positive

ROUNDS = 20  # The most times that the active set grows. The caller's next sweep goes on from there.
SWEEPS = 200  # The most sweeps of coordinate descent on one active set.
BUDGET = 10**9  # The most operations in one call, so that Ctrl-C gets through.
# A Newton step follows this many sweeps, and one more for each this many coefficients. Its
# factorisation costs about as much as those sweeps.
NEWTON_EVERY = 8


@kernel
def lasso(
    G: Array, b: Array, radius: Array, beta: Array, fitted: Array, active: Array, tolerance: float
) -> float:
    """Minimise ½βᵀGβ − bᵀβ + Σ radius_k·|β_k| in place, and leave Gβ in `fitted`.

    An infinite radius keeps a coefficient at zero, and `active` is scratch space. The descent
    runs on the gathered submatrix of the non-zero coefficients. A pass over all the others
    follows, until none would gain more than `tolerance`. Returns the operations it took.
    """
    p = len(beta)
    work = 0.0
    for _ in range(ROUNDS):
        count = 0
        for k in range(p):
            active[count] = k
            count += beta[k] != 0.0
        work += count * (p + count * _descend(G, b, radius, beta, active[:count], tolerance))
        combine(G, beta, active[:count], fitted)
        violators = 0
        for k in range(p):
            violators += (abs(b[k] - fitted[k]) > radius[k]) & (beta[k] == 0.0)
        gain = 0.0
        for k in range(p if violators else 0):
            excess = abs(b[k] - fitted[k]) - radius[k]
            if excess > 0.0 and beta[k] == 0.0:
                value = np.copysign(excess, b[k] - fitted[k]) / G[k, k]
                beta[k] = value
                gain += excess * abs(value)
                for m in range(p):
                    fitted[m] += value * G[k, m]
        if gain <= tolerance or work > BUDGET:
            break
    return work


@kernel
def combine(G: Array, beta: Array, active: Array, fitted: Array) -> None:
    """Set fitted = Gβ, four rows at a time to spare loads and stores."""
    whole = len(active) - len(active) % 4
    for m in range(len(fitted)):
        fitted[m] = 0.0
    for i in range(0, whole, 4):
        a = active[i]
        b = active[i + 1]
        c = active[i + 2]
        d = active[i + 3]
        wa = beta[a]
        wb = beta[b]
        wc = beta[c]
        wd = beta[d]
        for m in range(len(fitted)):
            fitted[m] += wa * G[a, m] + wb * G[b, m] + wc * G[c, m] + wd * G[d, m]
    for i in range(whole, len(active)):
        a = active[i]
        wa = beta[a]
        for m in range(len(fitted)):
            fitted[m] += wa * G[a, m]


@kernel
def _descend(
    G: Array, b: Array, radius: Array, beta: Array, active: Array, tolerance: float
) -> int:
    """Run coordinate descent on the active coefficients, and return the number of sweeps.

    Correlated predictors make it slow, so it takes a Newton step from time to time.
    """
    n = len(active)
    work = np.empty((n + 4, n))  # One allocation holds G's submatrix and four vectors.
    x = work[n]
    slope = work[n + 1]  # b − Gx
    limit = work[n + 2]
    inverse = work[n + 3]
    for i in range(n):
        x[i] = beta[active[i]]
        limit[i] = radius[active[i]]
    for i in range(n):
        row = G[active[i]]
        total = 0.0
        for m in range(n):
            work[i, m] = row[np.uint64(active[m])]  # An unsigned index skips a test for its sign.
        for m in range(n):
            total += work[i, m] * x[m]
        slope[i] = b[active[i]] - total
        inverse[i] = 1 / work[i, i]
    for sweep in range(1, min(SWEEPS, 5 + BUDGET // (n * n + 1))):
        gain = 0.0
        for i in range(n):
            pull = slope[i] + work[i, i] * x[i]
            value = (pull - min(max(pull, -limit[i]), limit[i])) * inverse[i]
            change = value - x[i]
            x[i] = value
            gain += change * change * work[i, i]
            for m in range(n):
                slope[m] -= change * work[i, m]
        if gain <= tolerance:
            break
        if sweep % (NEWTON_EVERY + n // NEWTON_EVERY) == 0:
            _newton(work, x, slope, limit)
    for i in range(n):
        beta[active[i]] = x[i]
    return sweep


@kernel
def _newton(G: Array, x: Array, slope: Array, limit: Array) -> None:
    """Solve for the present signs by Cholesky, and go that way until a sign would change."""
    n = len(x)
    step = np.empty(n)
    length = 1.0
    for i in range(n):
        step[i] = slope[i] - np.copysign(limit[i], x[i])
    solve_positive(G, step, x)
    for i in range(n):
        if limit[i] > 0.0 and x[i] * (x[i] + step[i]) < 0.0:
            length = min(length, -x[i] / step[i])
    for i in range(n):
        x[i] += length * step[i]
        for m in range(n):
            slope[m] -= length * step[i] * G[i, m]
