"""The bootstrap, the tests of edges, and the table of nodes."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import convexgraph as cg
from benchmarks import graphs

from .helpers import LOSSES, PENALTIES, data, model

X = data()


def partial_correlations(theta):
    return -theta / np.sqrt(np.outer(theta.diagonal(), theta.diagonal()))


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


def test_edge_tests_cover_and_hold_the_false_discovery_rate():
    covered, false_shares, power = [], [], []
    for seed in range(20):
        theta, rows = graphs.draw(graphs.band, 60, 300, seed)
        table = cg.edge_tests(cg.Gaussian(rows))
        truth = partial_correlations(theta)[np.triu_indices(60, 1)]
        inside = (table["lower"] <= truth) & (truth <= table["upper"])
        covered.append((inside[truth == 0].mean(), inside[truth != 0].mean()))
        false_shares.append((truth[table["significant"]] == 0).mean())
        power.append(table["significant"][truth != 0].mean())
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.02)
    assert np.mean(false_shares) < 0.055 and np.mean(power) > 0.8


def test_with_many_rows_edge_tests_are_the_classical_ones():
    rows = data(n=400)
    table = cg.edge_tests(cg.Gaussian(rows), fdr=0.1)
    rho = partial_correlations(np.linalg.inv(rows.cov()))[np.triu_indices(8, 1)]
    np.testing.assert_allclose(table["partial_correlation"], rho, atol=1e-6)
    exact = 2 * stats.t.sf(np.abs(rho) * np.sqrt(392 / (1 - rho**2)), 392)
    np.testing.assert_allclose(table["p_value"], exact, atol=2e-3)
    assert table["significant"].equals(table["q_value"] <= 0.1)


def test_edge_tests_do_not_depend_on_the_order_the_units_or_the_form():
    rows = pd.DataFrame(graphs.draw(graphs.chain, 40, 30, 0)[1])
    table = cg.edge_tests(cg.Gaussian(rows))
    given = cg.edge_tests(cg.Gaussian(covariance=rows.cov(), n_samples=30))
    np.testing.assert_allclose(given["p_value"], table["p_value"], atol=1e-5)
    turned = cg.edge_tests(cg.Gaussian(rows.iloc[:, ::-1] * np.geomspace(1e-3, 1e3, 40)))
    np.testing.assert_allclose(
        turned.sort_values(["target", "source"])["upper"], table["upper"], atol=1e-5
    )
    assert (table["p_value"] < 0.05).equals((table["lower"] > 0) | (table["upper"] < 0))


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        (lambda: cg.Ising(X > 0), "not for the Ising loss"),
        (lambda: cg.Frobenius(X), "not for the Frobenius loss"),
        (lambda: cg.Gaussian(X, target="covariance"), "target='covariance'"),
        (lambda: cg.Gaussian(X, correlation="kendall"), "correlation='kendall'"),
        (lambda: cg.Gaussian(X.mask(X > 3), missing="pairwise"), "missing='drop' will do"),
        (lambda: cg.Gaussian(covariance=np.eye(3)), "needs n_samples"),
        (lambda: cg.Gaussian(X.assign(h=X["a"])), "predict 'a', 'h' exactly"),
    ],
)
def test_edge_tests_refuse_what_their_theory_does_not_cover(loss, words):
    with pytest.raises(ValueError, match=words):
        cg.edge_tests(loss())


def test_the_nodes_table():
    nodes = cg.Gaussian(X).solve().nodes()
    others = np.column_stack([np.ones(80), X.drop(columns="a")])
    residual = np.linalg.lstsq(others, X["a"])[1].item()
    assert nodes.loc["a", "predictability"] == pytest.approx(
        1 - residual / (80 * X["a"].var(ddof=0))
    )
    fit = (cg.Gaussian(data(n=500)) + cg.Lasso(0.1)).solve()
    nodes, graph = fit.nodes(), fit.to_networkx()
    assert list(nodes["community"]) == [0, 0, 0, 1, 1, 2, 2, 2]
    assert nodes["degree"].to_dict() == dict(graph.degree)
    signed = dict(graph.degree(weight="partial_correlation"))
    assert nodes["expected_influence"].to_dict() == pytest.approx(signed)
    assert list(nodes)[-2:] == ["predictability", "community"]
    hubs = model("ising", "hub").solve()
    assert (
        list(hubs.nodes().query("hub").index) == hubs.hubs and "predictability" not in hubs.nodes()
    )
    blocks = model("precision", "tree").solve()
    assert set(blocks.nodes()["cluster"]) == set(blocks.clusters)
    assert list((cg.Gaussian(X) + cg.Lasso(9)).solve().nodes()["community"]) == list(range(8))


@pytest.mark.filterwarnings("ignore:ISEE's thresholded")
def test_isee_finds_a_random_graph_in_any_order():
    theta, rows = graphs.draw(graphs.random, 100, 200, 0)
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(100)
        found = graphs.edges(cg.isee(rows[:, order]).matrix)
        assert graphs.f1(graphs.edges(theta[np.ix_(order, order)]), found) > 0.75
    np.testing.assert_allclose(cg.isee(X, 0, 0).matrix, np.linalg.inv(X.cov(ddof=0)), atol=1e-6)
