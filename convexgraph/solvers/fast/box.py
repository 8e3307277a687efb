"""What both graphical lassos share: the box |W − S| ≤ r, where W stands for Θ⁻¹."""

from collections.abc import Callable

import numpy as np

from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.problem import Point, Problem
from convexgraph.splits.capabilities import Boxed

BUDGET = 5e8  # Operations after which a kernel returns, so that Ctrl-C gets through.
SURELY_DEFINITE = 0.999  # A semidefinite S stays definite with this share of its other entries.


class Box:
    """The penalty Σ r_jk·|θ_jk|. Where all r_jk off the diagonal are equal, one row holds them."""

    def __init__(self, problem: Problem[LogDet, Boxed]) -> None:
        self.problem = problem
        self.S = problem.loss.S
        p = problem.p
        radii, diagonal = map(sum, zip(*(split.box() for split in problem.splits)))
        self.radii = radii if isinstance(radii, np.ndarray) else np.full((1, p), float(radii))
        self.diagonal = np.zeros(p) + diagonal

    def sweep(self, columns: Callable[..., tuple[int, float]], *state: Array | float) -> float:
        """Update every column, and return the squared change."""
        column = 0
        total = 0.0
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
        kept = least_share(self.S, self.radii)
        W = kept * self.S
        W.flat[:: len(W) + 1] = self.S.diagonal() + self.diagonal
        surely = self.problem.loss.from_rows and kept < SURELY_DEFINITE
        return W if surely or linalg.cholesky(W) is not None else None

    def point(self, theta: Array, W: Array) -> Point:
        Y = W - self.S
        u = []
        _snap(Y, theta, self.radii, self.diagonal)
        for split in self.problem.splits[:-1]:  # Each takes as much as it can.
            u.append(split.dual(theta, theta, Y)[0])
            Y = Y - u[-1]
        return Point(theta, [theta] * len(self.problem.splits), [*u, Y], exact=True)


@kernel
def least_share(S: Array, radii: Array) -> float:
    """Return the least multiple of S's off-diagonal part that stays within the box."""
    kept = 0.0
    for j in range(len(S)):
        radius = radii[j % len(radii)]
        for k in range(j):
            if abs(S[j, k]) * (1 - kept) > radius[k]:
                kept = 1 - radius[k] / abs(S[j, k])
    return kept


@kernel
def _snap(Y: Array, theta: Array, radii: Array, diagonal: Array) -> None:
    """Put Y exactly on the box's boundary wherever Θ is not zero."""
    for j in range(len(Y)):
        radius = radii[j % len(radii)]
        for k in range(len(Y)):
            Y[j, k] = Y[j, k] if theta[j, k] == 0.0 else np.copysign(radius[k], theta[j, k])
        Y[j, j] = diagonal[j]
