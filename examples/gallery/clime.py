"""CLIME: the sparsest Θ for which SΘ is near the identity.

CLIME is usually solved for each column, and then made symmetric. Here Θ is symmetric throughout.
The model has no penalty, and the bound is the strength to tune.
"""

import cvxpy as cp
import numpy as np
import simulated

import convexgraph as cg


def clime(theta, S, bound):
    return cp.sum(cp.abs(theta)), [cp.abs(S @ theta - np.eye(len(S))) <= bound]


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    X = simulated.gaussian(simulated.precision(graph), n, rng)
    return cg.Model(cg.CustomLoss(clime, X, standardize=True, bound=lam)), graph


def tuned(model):
    return cg.select(model, "structure")


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
