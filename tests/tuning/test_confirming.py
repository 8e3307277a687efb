"""What `"structure"` does after the path: single edges, weak edges, factors and classes."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from benchmarks import findings, graphs
from benchmarks.graphs import edges, f1
from reference import certificates

from ..helpers import solved

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "error::convexgraph.ConvergenceWarning"
)


def found(model, **options):
    return cg.select(model, "structure", **options).fit


@pytest.mark.parametrize("seed", range(3))
def test_many_rows_find_an_ill_conditioned_graph(seed):
    truth, X = graphs.draw(graphs.ill_conditioned, 20, 20_000, seed)
    fit = found(cg.Gaussian(X, True) + cg.Lasso())
    assert f1(edges(truth), edges(fit.matrix)) > 0.95 and fit.certified


def test_no_edge_is_added_where_the_model_forbids_it():
    truth, X = graphs.draw(graphs.chain, 10, 1000, 0)
    forbidden = sorted(edges(truth))[:2]
    fit = found(cg.Gaussian(X, True) + cg.Lasso() + cg.KnownZeros(forbidden), max_edges=9)
    assert not edges(fit.matrix) & set(forbidden) and len(fit.edges()) <= 9


def test_the_weak_edges_of_a_questionnaire_are_added_with_a_caveat(tmp_path):
    truth, X = graphs.draw(graphs.scales, 25, 100, 0)
    fit = found(cg.Gaussian(X, True) + cg.Lasso())
    assert f1(edges(truth), edges(fit.matrix)) > 0.75
    fit.save(tmp_path / "fit.npz")
    cg.export(cg.load(tmp_path / "fit.npz"), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("too weak to confirm") < page.index('id="network"')


def with_factors(p, n, rank, seed):
    truth, X = graphs.draw(graphs.chain, p, n, seed)
    rng = np.random.default_rng([seed, 1])
    return truth, X + rng.normal(size=(n, rank)) @ rng.normal(0, 0.7, (rank, p))


@pytest.mark.parametrize(("rank", "seed"), [(0, 0), (1, 1), (2, 2)])
def test_the_factors_and_the_edges_are_found(rank, seed):
    truth, X = with_factors(30, 500, rank, seed)
    fit = found(cg.Gaussian(X, True) + cg.Latent([0.05, 0.1], [0.2, 0.5]))
    assert np.linalg.matrix_rank(fit.parts["L"], 1e-8) == rank
    assert f1(edges(truth), edges(fit.parts["Z"])) > 0.9 and fit.certified and fit.converged


def test_the_refit_of_factors_is_the_optimum_that_it_certifies():
    X = with_factors(12, 2000, 1, 0)[1] * np.linspace(0.7, 1.5, 12)
    loss = cg.Gaussian(X)
    fit = found(loss + cg.Latent([0.05], [0.3]))
    values, vectors = np.linalg.eigh(fit.parts["L"])
    F = vectors[:, values > 1e-8]
    Z = cp.Variable((12, 12), symmetric=True)
    M = cp.Variable((F.shape[1], F.shape[1]), PSD=True)
    theta = Z - F @ M @ F.T
    objective = cp.trace(loss.covariance @ theta) - cp.log_det(theta)
    best = solved(cp.Problem(cp.Minimize(objective), [Z[fit.parts["Z"] == 0] == 0]))[0]
    assert fit.objective == pytest.approx(best, abs=1e-7) and 0 < fit.gap < 1e-7
    (Y,) = fit.certificate.multipliers
    assert np.abs(F.T @ Y @ F).max() < 1e-12 and not Y[fit.parts["Z"] != 0].any()
    assert certificates.gaussian_bound(loss.covariance, fit.certificate) == pytest.approx(best)


def test_the_loadings_are_the_correlations_with_the_factors(tmp_path):
    rng = np.random.default_rng(0)
    truth = np.kron(np.eye(2), np.ones((6, 1))) * np.repeat([0.8, 0.6], 6)[:, None]
    X = rng.normal(size=(4000, 2)) @ truth.T
    X += rng.normal(size=X.shape) * np.sqrt(1 - (truth**2).sum(axis=1))
    cg.export(found(cg.Gaussian(X, True) + cg.Latent([0.05], [0.2])), tmp_path)
    table = np.loadtxt(tmp_path / "loadings.csv", delimiter=",", skiprows=1)
    assert np.allclose(table[:, 1:], truth[table[:, 0].astype(int)], atol=0.05)


@pytest.mark.parametrize("joining", [cg.Fused, cg.Shared])
def test_a_joint_refit_is_pruned(joining):
    rng = np.random.default_rng(0)
    theta = graphs.chain(10, rng)
    tables = {0: theta, 1: theta.copy()}
    tables[1][3, 4] = tables[1][4, 3] = 0.0
    rows = {name: findings.normal(own, 1500, rng) for name, own in tables.items()}
    fit = found(cg.Gaussian(rows) + cg.Lasso([0.01, 0.03]) + joining([0.01, 0.05]))
    assert fit.certified and all(edges(fit[k].matrix) == edges(tables[k]) for k in tables)
    if joining is cg.Fused:
        assert fit.differences()[["source", "target"]].to_numpy().tolist() == [[3, 4]]
