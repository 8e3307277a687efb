"""Rows from known graphs, for the gallery. A graph is a symmetric matrix of booleans."""

import numpy as np

SWEEPS = 60  # Of a Gibbs sampler, which runs one chain for each row.


def tree(p, rng):
    """Return a random tree, in which each variable is linked to one of the three before it."""
    graph = np.zeros((p, p), dtype=bool)
    for j in range(1, p):
        graph[j, rng.integers(max(j - 3, 0), j)] = True
    order = rng.permutation(p)
    return (graph | graph.T)[np.ix_(order, order)]


def precision(graph):
    """Return a precision matrix with this graph, and with partial correlations of about 0.3."""
    degrees = np.maximum(graph.sum(axis=0), 2)
    return np.eye(len(graph)) - 0.75 * graph / np.sqrt(np.outer(degrees, degrees))


def gaussian(theta, n, rng):
    return rng.multivariate_normal(np.zeros(len(theta)), np.linalg.inv(theta), n)


def heavy_tailed(graph, n, rng):
    """Return rows of a multivariate t distribution with four degrees of freedom."""
    return gaussian(precision(graph), n, rng) / np.sqrt(rng.chisquare(4, (n, 1)) / 4)


def gibbs(weights, n, draw):
    """Return rows in which column j is `draw(j, pull)`, given its pull from the other columns."""
    X = np.zeros((n, len(weights)))
    for _ in range(SWEEPS):
        for j in range(len(weights)):
            X[:, j] = draw(j, X @ weights[j])
    return X


def binary(graph, n, rng):
    intercepts = -0.6 * graph.sum(axis=0)
    return gibbs(1.2 * graph, n, lambda j, pull: rng.logistic(size=n) < pull + intercepts[j])


def counts(graph, n, rng):
    return gibbs(-0.2 * graph, n, lambda j, pull: rng.poisson(np.exp(1.5 + pull)))


def positive(graph, n, rng):
    """Return rows of a Gaussian that is truncated to values above zero."""
    from scipy.special import ndtr, ndtri

    def draw(j, mean):
        return mean - ndtri(rng.random(n) * ndtr(mean))

    return gibbs(np.eye(len(graph)) - precision(graph), n, draw)


def mixed(graph, continuous, levels, n, rng):
    """Return continuous columns, then an indicator for each level of each other node.

    With them comes each column's node. Linked categories tend to be at the same level, and a
    continuous variable rises with the level of a category that it is linked to.
    """
    p = len(graph)
    nodes = np.append(np.arange(continuous), np.repeat(np.arange(continuous, p), levels))
    level = np.append(np.zeros(continuous), np.tile(np.arange(levels), p - continuous))
    is_level = nodes >= continuous
    scores = np.where(is_level, 2 * (level / (levels - 1) - 0.5), 1.0)
    weights = (np.eye(p) - precision(graph))[np.ix_(nodes, nodes)] * np.outer(scores, scores)
    agreement = graph[np.ix_(nodes, nodes)] * np.equal.outer(level, level)
    weights = np.where(np.outer(is_level, is_level), agreement, weights)
    X = np.zeros((n, len(nodes)))
    for _ in range(SWEEPS):
        for node in range(p):
            pull = X @ weights[:, nodes == node]
            if node < continuous:
                X[:, nodes == node] = pull + rng.normal(size=pull.shape)
            else:
                X[:, nodes == node] = np.eye(levels)[(pull + rng.gumbel(size=pull.shape)).argmax(1)]
    return X, nodes


def report(selection, graph):
    """Print a tuned fit, and compare its edges with the graph."""
    found = np.triu(selection.fit.matrix != 0, 1)
    print(selection)
    true = (found & graph).sum()
    print(f"{true} of {np.triu(graph, 1).sum()} true edges, and {found.sum() - true} false")
