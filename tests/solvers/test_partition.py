"""A problem that is solved in pieces has the solution that it has when it is solved whole."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from convexgraph.solvers import driver, partition

from ..helpers import problem_of


def blocks(count, seed=0):
    """Return independent chains of 30 variables, and 9 variables of noise, in shuffled columns."""
    design = cg.simulate.block_design("chain", [5] * 6)
    rng = np.random.default_rng(seed)
    chains = [design.sample(400, rng) for _ in range(count)]
    X = np.hstack([*chains, rng.normal(size=(400, 9))])
    return X[:, np.random.default_rng(0).permutation(X.shape[1])]


def assert_solved_as_whole(model, solver="auto"):
    problem = problem_of(model)
    assert len(partition._by_components(problem, solver).blocks) > 1
    fit = model.solve(solver, tol=1e-10)
    whole = driver.solve(problem_of(model), "auto", 1e-10)
    assert fit.certified and fit.converged and len(fit.edges()) > 0
    assert abs(fit.objective - whole.best.objective) <= fit.gap + whole.gap
    np.testing.assert_allclose(fit.matrix, whole.best.matrix, atol=1e-4)
    assert fit.history.iloc[-1].tolist() == pytest.approx([fit.iterations, fit.objective, fit.gap])
    return fit


@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius])
@pytest.mark.parametrize("solver", ["dual_gradient", "hub_admm", "admm"])
def test_hubs(loss, solver):
    fit = assert_solved_as_whole(loss(blocks(4), True) + cg.Hub(0.3, 0.44, 0.2), solver)
    Z, V = fit.parts["Z"], fit.parts["V"]
    np.testing.assert_allclose(Z + V + V.T, fit.matrix, atol=1e-12)


WEIGHTS = np.add.outer(*[np.linspace(0.5, 0.7, 219)] * 2)
LASSOS = {
    "plain": cg.Lasso(0.2),
    "diagonal": cg.Lasso(0.2, diagonal=True),
    "weighted": cg.Lasso(0.17, WEIGHTS, diagonal=True),
    "compiled": cg.Custom(0.2, lambda T: cp.sum(cp.abs(T))),
}


@pytest.mark.parametrize("name", LASSOS)
@pytest.mark.parametrize(
    ("loss", "solver"),
    [(cg.Gaussian, "auto"), (cg.Gaussian, "primal_glasso"), (cg.Frobenius, "auto")],
)
def test_lassos(loss, solver, name):
    fit = assert_solved_as_whole(loss(blocks(7), True) + LASSOS[name], solver)
    assert not fit.notes


@pytest.mark.parametrize("term", [cg.Fused(0.03), cg.Shared(0.05)], ids=repr)
def test_joined_classes(term):
    loss = cg.Gaussian({seed: blocks(4, seed) for seed in range(2)}, True)
    fit = assert_solved_as_whole(loss + cg.Lasso(0.2) + term)
    assert fit.refit().converged


def test_a_term_at_no_strength_keeps_its_parts():
    loss = cg.Gaussian(blocks(7), True)
    fit = assert_solved_as_whole(loss + cg.Lasso(0.2) + cg.Hub(0, 0, 0))
    np.testing.assert_array_equal(fit.parts["Z"], fit.matrix)


@pytest.mark.parametrize("count", [1, 7])
def test_separate_classes_are_each_their_own_fit(count):
    tables = {"a": blocks(count, 0), "b": blocks(count, 1)[:200]}
    fit = (cg.Gaussian(tables, True) + cg.Lasso(0.3)).solve(tol=1e-10)
    weights = {"a": 4 / 3, "b": 2 / 3}
    alone = {
        k: (cg.Gaussian(X, True) + cg.Lasso(0.3 / weights[k])).solve(tol=1e-10)
        for k, X in tables.items()
    }
    assert fit.objective == pytest.approx(sum(weights[k] * alone[k].objective for k in tables))
    refit = fit.refit()
    for name, own in alone.items():
        assert fit[name].objective == pytest.approx(own.objective)
        np.testing.assert_allclose(refit[name].matrix, own.refit().matrix, atol=1e-5)


def test_an_error_in_one_component_names_its_own_variables():
    X = blocks(7)
    X[:, 200] = X[:, 100]
    fit = (cg.Gaussian(X, True) + cg.Lasso(0.3)).solve()
    with pytest.raises(cg.NoMinimumError, match="(100, 200|200, 100)"):
        fit.refit()
