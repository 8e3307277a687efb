"""SCAD and the adaptive lasso.

Both shrink a large edge less than the lasso does. So the strength can be high enough to keep the
false edges out, and a criterion that scores the fit itself finds the graph.
"""

import numpy as np
import simulated

import convexgraph as cg


def penalised(X, lam, rule):
    """The rule is "scad" or "adaptive". "mcp" and "log" work too."""
    return cg.Gaussian(X, standardize=True) + cg.Reweighted(lam, rule)


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = simulated.tree(p, rng)
    X = simulated.gaussian(simulated.precision(graph), n, rng)
    return penalised(X, lam, "scad"), graph


def tuned(model):
    return cg.select(model, "ebic")


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
