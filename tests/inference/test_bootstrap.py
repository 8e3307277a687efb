"""The bootstrap."""

import cvxpy as cp
import numpy as np
import pytest
from matplotlib import pyplot

import convexgraph as cg
from benchmarks import graphs

from ..helpers import LOSSES, PENALTIES, X, data, model
from .helpers import partial_correlations


def test_unpenalised_intervals_are_fishers():
    rows = data(n=1500)
    table = cg.bootstrap(cg.Gaussian(rows), 600).edges
    rho = partial_correlations(np.linalg.inv(rows.cov()))[np.triu_indices(8, 1)]
    assert table[["source", "target"]].head(2).values.tolist() == [["a", "b"], ["a", "c"]]
    np.testing.assert_allclose(table["estimate"], rho, atol=1e-6)
    for end, sign in (("lower", -1), ("upper", 1)):
        fisher = np.tanh(np.arctanh(rho) + sign * 1.96 / np.sqrt(1491))
        np.testing.assert_allclose(table[end], fisher, atol=0.012)
    assert (table["frequency"] == 1).all()


def test_the_draws_do_not_depend_on_the_workers():
    written = model("precision", "hub")
    one, two = cg.bootstrap(written, 60), cg.bootstrap(written, 60, n_jobs=2)
    assert one.edges.equals(two.edges) and one.nodes.equals(two.nodes)
    assert not one.edges.equals(cg.bootstrap(written, 60, random_state=1).edges)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_any_model_can_be_bootstrapped(loss, penalty):
    result = cg.bootstrap(model(loss, penalty), 3)
    assert result.draws == 3 and (result.edges["lower"] <= result.edges["upper"]).all()
    assert np.count_nonzero(result.edges["estimate"]) == len(result.fit.edges())
    assert ("hub_frequency" in result.nodes) == penalty.startswith("hub")


def test_hubs_and_clusters_that_are_there_turn_up():
    design = cg.simulate.block_design("chain")
    selection = cg.select(cg.Gaussian(design.sample(600, 0)) + cg.Clusterpath(k=3), "structure")
    together = cg.bootstrap(selection, 30).together.to_numpy()
    same = design.labels[:, None] == design.labels
    assert together[same].mean() > 0.9 > 0.1 > together[~same].mean()
    design = cg.simulate.hub_design("A", 30, 1, random_state=0)
    selection = cg.select(cg.Gaussian(design.sample(600, 0), True) + cg.Hub(), "structure")
    nodes = cg.bootstrap(selection, 30).nodes
    assert list(nodes.index[nodes["hub_frequency"] > 0.5]) == list(design.hubs)


def test_a_selection_is_refitted_in_each_draw():
    truth, rows = graphs.draw(graphs.chain, 10, 500, 0)
    result = cg.bootstrap(cg.select(cg.Gaussian(rows) + cg.Lasso(), "structure"), 60)
    true = result.edges[truth[np.triu_indices(10, 1)] != 0]
    assert (true["frequency"] == 1).all() and (true["lower"] + true["upper"]).mean() < -0.75
    assert "9 of the fit's 9 edges" in repr(result) and len(result.plot().collections) == 2
    pyplot.close("all")


def test_custom_terms_gaps_and_ratings_can_be_bootstrapped():
    ratings = X.round().clip(-2, 2).mask(np.random.default_rng(0).random(X.shape) < 0.05)
    loss = cg.Gaussian(ratings, missing="pairwise", correlation="polychoric")
    custom = cg.Custom(0.2, lambda theta: 2 * cp.norm1(cp.upper_tri(theta)))
    ours, built_in = (cg.bootstrap(loss + term, 20).edges for term in (custom, cg.Lasso(0.2)))
    np.testing.assert_allclose(ours[["lower", "upper"]], built_in[["lower", "upper"]], atol=2e-3)


def test_draws_that_fail_are_counted_and_bad_input_is_refused():
    with pytest.warns(UserWarning, match=r"\d+ of 40 draws are left out.*no minimum"):
        assert 2 <= cg.bootstrap(cg.Gaussian(X[:14]), 40).draws < 40
    rare = (X > 0).assign(c=np.arange(80) == 5)
    assert cg.bootstrap(cg.Gaussian(rare) + cg.Lasso(0.1), 20).draws == 20
    with pytest.raises(ValueError, match="cg.select"):
        cg.bootstrap(cg.Gaussian(X) + cg.Lasso())
    with pytest.raises(ValueError, match="only a covariance matrix"):
        cg.bootstrap(cg.Gaussian(covariance=np.eye(2)) + cg.Lasso(1))
    with pytest.raises(TypeError, match="not a Fit"):
        cg.bootstrap(cg.Gaussian(X).solve())
