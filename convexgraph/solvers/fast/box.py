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
        p = len(self.S)
        radii, diagonal = problem.splits[0].box()
        for split in problem.splits[1:]:
            more_radii, more_diagonal = split.box()
            radii = radii + more_radii
            diagonal = diagonal + more_diagonal
        self.radii = np.empty((p, p) if isinstance(radii, np.ndarray) else (1, p))
        self.radii[:] = radii
        self.diagonal = np.empty(p)
        self.diagonal[:] = diagonal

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
        W = np.empty(self.S.shape)
        if start is not None:
            Y = sum(start.u[1:], start.u[0])
            for scales in (True, False):
                is_informed = _near(self.S, Y, self.radii, self.diagonal, scales, W)
                if is_informed and linalg.logdet(W) > -np.inf:
                    return W
        kept = _shrunk(self.S, self.radii, self.diagonal, W)
        is_surely_definite = self.problem.loss.from_rows and kept < SURELY_DEFINITE
        return W if is_surely_definite or linalg.logdet(W) > -np.inf else None

    def point(self, theta: Array, W: Array) -> Point:
        """Return the point with the multiplier W − S, shared out among the splits."""
        Y = np.empty(W.shape)
        _multiplier(self.S, W, theta, self.radii, self.diagonal, Y)
        u = []
        for split in self.problem.splits[:-1]:  # Each takes as much as it can.
            u.append(split.dual(theta, theta, Y)[0])
            Y = Y - u[-1]
        splits = self.problem.splits
        return Point(theta, [theta] * len(splits), [*u, Y], True, outline=self.problem.outline)


@kernel
def _near(S: Array, Y: Array, radii: Array, diagonal: Array, scales: bool, W: Array) -> bool:
    """Set W to S + Y, with Y scaled or else clipped into the box. Tell whether Y is not all zero.

    Scaling moves W towards S, so along a path it keeps W positive definite.
    """
    p = len(S)
    overshoot = 1.0
    is_informed = False
    for j in range(p):
        radius = radii[j % len(radii)]
        for k in range(j):
            is_informed |= Y[j, k] != 0.0
            if scales and abs(Y[j, k]) > overshoot * radius[k]:
                overshoot = abs(Y[j, k]) / radius[k]
    for j in range(p):
        radius = radii[j % len(radii)]
        for k in range(p):
            W[j, k] = S[j, k] + min(max(Y[j, k] / overshoot, -radius[k]), radius[k])
        W[j, j] = S[j, j] + diagonal[j]
    return is_informed


@kernel
def _shrunk(S: Array, radii: Array, diagonal: Array, W: Array) -> float:
    """Set W to S with the least share of its off-diagonal part that is in the box. Return that."""
    p = len(S)
    kept = 0.0
    for j in range(p):
        radius = radii[j % len(radii)]
        for k in range(j):
            if abs(S[j, k]) * (1 - kept) > radius[k]:
                kept = 1 - radius[k] / abs(S[j, k])
    for j in range(p):
        for k in range(p):
            W[j, k] = kept * S[j, k]
        W[j, j] = S[j, j] + diagonal[j]
    return kept


@kernel
def _multiplier(S: Array, W: Array, theta: Array, radii: Array, diagonal: Array, Y: Array) -> None:
    """Set Y to W − S, moved exactly onto the box's boundary wherever Θ is not zero."""
    for j in range(len(S)):
        radius = radii[j % len(radii)]
        for k in range(len(S)):
            on_boundary = np.copysign(radius[k], theta[j, k])
            Y[j, k] = W[j, k] - S[j, k] if theta[j, k] == 0.0 else on_boundary
        Y[j, j] = diagonal[j]
