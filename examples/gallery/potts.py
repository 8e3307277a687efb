"""The Potts model, for categories.

A node has an indicator column for each of its levels, and is a multinomial regression on the other
nodes. An edge is a whole block of Θ, which the group lasso keeps or removes as one.
"""

import cvxpy as cp
import numpy as np
import simulated

import convexgraph as cg


def potts_on(nodes):
    def potts(theta, X):
        n = len(X)
        between = cp.multiply(nodes[:, None] != nodes, theta)
        eta = X @ between + np.ones((n, 1)) @ cp.diag(theta)[None, :]
        normalisers = [cp.log_sum_exp(eta[:, nodes == node], axis=1) for node in np.unique(nodes)]
        return (cp.sum(cp.hstack(normalisers)) - cp.sum(cp.multiply(X, eta))) / n

    return potts


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p // 3 + 1, rng)
    X, nodes = simulated.mixed(graph, continuous=0, levels=3, n=n, rng=rng)
    loss = cg.CustomLoss(potts_on(nodes), X, rows=True, likelihood=True, kind="interaction")
    return loss + cg.GroupLasso(lam, groups=nodes), graph[np.ix_(nodes, nodes)]


def tuned(model):
    return cg.select(model, "bic", refit=True)


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
