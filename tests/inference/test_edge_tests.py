"""The level of the tests of edges, on few rows and many."""

import numpy as np
import pytest
from scipy import stats

import convexgraph as cg
from benchmarks import graphs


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
