"""The papers' own algorithms."""

import numpy as np
import pytest

import convexgraph as cg
from convexgraph.numerics import linalg
from convexgraph.solvers.papers import cbcd

from ..helpers import groups, model, stopped


def test_only_the_primal_glasso_is_monotone():
    from sklearn.datasets import load_breast_cancer

    written = cg.Gaussian(load_breast_cancer().data[:8], True) + cg.Lasso(0.001)
    rise = {
        solver: stopped(written, solver, max_iter=20).history["objective"].diff().max()
        for solver in ("glasso", "primal_glasso")
    }
    assert rise["primal_glasso"] < 0 < rise["glasso"]


def test_la_admm_can_follow_the_papers_schedule():
    written = model("precision", "tree", "lasso")
    fit = stopped(written, "la_admm", tol=1e-16, schedule="paper")
    assert fit.iterations == 1000
    assert fit.objective == pytest.approx(written.solve().objective, abs=1e-4)


def test_cbcd_recovers_from_a_wrong_fusion():
    written = model("precision", "clusterpath")
    best = written.solve(tol=1e-10)
    one_cluster = (written.loss + cg.Clusterpath(1e3, k=2)).solve()
    fit = written.solve("cbcd", tol=1e-10, warm_start=one_cluster)
    assert fit.history["objective"].iloc[0] > best.objective + 0.1
    assert groups(fit) == groups(best) and len(best.clusters) > 1


def test_cbcds_derivatives_against_finite_differences():
    rng, labels, k = np.random.default_rng(0), np.array([0, 0, 0, 1, 2, 2, 3, 3]), 2
    sizes, R = np.bincount(labels) * 1.0, linalg.sym(0.1 * rng.normal(size=(4, 4)))
    X = np.column_stack([R, rng.uniform(1, 2, 4)])
    edges = np.array([0, 0, 1, 2]), np.array([1, 2, 2, 3]), rng.uniform(0.5, 1, 4)

    def objective(change):
        moved = X.copy()
        moved[k] += change
        moved[:, k] = moved[k, :4]
        theta = moved[labels][:, labels]
        np.fill_diagonal(theta, moved[labels, 4])
        leaders = np.unique(labels, return_index=True)[1]
        distances = np.sqrt(cbcd.squared_distances(theta))[leaders[edges[0]], leaders[edges[1]]]
        return edges[2] @ distances - np.linalg.slogdet(theta)[1]

    V, others = np.zeros((4, 4)), np.ix_([0, 1, 3], [0, 1, 3])
    V[others] = np.linalg.inv((R + np.diag((X[:, 4] - R.diagonal()) / sizes))[others])
    g, H, _, _ = cbcd.derivatives(X, V, sizes, np.zeros(5), k, *edges)
    steps = 1e-4 * np.eye(5)
    slopes = [(objective(a) - objective(-a)) / 2e-4 for a in steps]
    bends = [
        [
            (objective(a + b) - objective(a - b) - objective(b - a) + objective(-a - b)) / 4e-8
            for b in steps
        ]
        for a in steps
    ]
    np.testing.assert_allclose(g, slopes, atol=1e-5)
    np.testing.assert_allclose(H, bends, atol=1e-4)
