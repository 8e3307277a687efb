"""The Poisson graphical model, for counts.

Each variable is a Poisson regression on the others. These belong to one joint distribution only if
no interaction is positive.
"""

import cvxpy as cp
import numpy as np
import simulated

import convexgraph as cg


def poisson(theta, X):
    n, p = X.shape
    edges = cp.multiply(1 - np.eye(p), theta)
    eta = X @ edges + np.ones((n, 1)) @ cp.diag(theta)[None, :]
    return cp.sum(cp.exp(eta) - cp.multiply(X, eta)) / n, [edges <= 0]


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    X = simulated.counts(graph, n, rng)
    loss = cg.CustomLoss(poisson, X, rows=True, likelihood=True, kind="interaction")
    return loss + cg.Lasso(lam), graph


def tuned(model):
    return cg.select(model, "structure")


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
