"""Infinite weights in a penalty."""

import numpy as np
import pytest

import convexgraph as cg

from ..helpers import X
from ..setups.expressions import LOSS

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of the grid")


@pytest.mark.parametrize("lam", [0, 0.01])
def test_infinite_weights_are_known_zeros(lam):
    earlier = (LOSS + cg.Lasso(0.1)).solve().matrix
    with np.errstate(divide="ignore"):
        adaptive = cg.Lasso(lam, 1 / abs(earlier))
    finite = cg.Lasso(lam, 1 / np.where(earlier == 0, 1, abs(earlier)))
    expected = (
        LOSS + finite + cg.KnownZeros(np.array(X.columns)[np.argwhere(earlier == 0)])
    ).solve()
    assert (LOSS + adaptive).solve().objective == pytest.approx(expected.objective)
    assert cg.crosscheck(LOSS + adaptive).ok
    assert not cg.select(LOSS + cg.Lasso(None, adaptive.weights)).fit.matrix[earlier == 0].any()


def test_an_infinite_weight_joins_a_clusterpaths_pair():
    weights = np.ones((8, 8))
    weights[0, 7] = weights[7, 0] = np.inf
    fit = (LOSS + cg.Clusterpath(1e-3, weights=weights)).solve()
    assert ["a", "h"] in fit.clusters.values() and len(fit.clusters) == 7
    weights[7, 0] = 1
    with pytest.raises(ValueError, match="not symmetric"):
        cg.Clusterpath(1, weights=weights)
