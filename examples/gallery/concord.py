"""CONCORD, a convex pseudo-likelihood.

It regresses each variable on the others, and does not require Θ to be positive definite.
"""

import cvxpy as cp
import numpy as np
import simulated
from scipy.linalg import sqrtm

import convexgraph as cg


def concord(theta, S):
    return cp.sum_squares(sqrtm(S) @ theta) / 2 - cp.sum(cp.log(cp.diag(theta)))


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    X = simulated.gaussian(simulated.precision(graph), n, rng)
    return cg.CustomLoss(concord, X, standardize=True) + cg.Lasso(lam), graph


def tuned(model):
    return cg.select(model, "structure")


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
