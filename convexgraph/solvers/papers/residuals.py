"""Residual balancing, which both papers' ADMM uses here in place of a fixed ρ."""

from convexgraph.numerics.linalg import Array, inner
from convexgraph.solvers.fast.admm import LARGEST_RHO, SMALLEST_RHO

IMBALANCE = 4  # ρ moves once one squared residual is this many times the other.


def square(change: Array, weights: Array) -> float:
    """Return the weighted squared norm."""
    return inner(change * weights, change)


def balanced(rho: float, primal: float, dual: float) -> float:
    """Double or halve ρ where one squared residual is far above the other."""
    if primal > IMBALANCE * dual:
        return min(2 * rho, LARGEST_RHO)
    if dual > IMBALANCE * primal:
        return max(rho / 2, SMALLEST_RHO)
    return rho
