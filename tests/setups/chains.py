"""Data whose true graph is made of chains."""

import numpy as np

from benchmarks import graphs

TRUTH, ROWS = graphs.draw(graphs.chain, 12, 400, 0)


def chain(p, n, seed, strength=0.4):
    theta = np.eye(p) + strength * (np.eye(p, k=1) + np.eye(p, k=-1))
    return np.random.default_rng(seed).multivariate_normal(np.zeros(p), np.linalg.inv(theta), n)


def chains(n, p, seed, length=10):
    """Short chains in shuffled columns, and as many variables that are noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for j in range(p // 2):
        if j % length:
            X[:, j] = 0.8 * X[:, j - 1] + 0.6 * X[:, j]
    return X[:, rng.permutation(p)] * rng.uniform(0.8, 1.25, p)
