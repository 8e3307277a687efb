"""The joint graphical lassos of Danaher, Wang & Witten (2014), and that of Hallac et al. (2017)."""

from itertools import combinations, pairwise

import cvxpy as cp
import numpy as np


def _sparse_graphs(S: list[np.ndarray], w: list[float], lam: float) -> tuple[list, cp.Expression]:
    """Return the matrices, and Σ_k w_k(−log det Θ_k + tr S_kΘ_k) + λ Σ_k ‖off(Θ_k)‖₁."""
    Thetas = [cp.Variable(S[0].shape, symmetric=True, name=f"Theta_{k}") for k in range(len(S))]
    off_diagonal, total = 1 - np.eye(len(S[0])), 0
    for S_k, w_k, Theta in zip(S, w, Thetas):
        total += w_k * (cp.trace(S_k @ Theta) - cp.log_det(Theta))
        total += lam * cp.sum(cp.abs(cp.multiply(off_diagonal, Theta)))
    return Thetas, total


def fused_graphical_lasso(
    S: list[np.ndarray], w: list[float], lam1: float, lam2: float
) -> cp.Problem:
    """Add λ₂ Σ_{k<l} ‖Θ_k − Θ_l‖₁."""
    Thetas, total = _sparse_graphs(S, w, lam1)
    differences = sum(cp.sum(cp.abs(A - B)) for A, B in combinations(Thetas, 2))
    return cp.Problem(cp.Minimize(total + lam2 * differences))


def time_varying_graphical_lasso(
    S: list[np.ndarray], w: list[float], lam1: float, lam2: float
) -> cp.Problem:
    """Add λ₂ Σ_k ‖Θ_k − Θ_{k+1}‖₁."""
    Thetas, total = _sparse_graphs(S, w, lam1)
    changes = sum(cp.sum(cp.abs(A - B)) for A, B in pairwise(Thetas))
    return cp.Problem(cp.Minimize(total + lam2 * changes))


def group_graphical_lasso(
    S: list[np.ndarray], w: list[float], lam1: float, lam2: float
) -> cp.Problem:
    """Add λ₂ Σ_{i≠j} ‖(θ_ij^1, …, θ_ij^K)‖₂."""
    Thetas, total = _sparse_graphs(S, w, lam1)
    i, j = np.nonzero(1 - np.eye(len(S[0])))
    norms = cp.norm(cp.vstack([Theta[i, j] for Theta in Thetas]), 2, axis=0)
    return cp.Problem(cp.Minimize(total + lam2 * cp.sum(norms)))
