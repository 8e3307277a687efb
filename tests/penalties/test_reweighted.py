"""A reweighted fit is a stationary point, which the optimality conditions show."""

import numpy as np
import pytest

import convexgraph as cg
from benchmarks import gallery

from ..helpers import data

simulated = gallery.module("simulated")
LOSS = cg.Gaussian(data(n=200), standardize=True)
OFF = ~np.eye(8, dtype=bool)
LAM = 0.08

SLOPES = {
    "mcp": lambda t: np.maximum(LAM - t / 3, 0),
    "scad": lambda t: np.where(t <= LAM, LAM, np.maximum(3.7 * LAM - t, 0) / 2.7),
    "log": lambda t: LAM / (1 + t / 0.1),
}


def violation(gradient, theta, slopes):
    """Return the most by which 0 is missed by the gradient plus the penalty's subgradients."""
    slopes = slopes * ~np.eye(len(theta), dtype=bool)
    at_edges = np.abs(gradient + np.copysign(slopes, theta))
    return np.where(theta != 0, at_edges, np.abs(gradient) - slopes).max()


@pytest.mark.parametrize("rule", SLOPES)
def test_the_fit_is_stationary_and_has_the_true_objective(rule):
    fit = (LOSS + cg.Reweighted(LAM, rule)).solve()
    theta = fit.matrix
    assert fit.converged and not fit.certified and "stationary point" in str(fit)
    assert (
        violation(LOSS.covariance - np.linalg.inv(theta), theta, SLOPES[rule](np.abs(theta))) < 1e-4
    )
    steps = (np.arange(20_000) + 0.5) / 20_000
    penalty = sum(t * SLOPES[rule](t * steps).mean() for t in np.abs(theta[OFF]))
    loss = np.vdot(LOSS.covariance, theta) - np.linalg.slogdet(theta)[1]
    assert fit.objective == pytest.approx(loss + penalty, abs=1e-7)
    assert (np.diff(fit.history["objective"]) < 1e-5).all()


def test_the_adaptive_lasso_is_weighted_once_by_the_lasso():
    first = (LOSS + cg.Lasso(0.05)).solve(tol=1e-11)
    with np.errstate(divide="ignore"):
        second = (LOSS + cg.Lasso(0.05, weights=np.abs(first.matrix) ** -0.5)).solve(tol=1e-11)
    fit = (LOSS + cg.Reweighted(0.05, "adaptive", gamma=0.5)).solve()
    assert np.allclose(fit.matrix, second.matrix, atol=1e-3) and not fit.certified


def test_a_rule_of_the_users_own_gives_what_the_built_in_one_does():
    calls = []

    def mcp(previous, lam):
        calls.append(previous)
        if previous is None:
            return cg.Lasso(lam)
        return cg.Lasso(1, weights=np.maximum(lam - np.abs(previous.matrix) / 3, 0))

    fit = (LOSS + cg.Reweighted(LAM, mcp)).solve()
    assert calls[0] is None and isinstance(calls[1], cg.Fit) and not fit.certified
    assert np.allclose(fit.matrix, (LOSS + cg.Reweighted(LAM)).solve().matrix, atol=1e-4)


def test_it_adds_to_other_terms_and_to_other_losses():
    fit = (cg.Frobenius(data(n=200), True) + cg.Reweighted(LAM, "scad") + cg.Ridge(0.1)).solve()
    gradient = fit.matrix - LOSS.covariance + 0.2 * fit.matrix * OFF
    assert violation(gradient, fit.matrix, SLOPES["scad"](np.abs(fit.matrix))) < 1e-4

    loss = cg.CustomLoss(gallery.module("d_trace").d_trace, data(n=200), True)
    theta = (loss + cg.Reweighted(LAM)).solve().matrix
    gradient = (LOSS.covariance @ theta + theta @ LOSS.covariance) / 2 - np.eye(8)
    assert violation(gradient, theta, SLOPES["mcp"](np.abs(theta))) < 1e-4


def test_each_class_gets_the_weights_of_its_own_fit():
    tables = {"one": data(1, 150), "two": data(2, 150)}
    joint = (cg.Gaussian(tables, True) + cg.Reweighted(LAM)).solve()
    alone = [(cg.Gaussian(table, True) + cg.Reweighted(LAM)).solve() for table in tables.values()]
    assert np.allclose(joint.matrix, [fit.matrix for fit in alone], atol=1e-3)
    assert joint.objective == pytest.approx(sum(fit.objective for fit in alone), abs=1e-6)
    assert not joint["one"].certified
    fused = (cg.Gaussian(tables, True) + cg.Reweighted(LAM) + cg.Fused(1.0)).solve()
    assert fused.converged and np.array_equal(fused.matrix[0][OFF], fused.matrix[1][OFF])


def test_a_fit_on_a_path_is_the_fit_at_that_value_and_is_saved_as_it_is(tmp_path):
    path = (LOSS + cg.Reweighted(rule="scad")).path()
    alone = (LOSS + cg.Reweighted(path.values[15], "scad")).solve()
    assert np.allclose(path[15].matrix, alone.matrix, atol=1e-3) and len(path[-1].edges()) == 0
    alone.save(tmp_path / "fit.npz")
    assert str(cg.load(tmp_path / "fit.npz")) == str(alone)
    cg.export(alone, tmp_path / "out")
    assert "not convex" in (tmp_path / "out/report.html").read_text("utf-8")
    assert cg.crosscheck(LOSS + cg.Reweighted(LAM), ["glasso", "admm"]).ok


def f1(fit, graph):
    found = (fit.matrix != 0) & ~np.eye(len(graph), dtype=bool)
    return 2 * (found & graph).sum() / (found.sum() + graph.sum())


@pytest.mark.parametrize("seed", range(3))
def test_scad_by_ebic_finds_a_sparse_graph_better_than_the_lasso(seed):
    rng = np.random.default_rng(seed)
    graph = simulated.tree(40, rng)
    loss = cg.Gaussian(simulated.gaussian(simulated.precision(graph), 2000, rng), standardize=True)
    scad, lasso = (
        cg.select(loss + term, "ebic").fit for term in (cg.Reweighted(rule="scad"), cg.Lasso())
    )
    assert f1(scad, graph) >= 0.95 and f1(scad, graph) > f1(lasso, graph)


@pytest.mark.filterwarnings("ignore:The best")
def test_gamma_is_tuned_too():
    selection = cg.select(LOSS + cg.Reweighted(gamma=[2, 5]), "bic")
    assert set(selection.params) == {"Reweighted.lam", "Reweighted.gamma"}


def test_a_rule_that_cycles_does_not_converge(monkeypatch):
    def flips(previous, lam):
        return cg.Lasso(lam if previous is None or len(previous.edges()) == 0 else 10)

    monkeypatch.setattr("convexgraph.results.series.MOST_FITS", 20)
    with pytest.warns(cg.ConvergenceWarning, match="still changes"):
        assert not (LOSS + cg.Reweighted(LAM, flips)).solve().converged


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: cg.Reweighted(0.1, "lasso"), "'mcp'"),
        (lambda: cg.Reweighted(0.1, "scad", 1), "above 1"),
        (lambda: cg.Reweighted(0.1, print, 3), "built-in rules"),
        (lambda: (LOSS + cg.Reweighted(0.1, lambda fit, lam: fit.matrix)).solve(), "gets None"),
        (lambda: (LOSS + cg.Reweighted(0.1, lambda fit, lam: lam)).solve(), "a convex penalty"),
        (lambda: (LOSS + cg.Reweighted(0.1)).to_cvxpy(), "not convex"),
        (lambda: (LOSS + cg.Reweighted(0.1)).evaluate(np.eye(8)), "not convex"),
    ],
)
def test_what_cannot_work_is_refused(action, message):
    with pytest.raises((TypeError, ValueError), match=message):
        action()
