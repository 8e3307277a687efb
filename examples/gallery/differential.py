"""The difference Δ of two groups' precision matrices.

The loss is ½ tr(Δ S₁ Δ S₂) − tr Δ(S₁ − S₂). Only Δ need be sparse, and not either group's graph.
"""

import cvxpy as cp
import numpy as np
import simulated
from scipy.linalg import sqrtm

import convexgraph as cg


def differential(delta, X, group):
    first, second = (np.cov(X[group == k], rowvar=False) for k in (0, 1))
    square = cp.sum_squares(sqrtm(first) @ delta @ sqrtm(second))
    return square / 2 - cp.trace(delta @ (first - second))


def example(p=10, n=4000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    shared = 1.5 * np.eye(p) + 0.5 * np.ones((p, p)) / p
    changed = shared + 1.2 * (simulated.precision(graph) - np.eye(p))
    X = np.vstack([simulated.gaussian(theta, n // 2, rng) for theta in (shared, changed)])
    group = np.repeat([0, 1], n // 2)
    loss = cg.CustomLoss(differential, X, rows=True, per_row={"group": group}, kind="interaction")
    return loss + cg.Lasso(lam), graph


def tuned(model):
    return cg.select(model, "cv", refit=True)


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
