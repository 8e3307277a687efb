"""The logistic pseudo-likelihood, for binary data.

Each variable is a logistic regression on the others, with its intercept on Θ's diagonal. This is
`cg.Ising`, divided by the number of rows.
"""

import cvxpy as cp
import numpy as np
import simulated

import convexgraph as cg


def logistic(theta, X):
    n, p = X.shape
    eta = X @ cp.multiply(1 - np.eye(p), theta) + np.ones((n, 1)) @ cp.diag(theta)[None, :]
    return cp.sum(cp.logistic(eta) - cp.multiply(X, eta)) / n


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    X = simulated.binary(graph, n, rng)
    loss = cg.CustomLoss(logistic, X, rows=True, likelihood=True, kind="interaction")
    return loss + cg.Lasso(lam), graph


def tuned(model):
    return cg.select(model, "structure")


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
