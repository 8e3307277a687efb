"""Score matching, for a Gaussian that is truncated to positive values.

The likelihood has no closed form, but this quadratic loss needs none.
"""

import cvxpy as cp
import numpy as np
import simulated

import convexgraph as cg


def score_matching(theta, X):
    scores = cp.multiply(X, X @ theta)
    linear = 2 * cp.sum(scores) + (X**2).sum(axis=0) @ cp.diag(theta)
    return (cp.sum_squares(scores) / 2 - linear) / len(X)


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    X = simulated.positive(graph, n, rng)
    return cg.CustomLoss(score_matching, X, rows=True) + cg.Lasso(lam), graph


def tuned(model):
    return cg.select(model, "cv", refit=True)


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
