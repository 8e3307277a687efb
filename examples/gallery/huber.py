"""Neighbourhood regressions under Huber's loss, for data with heavy tails.

Each variable is regressed on the others. A residual beyond `knee` counts by its size, and not by
its square. The knee is a strength of the loss, so it can be tuned too.
"""

import cvxpy as cp
import numpy as np
import simulated

import convexgraph as cg


def huber(theta, X, knee):
    residuals = X - X @ cp.multiply(1 - np.eye(X.shape[1]), theta)
    return cp.sum(cp.huber(residuals, knee)) / (2 * len(X))


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    X = simulated.heavy_tailed(graph, n, rng)
    loss = cg.CustomLoss(huber, X, standardize=True, rows=True, kind="interaction", knee=1.0)
    return loss + cg.Lasso(lam), graph


def tuned(model):
    return cg.select(model, "cv", refit=True)


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
