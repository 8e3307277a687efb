"""The tests of edges: their level, their coverage and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import convexgraph as cg
from benchmarks import graphs

from ..helpers import X, data
from .helpers import partial_correlations


def on_noise(n, p, seed):
    return cg.edge_tests(cg.Gaussian(np.random.default_rng([n, p, seed]).normal(size=(n, p))))


@pytest.mark.parametrize(
    ("n", "p"), [(5, 2), (5, 3), (5, 12), (6, 4), (9, 3), (9, 4), (10, 10), (12, 80), (20, 50)]
)
def test_noise_gives_a_discovery_in_at_most_one_table_of_twenty(n, p):
    tables = 200
    with_discovery = sum(on_noise(n, p, seed)["significant"].any() for seed in range(tables))
    assert with_discovery <= stats.binom.ppf(0.99, tables, 0.05)


@pytest.mark.parametrize(("n", "p"), [(5, 2), (9, 3), (16, 4), (100, 10)])
def test_least_squares_gives_the_exact_test_of_a_regression_coefficient(n, p):
    rng = np.random.default_rng(n)
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    design = np.column_stack([X[:, 1:], np.ones(n)])
    beta, squares, *_ = np.linalg.lstsq(design, X[:, 0])
    errors = np.sqrt(squares / (n - p) * np.linalg.inv(design.T @ design).diagonal())
    exact = 2 * stats.t.sf(np.abs(beta / errors), n - p)[:-1]
    np.testing.assert_allclose(cg.edge_tests(cg.Gaussian(X))["p_value"][: p - 1], exact, rtol=1e-5)


def test_a_pair_that_stands_alone_has_its_plain_correlation():
    R = np.eye(30)
    R[3, 7] = R[7, 3] = 0.8
    table = cg.edge_tests(cg.Gaussian(covariance=R, n_samples=20))
    np.testing.assert_allclose(table["partial_correlation"], R[np.triu_indices(30, 1)], atol=1e-12)


@pytest.mark.parametrize(("n", "p"), [(5, 2), (5, 20), (8, 8), (16, 4), (16, 5), (40, 60)])
def test_an_interval_excludes_zero_where_the_p_value_is_small(n, p):
    for seed in range(10):
        table = cg.edge_tests(cg.Gaussian(graphs.draw(graphs.chain, p, n, seed)[1]))
        assert (table["p_value"] < 0.05).equals((table["lower"] > 0) | (table["upper"] < 0))
        assert table["partial_correlation"].between(table["lower"], table["upper"]).all()


def test_a_pair_whose_regressions_use_up_the_rows_is_not_tested():
    table = on_noise(5, 12, 0)
    untested = table[table["p_value"] == 1]
    assert len(untested) > 0
    assert (untested[["lower", "partial_correlation", "upper"]] == [-1, 0, 1]).all(axis=None)


@pytest.mark.parametrize(("n", "p", "least_power"), [(100, 50, 0.85), (50, 60, 0.35)])
def test_a_chain_is_found_with_few_false_edges(n, p, least_power):
    power = []
    false_share = []
    for seed in range(20):
        theta, X = graphs.draw(graphs.chain, p, n, seed)
        is_edge = theta[np.triu_indices(p, 1)] != 0
        found = cg.edge_tests(cg.Gaussian(X))["significant"].to_numpy()
        power.append(found[is_edge].mean())
        false_share.append(found[~is_edge].sum() / max(found.sum(), 1))
    assert np.mean(power) >= least_power
    assert np.mean(false_share) <= 0.05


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
