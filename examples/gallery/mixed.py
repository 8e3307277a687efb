"""A graph among continuous variables and categories.

A category is a multinomial regression on the other nodes. A continuous variable is normal, with the
precision θ_jj and the mean η_j/θ_jj.
"""

import cvxpy as cp
import numpy as np
import simulated

import convexgraph as cg


def mixed_on(nodes):
    def mixed(theta, X):
        n, p = X.shape
        alpha = cp.Variable((1, p), name="intercepts")
        eta = X @ cp.multiply(nodes[:, None] != nodes, theta) + np.ones((n, 1)) @ alpha
        total = 0
        for node in np.unique(nodes):
            j, *others = own = np.flatnonzero(nodes == node)
            if others:
                total += cp.sum(cp.log_sum_exp(eta[:, own], axis=1))
                total -= cp.sum(cp.multiply(X[:, own], eta[:, own]))
            else:
                total += cp.quad_over_lin(theta[j, j] * X[:, j] - eta[:, j], theta[j, j]) / 2
                total -= n * cp.log(theta[j, j]) / 2
        return total / n

    return mixed


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    continuous = p // 2
    graph = simulated.tree(continuous + p // 6 + 1, rng)
    X, nodes = simulated.mixed(graph, continuous, levels=3, n=n, rng=rng)
    loss = cg.CustomLoss(mixed_on(nodes), X, rows=True, likelihood=True, kind="interaction")
    return loss + cg.GroupLasso(lam, groups=nodes), graph[np.ix_(nodes, nodes)]


def tuned(model):
    return cg.select(model, "bic", refit=True)


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
