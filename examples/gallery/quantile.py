"""Neighbourhood regressions for a quantile.

Each variable's quantile of order `tau` is linear in the others. The loss is not smooth.
"""

import cvxpy as cp
import numpy as np
import simulated

import convexgraph as cg


def quantile(theta, X, tau):
    n, p = X.shape
    intercepts = np.ones((n, 1)) @ cp.diag(theta)[None, :]
    residuals = X - X @ cp.multiply(1 - np.eye(p), theta) - intercepts
    return cp.sum(cp.maximum(tau * residuals, (tau - 1) * residuals)) / n


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    X = simulated.heavy_tailed(graph, n, rng)
    loss = cg.CustomLoss(quantile, X, standardize=True, rows=True, kind="interaction", tau=0.7)
    return loss + cg.Lasso(lam), graph


def tuned(model):
    return cg.select(model, "cv", refit=True)


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
