"""A primal–dual Newton method for the clusterpath, fast with few fusions and with many.

Each edge e has a radius r = λw, differences z = L_eΘ and a multiplier u. The optimum solves

    S − Θ⁻¹ + Σ L_eᵀu = 0,    u = the projection of u + σz on the ball of radius r,

for any σ > 0. A step linearises both equations, eliminates u, and solves for Θ by conjugate
gradients. An edge is fused while u + σz stays inside its ball, so clusters merge and split by
themselves, and the multipliers inside them, which the certificate needs, come with the step.
"""

from functools import partial

import numpy as np
from scipy.linalg import lapack

from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, inner, symmetrize
from convexgraph.solvers.problem import Point, Step, Steps, Task
from convexgraph.splits.fusion import Fusion, differences, gather
from convexgraph.splits.shrinkage import row_norms

STIFFEST = 1e3  # The last σ, in units of the loss's curvature. It rises from 1 on a cold start.
STIFFENING = 4  # σ's growth after each full step.
HALVINGS = 40  # Of a step, before giving up.
SUFFICIENT = 1e-4  # Armijo's share of the predicted decrease.
GAP_PER_DECREMENT = 0.1  # About what a Newton step leaves of the gap.
FIRST_RIDGE = 0.05  # The share of S's diagonal that is added before the first inverse.
# Of the squared residual; more accuracy saved no Newton step.
CG_REDUCTION = 1e-3
CG_STEPS = 200
MILD = 30  # The mean eigenvalue of Θ and of its inverse, up to which rounding does no harm.
CG_BUDGET = 10**10  # Times p³: the work in one call, so that Ctrl-C gets through.


def steps(task: Task[LogDet, Fusion]) -> Steps:
    split = task.problem.splits[0]
    S = task.problem.loss.S
    edges = (split.first, split.second)
    radii = split.lam[0] * split.weights
    theta = first_matrix(task)
    u = np.zeros((len(radii), len(S)))
    stiffness = 1.0
    if task.start is not None:
        u = _in_balls(task.start.u[0].reshape(u.shape), radii)
        stiffness = STIFFEST
    z = differences(theta, *edges)
    factor = linalg.cholesky(theta)
    while factor is not None:
        smooth = inner(S, theta) - linalg.factor_logdet(factor)
        W = linalg.factor_inverse(factor)
        sigma = stiffness / theta.diagonal().min() ** 2
        v = u + sigma * z
        norms = row_norms(v)
        shrink = np.minimum(radii / (norms + 1e-300), 1.0)
        target = v * shrink[:, None]
        descent = W - S - gather(target, *edges)
        normal = v * ((norms > radii) / (norms + 1e-300))[:, None]
        slopes = (sigma * shrink, normal, u / radii[:, None])
        V, gains, diagonal = _preconditioner(W, *edges, slopes[0])
        cast = partial(np.ascontiguousarray, dtype=_precision(W, theta))
        step = _newton_step(descent, *edges, *slopes, cast(W), cast(V), cast(gains), diagonal)
        moved = differences(step, *edges)
        decrement = inner(descent, step)

        value = smooth + _huber(norms, radii) / sigma
        for halvings in range(HALVINGS):
            length = 0.5**halvings
            trial = theta + length * step
            if (factor := linalg.cholesky(trial)) is not None:
                penalty = _huber(row_norms(v + sigma * length * moved), radii) / sigma
                new = inner(S, trial) - linalg.factor_logdet(factor) + penalty
                if new <= value - SUFFICIENT * length * decrement + 1e-14 * (abs(value) + len(S)):
                    break
        else:
            return
        theta = trial
        z = z + length * moved
        u = _in_balls(target + _respond(moved, *slopes), radii)
        stiffness = min(STIFFENING * stiffness, STIFFEST) if length == 1 else stiffness
        yield Step(
            GAP_PER_DECREMENT * max(decrement, 1e-300),
            partial(Point, theta, [z.ravel()], [u.ravel()]),
        )


def first_matrix(task: Task[LogDet, Fusion]) -> Array:
    """Return the warm start, or else a slightly regularised S⁻¹."""
    loss = task.problem.loss
    if task.start is not None and linalg.cholesky(task.start.theta) is not None:
        return task.start.theta
    theta = linalg.inverse(linalg.shifted(loss.S, FIRST_RIDGE * loss.S.diagonal()))
    return loss.start() if theta is None else theta


def _precision(W: Array, theta: Array) -> type:
    """Single precision halves the cost of a step's products, and an inexact step is enough."""
    mild = max(W.trace(), theta.trace()) < MILD * len(W)
    return np.float32 if mild else np.float64


def _in_balls(u: Array, radii: Array) -> Array:
    return u * (radii / np.maximum(row_norms(u), radii))[:, None]


def _huber(norms: Array, radii: Array) -> float:
    inside = np.minimum(norms, radii)
    return inner(inside, norms - inside / 2)


def _preconditioner(W: Array, first: Array, second: Array, stiffness: Array) -> tuple[Array, ...]:
    """Approximate the Hessian X ↦ WXW + (ΛX + XΛ)/2, where Λ is the edges' Laplacian.

    It is nearly diagonal in the basis V that diagonalises W and Λ together. Λ overcharges a
    change of Θ's diagonal alone, so that gets a small system of its own.
    """
    p = len(W)
    laplacian = np.zeros((p, p))
    laplacian[first, second] = laplacian[second, first] = -stiffness
    laplacian.flat[:: p + 1] = -laplacian.sum(axis=1)
    ridge = W.trace() ** 2 / p**2  # Lines V up with W's eigenvectors where Λ leaves it free.
    values, V, _ = lapack.dsygvd(linalg.shifted(laplacian, ridge), W)
    lengths = (V * V).sum(axis=0)
    coupling = np.maximum(values - ridge * lengths, 0.0)[:, None] * lengths
    diagonal = linalg.inverse(W * W + laplacian)
    gains = 1 / (1 + (coupling + coupling.T) / 2)
    return V, gains, np.zeros((p, p)) if diagonal is None else diagonal


@kernel
def _respond(moved: Array, stiffness: Array, normal: Array, dual: Array) -> Array:
    """Turn a change of the differences into the change of the multipliers, in place."""
    for e in range(len(moved)):
        along_normal = along_dual = 0.0
        for m in range(moved.shape[1]):
            along_normal += 0.5 * normal[e, m] * moved[e, m]
            along_dual += 0.5 * dual[e, m] * moved[e, m]
        for m in range(moved.shape[1]):
            bend = along_normal * dual[e, m] + along_dual * normal[e, m]
            moved[e, m] = stiffness[e] * (moved[e, m] - bend)
    return moved


@kernel
def _newton_step(
    descent: Array,
    first: Array,
    second: Array,
    stiffness: Array,
    normal: Array,
    dual: Array,
    W: Array,
    V: Array,
    gains: Array,
    diagonal: Array,
) -> Array:
    """Run preconditioned conjugate gradients, compiled for the sake of small problems."""
    p = len(W)
    x = np.zeros((p, p))
    direction = np.zeros((p, p))
    residual = descent.copy()
    Vt = V.T.copy()
    size = 1.0
    goal = 0.0
    for count in range(min(CG_STEPS, 2 + CG_BUDGET // p**3)):
        smoothed = np.dot(Vt, np.dot(residual.astype(V.dtype), V))
        for j in range(p):
            for k in range(p):
                smoothed[j, k] *= gains[j, k]
        smoothed = np.dot(V, np.dot(smoothed, Vt))
        previous = size
        size = 0.0
        for j in range(p):
            for k in range(p):
                smoothed[j, j] += diagonal[j, k] * residual[k, k]
            for k in range(p):
                size += smoothed[j, k] * residual[j, k]
        goal = CG_REDUCTION * size if count == 0 else goal
        if size <= goal:
            break
        for j in range(p):
            for k in range(p):
                direction[j, k] = smoothed[j, k] + size / previous * direction[j, k]
        response = _respond(differences(direction, first, second), stiffness, normal, dual)
        product = gather(response, first, second)
        curved = np.dot(W, np.dot(direction.astype(W.dtype), W))
        curvature = 0.0
        for j in range(p):
            for k in range(p):
                product[j, k] += curved[j, k]
                curvature += product[j, k] * direction[j, k]
        if not curvature > 0.0:
            break
        for j in range(p):
            for k in range(p):
                x[j, k] += size / curvature * direction[j, k]
                residual[j, k] -= size / curvature * product[j, k]
    return symmetrize(x)
