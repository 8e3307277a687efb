"""Sparse true graphs with shuffled columns, and how well an estimate finds them."""

import numpy as np

import convexgraph as cg


def chain(p, rng):
    return np.eye(p) + 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))


def band(p, rng):
    upper = 0.3 * np.eye(p, k=1) + 0.2 * np.eye(p, k=2)
    return np.eye(p) + upper + upper.T


def random(p, rng):
    """Two edges at a variable on average, of either sign, and a smallest eigenvalue of 0.2."""
    sizes = rng.uniform(0.3, 0.6, (p, p)) * rng.choice([-1, 1], (p, p))
    upper = np.triu(rng.random((p, p)) < 2 / p, 1) * sizes
    return upper + upper.T + (0.2 - np.linalg.eigvalsh(upper + upper.T)[0]) * np.eye(p)


def grid(p, rng):
    side = round(p**0.5)
    line = np.eye(side, k=1) + np.eye(side, k=-1)
    return np.eye(p) - 0.24 * (np.kron(line, np.eye(side)) + np.kron(np.eye(side), line))


def scales(p, rng):
    """A questionnaire of scales with five items, each of which measures one trait."""
    loadings = np.kron(np.eye(p // 5), np.ones((5, 1))) * rng.uniform(0.5, 0.8, (p, 1))
    covariance = loadings @ loadings.T
    np.fill_diagonal(covariance, 1.0)
    theta = np.linalg.inv(covariance)
    return np.where(covariance != 0, theta, 0.0)


def questionnaire(p, rng):
    """The partial correlations above 0.05 among the 25 items of the bfi questionnaire."""
    from .tables import named

    loss = cg.Gaussian(named("questionnaire").to_numpy(), standardize=True)
    weak = np.triu(np.abs(loss.solve().partial_correlation) < 0.05, 1)
    return (loss + cg.KnownZeros(np.argwhere(weak).tolist())).solve().matrix


def ill_conditioned(p, rng):
    """The graph of a directed model in which a quarter of the pairs have a strong effect."""
    root = np.eye(p) - np.triu(rng.random((p, p)) < 0.25, 1) * rng.uniform(0.3, 1, (p, p))
    return root @ root.T


def noise(p, rng):
    return np.eye(p)


def design(graph, p, rng):
    order = rng.permutation(p)
    theta = graph(p, rng)[np.ix_(order, order)]
    return cg.simulate.Design(theta, "precision", np.arange(p), np.zeros(0, dtype=int))


def draw(graph, p, n, seed):
    """Return the true precision matrix, and n rows."""
    rng = np.random.default_rng(seed)
    truth = design(graph, p, rng)
    return truth.matrix, truth.sample(n, rng)


def edges(matrix):
    return set(zip(*np.nonzero(np.triu(matrix, 1))))


def f1(truth, found):
    """Return the F1 of a set. Where the truth is empty, return how many were found instead."""
    truth, found = set(truth), set(found)
    return 2 * len(truth & found) / (len(truth) + len(found)) if truth else len(found)
