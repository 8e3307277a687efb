"""Check a certificate, without trusting any solver.

Each function verifies that the multipliers are feasible, computes the lower bound anew, and returns
it. It raises ValueError if they are not, or if the bound is below the one that was claimed. No
matrix can then have a lower objective, so a fit is optimal to within its objective less the bound.

All rest on one inequality. If a penalty has g(Θ) ≥ ⟨Y, Θ⟩ for every Θ, then

    −log det Θ + tr(SΘ) + g(Θ)  ≥  −log det Θ + tr((S + Y)Θ)  ≥  log det(S + Y) + p.

A certificate is any object with `lower_bound`, `multipliers` and `parts`.
"""

import numpy as np

ROUNDING = 1e-9  # The share by which a condition may miss.


def require(holds: bool, claim: str) -> None:
    if not holds:
        raise ValueError(f"The certificate is false: it is not so that {claim}.")


def at_most(sizes: np.ndarray, limits: np.ndarray | float, S: np.ndarray) -> bool:
    """Tell whether sizes ≤ limits, but for rounding on the scale of S."""
    return bool(np.all(sizes <= limits * (1 + ROUNDING) + 1e-3 * ROUNDING * np.abs(S).max()))


def gaussian_bound(S: np.ndarray, certificate) -> float:
    """Return log det(S + ΣY) + p, which is the least value of −log det Θ + tr((S + ΣY)Θ)."""
    W = S + sum(certificate.multipliers)
    require(at_most(np.abs(W - W.T), 0, W), "the multipliers are symmetric")
    eigenvalues = np.linalg.eigvalsh(W)
    require(eigenvalues.min() > 0, "S + Y is positive definite")
    bound = np.log(eigenvalues).sum() + len(S)
    require(bound >= certificate.lower_bound - ROUNDING * len(S), "they give the bound")
    return float(bound)


def require_in_box(Y: np.ndarray, lam: float, S: np.ndarray, diagonal: bool = False) -> None:
    """Then ⟨Y, Θ⟩ ≤ λ‖Θ‖₁, where the norm leaves out the diagonal unless `diagonal` is set."""
    radii = lam * (np.ones_like(Y) if diagonal else 1 - np.eye(len(Y)))
    require(at_most(np.abs(Y), radii, S), "|Y| ≤ λ, with zero where Θ is not penalised")


def lasso(S: np.ndarray, lam: float, certificate, diagonal: bool = False) -> float:
    """The dual: maximise log det(S + Y) + p, over |Y_jk| ≤ λ and Y_jj = 0."""
    (Y,) = certificate.multipliers
    require_in_box(Y, lam, S, diagonal)
    return gaussian_bound(S, certificate)


def tag_lasso(S: np.ndarray, A: np.ndarray, lam1: float, lam2: float, certificate) -> float:
    """The dual: maximise log det(S + (U + Uᵀ)/2 + Y) + p, over Y as for the lasso, and over U.

    For Θ = AΓ + D, we have ⟨U, Θ⟩ = Σ_u ⟨(AᵀU)_u, γ_u⟩ + Σ_j U_jj·D_jj. That is at most the penalty
    if ‖(AᵀU)_u‖ ≤ λ₁ below the root, if U's entries sum to zero, and if U_jj ≤ 0. The last column
    of A is the root.
    """
    of_tree, of_lasso = certificate.multipliers
    U = certificate.parts[0].get("U", of_tree)
    require(at_most(np.abs((U + U.T) / 2 - of_tree), 0, S), "Y is the symmetric part of U")
    require(at_most(np.linalg.norm(A[:, :-1].T @ U, axis=1), lam1, S), "‖(AᵀU)_u‖ ≤ λ₁")
    require(at_most(abs(U.mean()), 0, S), "U sums to zero")
    require(at_most(U.diagonal(), 0, S), "U_jj ≤ 0")
    require_in_box(of_lasso, lam2, S)
    return gaussian_bound(S, certificate)


def clusterpath(S: np.ndarray, W: np.ndarray, lam: float, certificate) -> float:
    """The dual: maximise log det(S + Σ D_jkᵀ·u_jk) + p, over ‖u_jk‖ ≤ λ·p·κ·w_jk.

    D_jk·Θ is the vector whose norm is d_jk(Θ): row j less row k, with θ_jj − θ_kk at j and 0 at k.
    By Cauchy and Schwarz, ⟨u_jk, D_jk·Θ⟩ is then at most that pair's penalty. U has a row u_jk for
    each pair j < k that has a weight.
    """
    p = len(S)
    pairs = np.argwhere(np.triu(W, 1))
    U = certificate.parts[0]["U"]
    require(len(U) == len(pairs), "U has a row for each pair")
    kappa = 1 / (np.sqrt(p - 1) * np.triu(W, 1).sum())
    radii = lam * p * kappa * W[tuple(pairs.T)]
    require(at_most(np.linalg.norm(U, axis=1), radii, S), "‖u_jk‖ ≤ λ·p·κ·w_jk")
    Y = np.zeros((p, p))
    for (j, k), u in zip(pairs, U):
        others = ~np.isin(np.arange(p), [j, k])
        Y[j, others] += u[others]
        Y[k, others] -= u[others]
        Y[j, j] += u[j]
        Y[k, k] -= u[j]
    require(at_most(np.abs((Y + Y.T) / 2 - certificate.multipliers[0]), 0, S), "Y = Σ D_jkᵀ·u_jk")
    return gaussian_bound(S, certificate)


def hubs(S: np.ndarray, lam1: float, lam2: float, lam3: float, certificate, q: float = 2) -> float:
    """The dual: maximise log det(S + Y) + p, over Y as for a lasso at λ₁, with short columns.

    For Θ = Z + V + Vᵀ, we have ⟨Y, Θ⟩ = ⟨Y, Z⟩ + Σ_j ⟨2Y_j, V_j⟩. The entries of 2Y_j are paid for
    by λ₂ up to that size, and what exceeds it must have a dual norm of at most λ₃.
    """
    (Y,) = certificate.multipliers
    require_in_box(Y, lam1, S)
    excess = np.maximum(2 * np.abs(Y) - lam2, 0)
    dual_norm = {1: np.inf, 2: 2, np.inf: 1}[q]
    require(at_most(np.linalg.norm(excess, dual_norm, axis=0), lam3, S), "‖(2|Y_j| − λ₂)₊‖ ≤ λ₃")
    return gaussian_bound(S, certificate)
