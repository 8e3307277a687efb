"""ISEE (Fan & Lv 2016) before its thresholding, with each scaled lasso as a square-root lasso."""

import cvxpy as cp
import numpy as np


def square_root_lasso(X: np.ndarray, y: np.ndarray, lam: float) -> cp.Problem:
    """Minimise ‖y − Xβ‖₂/√n + λ Σ_k |β_k|·‖X_k‖₂/√n."""
    beta, root_n = cp.Variable(X.shape[1], name="beta"), np.sqrt(len(y))
    sizes = np.linalg.norm(X, axis=0) / root_n
    return cp.Problem(cp.Minimize(cp.norm(y - X @ beta) / root_n + lam * sizes @ cp.abs(beta)))


def isee(X: np.ndarray, lam: float) -> np.ndarray:
    """Return the covariance of the innovated columns E_A(E_AᵀE_A/n)⁻¹, corrected between blocks."""
    X = X - X.mean(axis=0)
    n, p = X.shape
    innovated, products, same = np.empty_like(X), np.zeros((p, p)), np.zeros((p, p), dtype=bool)
    for A in np.split(np.arange(p), np.arange(2, p - 1, 2)):  # Pairs; the last may be a triple.
        others, beta = np.setdiff1d(np.arange(p), A), np.zeros((len(A), p))
        for row, j in zip(beta, A):
            problem = square_root_lasso(X[:, others], X[:, j], lam)
            problem.solve(cp.CLARABEL)
            row[others] = problem.var_dict["beta"].value
        E = X[:, A] - X @ beta.T
        within = np.linalg.inv(E.T @ E / n)
        innovated[:, A], products[A], same[np.ix_(A, A)] = E @ within, within @ beta, True
    omega = innovated.T @ innovated / n
    return np.where(same, omega, -(omega + products + products.T))
