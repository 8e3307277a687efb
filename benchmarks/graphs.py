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


def noise(p, rng):
    return np.eye(p)


def draw(graph, p, n, seed):
    """Return the true precision matrix, and n rows."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(p)
    theta = graph(p, rng)[np.ix_(order, order)]
    design = cg.simulate.Design(theta, "precision", np.arange(p), np.zeros(0, dtype=int))
    return theta, design.sample(n, rng)


def edges(matrix):
    return set(zip(*np.nonzero(np.triu(matrix, 1))))


def f1(truth, found):
    """Return the F1 of a set. Where the truth is empty, return how many were found instead."""
    truth, found = set(truth), set(found)
    return 2 * len(truth & found) / (len(truth) + len(found)) if truth else len(found)
