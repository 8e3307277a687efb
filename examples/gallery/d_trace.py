"""The D-trace loss, ½ tr(ΘSΘ) − tr Θ.

Its minimum is at S⁻¹, as the Gaussian likelihood's is, but it needs no determinant.
"""

import cvxpy as cp
import numpy as np
import simulated
from scipy.linalg import sqrtm

import convexgraph as cg


def d_trace(theta, S):
    return cp.sum_squares(sqrtm(S) @ theta) / 2 - cp.trace(theta)


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    X = simulated.gaussian(simulated.precision(graph), n, rng)
    return cg.CustomLoss(d_trace, X, standardize=True) + cg.Lasso(lam), graph


def tuned(model):
    return cg.select(model, "structure")


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
