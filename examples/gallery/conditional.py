"""The conditional Gaussian model, here as a graphical vector autoregression.

The first half of the columns is today's values y, and the second is yesterday's x. Given x, y has
the precision Λ and the mean −Λ⁻¹Γx. Both matrices are blocks of Θ, whose block for x is not used.
"""

import cvxpy as cp
import numpy as np
import simulated
from scipy.linalg import sqrtm

import convexgraph as cg


def conditional(theta, S):
    q = len(S) // 2
    Lambda = theta[:q, :q]
    Gamma = theta[:q, q:]
    linear = cp.trace(S[:q, :q] @ Lambda) + 2 * cp.trace(Gamma @ S[q:, :q])
    explained = cp.matrix_frac(Gamma @ sqrtm(S[q:, q:]), Lambda)
    return (linear + explained - cp.log_det(Lambda)) / 2, [theta[q:, q:] == 0]


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    q = p // 2
    today = simulated.tree(q, rng)
    Lambda = simulated.precision(today)
    Gamma = -0.5 * np.linalg.eigvalsh(Lambda)[0] ** 0.5 * np.eye(q)[rng.permutation(q)]
    Gamma *= min(1, 0.9 / np.abs(np.linalg.eigvals(np.linalg.solve(Lambda, Gamma))).max())
    series = simulated.gaussian(Lambda, n + 1, rng)
    for t in range(n):
        series[t + 1] -= np.linalg.solve(Lambda, Gamma @ series[t])
    X = np.hstack([series[1:], series[:-1]])
    loss = cg.CustomLoss(conditional, X, standardize=True, likelihood=True, kind="interaction")
    return loss + cg.Lasso(lam), np.block([[today, Gamma != 0], [Gamma.T != 0, 0 * today]]) > 0


def tuned(model):
    return cg.select(model, "structure")


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
