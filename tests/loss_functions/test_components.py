"""The components of a thresholded covariance."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from convexgraph.loss_functions import components

from ..setups.chains import chains


@pytest.mark.parametrize("seed", range(3))
def test_the_levels_find_the_components_of_the_thresholded_covariance(seed, monkeypatch):
    monkeypatch.setattr(components, "TILE", 64)
    X = chains(40, 300, seed) * 10.0 ** (6 * seed - 6)
    S, columns = np.cov(X.T, bias=True), (X - X.mean(axis=0)).T / np.sqrt(len(X))
    levels = components.ComponentLevels(columns, limit=100)
    assert levels.largest[-1] <= 100 and levels.too_low > 0
    for level in levels.levels[::5]:
        found = levels.labels(level)
        exact, lower = (connected_components(abs(S) > x)[1] for x in (level, 0.999 * level))
        assert len(set(zip(exact, found))) == len(set(exact))  # None is cut,
        assert len(set(zip(found, lower))) == len(set(found))  # and none is joined in vain.
