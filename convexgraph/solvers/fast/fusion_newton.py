"""A primal–dual Newton method for the clusterpath, which is fast with few fusions or many.

Each edge e has a radius r = λw, differences z = L_eΘ and a multiplier u. The optimum solves

    S − Θ⁻¹ + Σ L_eᵀu = 0,    u = the projection of u + σz on the ball of radius r,

for any σ > 0. A step linearises both equations, eliminates u, and solves for Θ by conjugate
gradients. Its length comes from a line search on the augmented Lagrangian. An edge is fused while u
+ σz stays inside its ball, so clusters merge and divide by themselves. The multipliers inside the
clusters, which the certificate needs, come with the step.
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

LAST_STIFFNESS = 1e3  # The last σ, in units of the loss's curvature. A cold start begins at 1.
STIFFENING = 4  # The factor by which σ grows after each full step.
HALVINGS = 40  # The most halvings of a step, before the method gives up.
ARMIJO_SHARE = 1e-4  # The share of the predicted decrease that a step must achieve.
GAP_PER_DECREMENT = 0.1  # The duality gap after a step is about this share of its decrement.
FIRST_RIDGE = 0.05  # The share of S's diagonal that is added before the first inverse.
CG_REDUCTION = 1e-3  # The fall of the squared residual that ends CG. More saved no Newton step.
CG_STEPS = 200  # The most steps of conjugate gradients (CG) for one Newton step.
CG_BUDGET = 10**10  # The most CG steps times p³ in one call, so that Ctrl-C gets through.
SINGLE_UP_TO = 30  # The largest mean eigenvalue of Θ or Θ⁻¹ at which single precision is safe.

Arrays = tuple[Array, ...]


def steps(task: Task[LogDet, Fusion]) -> Steps:
    """Yield a step for each Newton iteration."""
    split = task.problem.splits[0]
    S = task.problem.loss.S
    edges = (split.first, split.second)
    radii = split.lam[0] * split.weights
    theta = first_matrix(task)
    u = np.zeros((len(radii), len(S)))
    stiffness = 1.0
    if task.start is not None:
        u = _in_balls(task.start.u[0].reshape(u.shape), radii)
        stiffness = LAST_STIFFNESS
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
        # The projection's derivative is shrink·(I − nnᵀ), with n = 0 inside the ball. As in other
        # primal–dual methods, u/r stands in for one n, which lets full steps succeed sooner.
        normal = v * ((norms > radii) / (norms + 1e-300))[:, None]
        slopes = (sigma * shrink, normal, u / radii[:, None])
        V, gains, diagonal = _preconditioner(W, *edges, slopes[0])
        cast = partial(np.ascontiguousarray, dtype=_precision(W, theta))
        step = _newton_step(descent, edges, slopes, cast(W), cast(V), cast(gains), diagonal)
        moved = differences(step, *edges)
        decrement = inner(descent, step)

        value = smooth + _huber(norms, radii) / sigma
        for halvings in range(HALVINGS):
            length = 0.5**halvings
            trial = theta + length * step
            factor = linalg.cholesky(trial)
            if factor is not None:
                penalty = _huber(row_norms(v + sigma * length * moved), radii) / sigma
                new = inner(S, trial) - linalg.factor_logdet(factor) + penalty
                if new <= value - ARMIJO_SHARE * length * decrement + 1e-14 * (abs(value) + len(S)):
                    break
        else:
            return
        theta = trial
        z = z + length * moved
        u = _in_balls(target + _respond(moved, *slopes), radii)
        if length == 1:
            stiffness = min(STIFFENING * stiffness, LAST_STIFFNESS)
        residual = GAP_PER_DECREMENT * max(decrement, 1e-300)
        yield Step(residual, partial(Point, theta, [z.ravel()], [u.ravel()]))


def first_matrix(task: Task[LogDet, Fusion]) -> Array:
    """Return the warm start, or else a slightly regularised S⁻¹."""
    loss = task.problem.loss
    if task.start is not None and linalg.cholesky(task.start.theta) is not None:
        return task.start.theta
    theta = linalg.inverse(linalg.shifted(loss.S, FIRST_RIDGE * loss.S.diagonal()))
    return loss.start() if theta is None else theta


def _precision(W: Array, theta: Array) -> type:
    """Return the type for a step's matrix products.

    Single precision halves their cost. An inexact step is enough, unless Θ is ill-conditioned.
    """
    mild = max(W.trace(), theta.trace()) < SINGLE_UP_TO * len(W)
    return np.float32 if mild else np.float64


def _in_balls(u: Array, radii: Array) -> Array:
    """Project each row of u on the ball of its radius."""
    return u * (radii / np.maximum(row_norms(u), radii))[:, None]


def _huber(norms: Array, radii: Array) -> float:
    """Return the sum of Huber functions that is σ times the augmented Lagrangian's penalty.

    It leaves out a term that does not depend on Θ.
    """
    inside = np.minimum(norms, radii)
    return inner(inside, norms - inside / 2)


def _preconditioner(W: Array, first: Array, second: Array, stiffness: Array) -> tuple[Array, ...]:
    """Approximate the inverse of the Hessian X ↦ WXW + (ΛX + XΛ)/2, for the edges' Laplacian Λ.

    That Hessian is nearly diagonal in the basis V that diagonalises W and Λ together, and `gains`
    inverts its diagonal there. Λ overstates the cost of changing Θ's diagonal alone, so such
    changes get a p×p system of their own. Return V, the gains and that system's inverse.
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
    descent: Array, edges: Arrays, slopes: Arrays, W: Array, V: Array, gains: Array, diagonal: Array
) -> Array:
    """Solve the Newton system by preconditioned conjugate gradients.

    This repeats `linalg.conjugate_gradient` as a kernel, since on small problems Python's overhead
    would exceed the arithmetic.
    """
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
        if count == 0:
            goal = CG_REDUCTION * size
        if size <= goal:
            break
        for j in range(p):
            for k in range(p):
                direction[j, k] = smoothed[j, k] + size / previous * direction[j, k]
        product = gather(_respond(differences(direction, *edges), *slopes), *edges)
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
