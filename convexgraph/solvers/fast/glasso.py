"""The graphical lasso by block coordinate descent: on the dual (GLasso) and the primal (P-GLasso).

Both solve one lasso for each column, with W standing for Θ⁻¹. The dual method keeps W within
the box |W − S| ≤ λ. The primal one keeps W = Θ⁻¹ exactly, so its objective never rises.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.runtime import kernel
from convexgraph.solvers.fast import admm
from convexgraph.solvers.fast.lasso import lasso
from convexgraph.solvers.problem import Point, Problem, Step, Steps, Task

_BUDGET = 5e8  # Operations after which a kernel returns, so that Ctrl-C gets through.


class _Box:
    """The penalty Σ r_jk·|θ_jk|. Where all r_jk off the diagonal are equal, one row holds them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.S, p = problem, problem.loss._matrix, problem.p
        radii, diagonal = map(sum, zip(*(split.box() for split in problem.splits)))
        self.radii = radii if isinstance(radii, np.ndarray) else np.full((1, p), float(radii))
        self.diagonal = np.zeros(p) + diagonal

    def sweep(self, columns: Callable[..., tuple[int, float]], *state: Any) -> float:
        """Update every column, and return the squared change."""
        column, total = 0, 0.0
        while column < len(self.S):
            column, change = columns(self.S, self.radii, self.diagonal, *state, column)
            total += change
        return total

    def inside(self, start: Point | None) -> Array | None:
        """Return a positive definite W within the box, from the start or by shrinking S."""
        if start is not None and start.u[0].any():
            Y = linalg.off(sum(start.u[1:], start.u[0]))
            overshoot = np.max(np.abs(Y) / self.radii, where=Y != 0, initial=1.0)
            for guess in (np.clip(Y, -self.radii, self.radii), Y / overshoot):
                if linalg.cholesky(W := linalg.shifted(self.S + guess, self.diagonal)) is not None:
                    return W
        kept = _kept(self.S, self.radii)
        W = kept * self.S
        W.flat[:: len(W) + 1] = self.S.diagonal() + self.diagonal
        surely = self.problem.loss._rows is not None and kept < 0.999  # S is semidefinite.
        return W if surely or linalg.cholesky(W) is not None else None

    def point(self, theta: Array, W: Array) -> Point:
        Y, u = W - self.S, []
        _snap(Y, theta, self.radii, self.diagonal)
        for split in self.problem.splits[:-1]:  # Each takes as much as it can.
            u.append(split.dual(theta, theta, Y)[0])
            Y = Y - u[-1]
        return Point(theta, [theta] * len(self.problem.splits), [*u, Y], exact=True)


def dual_steps(task: Task) -> Steps:
    """Friedman, Hastie & Tibshirani (2008)."""
    box, start, p = _Box(task.problem), task.start, task.problem.p
    while (W := box.inside(start)) is None:
        start = yield from admm.until_feasible(task)
    B, change = np.zeros((p, p)), 3.0 * p
    if start is not None:
        B = linalg.off(-start.theta / start.theta.diagonal()[:, None] * np.isfinite(box.radii))
        change = 0.01 * p
    while True:
        # The lassos need only keep ahead of the sweeps.
        change = box.sweep(_dual_columns, W, B, 1e-3 * change / p)
        yield Step(0.3 * change, lambda: box.point(_precision(W, B, np.zeros((p, p))), W))


def primal_steps(task: Task) -> Steps:
    """Mazumder & Hastie (2012)."""
    box, p = _Box(task.problem), task.problem.p
    theta, change = np.diag(1 / (box.S.diagonal() + box.diagonal)), 1e-3 * p
    if task.start is not None and not (task.start.theta * np.isinf(box.radii)).any():
        theta = task.start.theta.copy()
    while (W := linalg.inverse(theta)) is not None:  # Afresh, so that rounding cannot build up.
        change = box.sweep(_primal_columns, W, theta, 1e-4 * change / p)
        yield Step(change, partial(box.point, theta.copy(), W))


@kernel
def _kept(S: Array, radii: Array) -> float:
    """Return the least multiple of S's off-diagonal part that stays within the box."""
    kept = 0.0
    for j in range(len(S)):
        radius = radii[j % len(radii)]
        for k in range(j):
            if abs(S[j, k]) * (1 - kept) > radius[k]:
                kept = 1 - radius[k] / abs(S[j, k])
    return kept


@kernel
def _dual_columns(
    S: Array, radii: Array, diagonal: Array, W: Array, B: Array, tolerance: float, first: int
) -> tuple[int, float]:
    """Update some columns of W. Return the next, and the change on the scale of correlations."""
    p, change, work = len(S), 0.0, 0.0
    w, radius, precision, scratch = np.empty(p), np.empty(p), np.empty(p), np.empty(p, np.int64)
    for k in range(p):
        precision[k] = 1 / (S[k, k] + diagonal[k])
    for j in range(first, p):
        row = radii[j % len(radii)]
        for k in range(p):
            radius[k] = row[k]
        radius[j], accuracy = np.inf, tolerance * W[j, j]
        for _ in range(6):
            work += lasso(W, S[j], radius, B[j], w, scratch, accuracy)
            w[j] = pivot = W[j, j]
            for k in range(p):
                pivot -= B[j, k] * w[k]
            if accuracy < 1e-2 * pivot:  # Else the error could be enough to leave the cone.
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
        if work > _BUDGET:
            break
    return j + 1, change


@kernel
def _precision(W: Array, B: Array, theta: Array) -> Array:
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


@kernel
def _snap(Y: Array, theta: Array, radii: Array, diagonal: Array) -> None:
    """Put Y exactly on the box's boundary wherever Θ is not zero."""
    for j in range(len(Y)):
        radius = radii[j % len(radii)]
        for k in range(len(Y)):
            Y[j, k] = Y[j, k] if theta[j, k] == 0.0 else np.copysign(radius[k], theta[j, k])
        Y[j, j] = diagonal[j]


@kernel
def _primal_columns(
    S: Array, radii: Array, diagonal: Array, W: Array, theta: Array, tolerance: float, first: int
) -> tuple[int, float]:
    """Update some columns of Θ and all of W = Θ⁻¹. Return the next, and the squared change."""
    p, change, work = len(S), 0.0, 0.0
    old, w, beta, radius = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    scratch = np.empty(p, np.int64)
    for j in range(first, p):
        variance, row = S[j, j] + diagonal[j], radii[j % len(radii)]
        for k in range(p):
            old[k], beta[k], radius[k] = W[j, k], -theta[j, k] * variance, row[k]
        beta[j], radius[j] = 0.0, np.inf
        _add_outer(W, old, -1 / old[j])  # Now W holds the inverse of Θ without row j.
        work += 2 * p * p + lasso(W, S[j], radius, beta, w, scratch, tolerance * variance)
        explained = 0.0
        for k in range(p):
            explained += beta[k] * w[k]
            theta[j, k] = theta[k, j] = 0.0 - beta[k] / variance
        theta[j, j], w[j] = (1 + explained / variance) / variance, variance
        _add_outer(W, w, 1 / variance)
        for k in range(p):
            change += (w[k] - old[k]) ** 2 * theta[j, j] * theta[k, k]
        if work > _BUDGET:
            break
    return j + 1, change


@kernel
def _add_outer(W: Array, v: Array, factor: float) -> None:
    for j in range(len(v)):
        for k in range(len(v)):
            W[j, k] += factor * (v[j] * v[k])
