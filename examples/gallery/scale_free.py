"""A penalty for scale-free networks, λ Σ_j log(ε + Σ_{k≠j} |θ_jk|).

The logarithm makes an edge cheap at a variable that has many already. Its tangent at the previous
fit is a weighted lasso, which is all that `Reweighted` needs.
"""

import numpy as np
import simulated

import convexgraph as cg


def scale_free(previous, lam, epsilon=0.5):
    if previous is None:
        return cg.Lasso(lam)
    degrees = np.abs(previous.matrix).sum(axis=0) - previous.matrix.diagonal()
    slopes = epsilon / (epsilon + degrees)
    return cg.Lasso(lam, weights=np.add.outer(slopes, slopes) / 2)


def example(p=10, n=1000, lam=None, seed=0):
    """Return the model on simulated rows, and their true graph."""
    rng = np.random.default_rng(seed)
    graph = np.zeros((p, p), dtype=bool)
    for j in range(1, p):  # Each new variable prefers those that have many edges.
        degrees = graph[:j].sum(axis=1) + 0.5
        k = rng.choice(j, p=degrees / degrees.sum())
        graph[j, k] = graph[k, j] = True
    X = simulated.gaussian(simulated.precision(graph), n, rng)
    return cg.Gaussian(X, standardize=True) + cg.Reweighted(lam, scale_free), graph


def tuned(model):
    return cg.select(model, "structure")


if __name__ == "__main__":
    model, graph = example()
    simulated.report(tuned(model), graph)
