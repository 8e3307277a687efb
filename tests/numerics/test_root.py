"""The expansion of the matrix root."""

import numpy as np

from convexgraph.numerics.root import Root


def test_the_expanded_root_converges_to_the_exact_one():
    rng, root = np.random.default_rng(0), Root(40)
    M, step = (A + A.T for A in rng.normal(size=(2, 40, 40)))
    for k in range(40):
        theta = root(M + 0.6**k * step)
    assert np.abs(theta - np.linalg.inv(theta) - M).max() < 1e-7
