"""Each estimator of the gallery agrees with plain cvxpy, and finds a known graph when tuned."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from benchmarks import gallery

NAMES = sorted(file.stem for file in gallery.FOLDER.glob("*.py") if file.stem != "simulated")


@pytest.mark.parametrize("name", gallery.STRENGTHS)
def test_a_convex_one_is_certified_at_the_optimum_of_plain_cvxpy(name):
    model = gallery.example(name, p=8, n=120, seed=1)
    fit = model.solve(tol=1e-8)
    problem = gallery.plain(model)
    assert fit.certified and fit.converged and not fit.notes
    assert fit.objective == pytest.approx(problem.solve(cp.CLARABEL), abs=2e-6)
    assert len(fit.edges()) < 28


@pytest.mark.parametrize("name", ["scad", "scale_free"])
def test_one_that_is_not_convex_solves_its_own_last_problem_in_plain_cvxpy(name):
    model, _ = gallery.module(name).example(8, 120, lam=0.15)
    fit = model.solve()
    if name == "scad":
        weights = np.clip((3.7 - np.abs(fit.matrix) / 0.15) / 2.7, 0, 1)
    else:
        slopes = 0.5 / (0.5 + np.abs(fit.matrix - np.diag(fit.matrix.diagonal())).sum(axis=0))
        weights = (slopes[:, None] + slopes) / 2
    T = cp.Variable((8, 8), symmetric=True)
    penalty = 0.15 * cp.sum(cp.multiply(weights * (1 - np.eye(8)), cp.abs(T)))
    cost = cp.trace(model.loss.covariance @ T) - cp.log_det(T) + penalty
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    assert np.allclose(fit.matrix, T.value, atol=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_it_finds_a_known_graph_when_tuned(name, capsys):
    module = gallery.module(name)
    recovered = 0
    for seed in range(3):  # Cross-validation overfits on about one draw in eight.
        model, graph = module.example(p=8, seed=seed)
        selection = module.tuned(model)
        found = (selection.fit.matrix != 0) & ~np.eye(len(graph), dtype=bool)
        recovered += found[graph].all() and found[~graph].sum() < graph.sum() / 2
        if recovered == 2:
            break
    assert recovered == 2
    gallery.module("simulated").report(selection, graph)
    assert "true edges" in capsys.readouterr().out


def test_every_convex_one_is_in_the_benchmark():
    reweighted = {
        name
        for name in NAMES
        if any(isinstance(t, cg.Reweighted) for t in gallery.module(name).example(6, 50)[0].terms)
    }
    assert set(NAMES) - reweighted == set(gallery.STRENGTHS)
