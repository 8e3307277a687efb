"""The graphical lasso with a certificate of its own, which spares it the driver's overhead.

The sweeps are those of `glasso`. The bound needs no factor of the dense W = S + Y. For Θ ≻ 0, the
eigenvalues μ of E = ΘW − I are real, and Σμ² = tr E² = ε². If ε < 1 then W ≻ 0, and

    log det W + log det Θ = Σ log(1 + μ) ≥ tr E − ε²/(2(1 − ε)).

With Y on its bound wherever Θ is not zero, tr E + p is tr SΘ plus the penalty. So the objective
less the bound log det W + p is at most ε²/(2(1 − ε)), and E costs no more than a sweep.
"""

from typing import NamedTuple

import numpy as np

from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import STRIP, Array, rounding
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.solvers.fast.box import least_share
from convexgraph.solvers.fast.glasso import (
    COLD_CHANGE,
    GAP_PER_CHANGE,
    LEAD,
    WARM_CHANGE,
    precision_from,
    update_columns,
)
from convexgraph.solvers.fast.lasso import combine

MATRICES = 6
MOST_SWEEPS = 300
SERIAL_UP_TO = 48  # BLAS factors so small a matrix on one thread by itself.
STALLED = 15  # Sweeps without halving the change, after which the driver's solvers take over.


class Settled(NamedTuple):
    """A certified solution, and what a warm start needs of it."""

    theta: Array
    objective: float
    gap: float
    sweeps: int
    S: Array
    W: Array
    B: Array
    radius: float
    edge: float


def lasso(
    S: Array, radius: float, edge: float, target: float, start: Settled | None = None
) -> Settled | None:
    """Solve with this strength off the diagonal and that on it. None means that it stalled."""
    p = len(S)
    require_memory(MATRICES * p * p, f"A graphical lasso of {p:,} variables", "Keep fewer.")
    radii = np.empty((1, p))
    diagonal = np.empty(p)
    radii[:] = radius
    diagonal[:] = edge
    if start is not None and start.W.shape == S.shape:
        # On the way to S, W stays positive definite. Another S promises nothing.
        W = _moved(S, start.S, start.W, min(radius / start.radius, 1.0), edge)
        if start.S is S or _logdet(W) > -np.inf:
            return _sweep(S, radii, diagonal, W, start.B.copy(), WARM_CHANGE * p, target)
    W = _shrunk(S, least_share(S, radii), edge)
    return _sweep(S, radii, diagonal, W, np.zeros((p, p)), COLD_CHANGE * p, target)


def _once(S: Array, radii: Array, diagonal: Array, W: Array, B: Array, tolerance: float) -> float:
    column = 0
    total = 0.0
    while column < len(S):
        column, change = update_columns(S, radii, diagonal, W, B, tolerance, column)
        total += change
    return total


def _sweep(
    S: Array, radii: Array, diagonal: Array, W: Array, B: Array, change: float, target: float
) -> Settled | None:
    p = len(S)
    ratio = GAP_PER_CHANGE
    least = np.inf
    since = 0
    for sweeps in range(1, MOST_SWEEPS):
        last = change
        change = _once(S, radii, diagonal, W, B, LEAD * change / p)
        least, since = (change, 0) if change < least / 2 else (least, since + 1)
        if since == STALLED or not change < np.inf:
            break
        # The gap is about what the next sweep would change.
        forecast = change * min(change / last, 1.0) if last and sweeps > 1 else change
        if ratio * forecast > target:
            continue
        theta = precision_from(W, B, np.zeros((p, p)))
        linear, gap = _proof(S, radii, diagonal, W, theta, rounding(p))
        if gap <= target and (logdet := _logdet(theta)) > -np.inf:
            return Settled(theta, linear - logdet, gap, sweeps, S, W, B, radii[0, 0], diagonal[0])
        if change == 0:
            break
        ratio = min(gap / forecast, 10 * ratio)
    return None


def _logdet(theta: Array) -> float:
    if len(theta) <= SERIAL_UP_TO:
        return linalg.logdet(theta)
    with blas_threads(len(theta)):
        return linalg.logdet(theta)


@kernel
def _shrunk(S: Array, share: float, edge: float) -> Array:
    W = np.empty(S.shape)
    for j in range(len(S)):
        for k in range(len(S)):
            W[j, k] = share * S[j, k]
        W[j, j] = S[j, j] + edge
    return W


@kernel
def _moved(S: Array, old_S: Array, old_W: Array, share: float, edge: float) -> Array:
    W = np.empty(S.shape)
    for j in range(len(S)):
        for k in range(len(S)):
            W[j, k] = S[j, k] + share * (old_W[j, k] - old_S[j, k])
        W[j, j] = S[j, j] + edge
    return W


@kernel
def _proof(
    S: Array, radii: Array, diagonal: Array, W: Array, theta: Array, gamma: float
) -> tuple[float, float]:
    """Move W into the box. Return tr SΘ plus the penalty, and the gap.

    With d for W's diagonal, Ê = E_jk·√(d_j/d_k) has E's eigenvalues, and its row j errs by at most
    γ·a_j in each entry, where a_j = Σ_m |θ_jm|·√(d_j·d_m). The objective errs as in
    `LogDet.bound`.
    """
    p = len(S)
    linear = 0.0
    error = 0.0
    root = np.empty(p)
    active = np.empty(p, np.int64)
    E = np.empty((p, p))
    for j in range(p):
        radius = radii[j % len(radii)]
        for k in range(p):
            inside = min(max(W[j, k] - S[j, k], -radius[k]), radius[k])
            W[j, k] = S[j, k] + (np.copysign(radius[k], theta[j, k]) if theta[j, k] else inside)
        W[j, j] = S[j, j] + diagonal[j]
        root[j] = np.sqrt(W[j, j])
        error += gamma * (p * W[j, j] * theta[j, j] + 2 * abs(np.log(theta[j, j])))
    size = drift = 0.0
    for j in range(p):
        count = 0
        reach = 0.0
        row = 0.0
        for k in range(p):
            active[count] = k
            count += theta[j, k] != 0.0
            reach += abs(theta[j, k]) * root[k]
            row += theta[j, k] * W[j, k]
        combine(W, theta[j], active[:count], E[j])
        E[j, j] -= 1.0
        for k in range(p):
            E[j, k] *= root[j] / root[k]
            size += E[j, k] ** 2
        linear += row
        drift += p * (gamma * reach * root[j]) ** 2
    square = drift + 2 * np.sqrt(size * drift) + p * gamma * size
    for start in range(0, p, STRIP):
        for j in range(p):
            for k in range(start, min(start + STRIP, p)):
                square += E[j, k] * E[k, j]
    if not 0 <= square < 1:
        return linear, np.inf
    return linear, square / (2 * (1 - np.sqrt(square))) + error
