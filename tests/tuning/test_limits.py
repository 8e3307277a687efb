"""The limits on a choice."""

import numpy as np
import pytest

import convexgraph as cg

from .helpers import CHAIN

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "error::convexgraph.ConvergenceWarning"
)


@pytest.mark.parametrize("criterion", ["cv", "bic", "ebic", "stars", "structure"])
def test_automatic_ranges_keep_hubs_few(criterion):
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(500, 15)) + rng.normal(size=(500, 3)) @ rng.normal(size=(3, 15))
    for term in (cg.Hub(), cg.Hub(0.1), cg.Hub(None, 0.05, 0.3)):
        assert (
            len(cg.select(cg.Gaussian(dense, True) + term, criterion, subsamples=4).fit.hubs) <= 3
        )


@pytest.mark.parametrize("criterion", ["cv", "bic", "stars", "structure"])
def test_max_edges_and_max_hubs(criterion):
    count = len(cg.select(CHAIN + cg.Lasso(), criterion, max_edges=6).fit.edges())
    assert count <= 6 and (count >= 5 or criterion in ("bic", "stars"))  # These prefer none.
    assert cg.select(CHAIN + cg.Lasso(), criterion, max_edges=0).fit.edges().empty
    design = cg.simulate.hub_design("A", 20, 2, random_state=0)
    model = cg.Gaussian(design.sample(400, 0), True) + cg.Hub()
    for most in (0, 1):
        assert len(cg.select(model, criterion, max_hubs=most, subsamples=4).fit.hubs) <= most


def test_a_limit_that_no_candidate_meets_is_an_error():
    with pytest.raises(ValueError, match="at most 2 edges: the fewest is .* Raise max_edges"):
        cg.select(CHAIN + cg.Lasso([0.01, 0.1]), max_edges=2)
    with pytest.raises(ValueError, match="max_hubs must be at least 0"):
        cg.select(CHAIN + cg.Hub(), max_hubs=-1)
