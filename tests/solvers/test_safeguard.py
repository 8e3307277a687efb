"""A fault in the compiler, made here on purpose, never reaches the user as an answer."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from convexgraph.compiler import compile as compiling
from convexgraph.compiler import plain
from convexgraph.compiler.atoms.euclidean import Euclidean
from convexgraph.solvers import driver, safeguard
from convexgraph.solvers.conic import solver as conic
from convexgraph.splits.composite.kinks import Kinks
from convexgraph.splits.restriction import Bounds

from ..plain import chain, draw, gaussian, l1, minimum, off, penalised

X = draw(chain(5), 100, 0)
LOSS = cg.Gaussian(X, standardize=True)
S = np.corrcoef(X.T)


@pytest.fixture(autouse=True)
def without_the_check_at_random_matrices(monkeypatch):
    monkeypatch.setattr(compiling, "check", lambda *args: None)


def scale_the_lasso(monkeypatch, factor):
    weights = plain._row_weights
    monkeypatch.setattr(plain, "_row_weights", lambda *args: factor * weights(*args))


def assert_rescued(fit, best):
    assert fit.converged and not fit.certified
    assert fit.objective == pytest.approx(best, abs=2e-5)
    assert any("solved as written" in note for note in fit.notes)


@pytest.mark.parametrize("factor", [0.5, 1.01])
def test_a_wrong_weight(factor, monkeypatch):
    scale_the_lasso(monkeypatch, factor)
    assert_rescued((LOSS + cg.Custom(0.1, l1)).solve(), penalised(S, lambda T: 0.1 * l1(T)))


def test_a_cost_that_is_lost(monkeypatch):
    monkeypatch.setattr(compiling, "plain_splits", lambda *args: ([], []))
    assert_rescued((LOSS + cg.Custom(0.1, l1)).solve(), penalised(S, lambda T: 0.1 * l1(T)))


def test_a_constraint_that_is_lost(monkeypatch):
    monkeypatch.setattr(plain, "_bounds", lambda *args: [])
    fit = (LOSS + cg.Constraint(lambda T: [off(T) >= -0.1])).solve()
    assert_rescued(fit, penalised(S, lambda T: (0, [off(T) >= -0.1])))


def test_a_wrong_bound(monkeypatch):
    monkeypatch.setattr(plain, "Bounds", lambda lower, upper: Bounds(2 * lower, upper))
    fit = (LOSS + cg.Constraint(lambda T: [off(T) >= -0.1])).solve()
    assert_rescued(fit, penalised(S, lambda T: (0, [off(T) >= -0.1])))


def test_each_fit_of_a_path(monkeypatch):
    scale_the_lasso(monkeypatch, 0.5)
    path = (LOSS + cg.Custom([0.05, 0.2], l1)).path()
    for lam, fit in zip(path.values, path):
        assert_rescued(fit, penalised(S, lambda T, lam=lam: lam * l1(T)))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_selected_fit(monkeypatch):
    scale_the_lasso(monkeypatch, 0.5)
    chosen = cg.select(LOSS + cg.Custom([0.05, 0.2], l1), folds=2, n_jobs=1)
    assert_rescued(chosen.fit, penalised(S, lambda T: chosen.params["Custom.lam"] * l1(T)))


def test_a_refit_that_loses_a_constraint(monkeypatch):
    def ball(T):
        return [cp.norm(T, "fro") <= 2.5]

    fit = (LOSS + cg.Lasso(0.2) + cg.Constraint(ball)).solve()
    zeros = fit.matrix == 0
    monkeypatch.setattr(Kinks, "constraints", lambda self: None)
    best = penalised(S, lambda T: (0, [T[zeros] == 0, *ball(T)]))
    assert_rescued(fit.refit(tol=1e-6), best)


def test_a_loss_and_a_coupling(monkeypatch):
    def near(T, S):
        return cp.norm(T - S, "fro") + cp.sum_squares(T)

    def apart(thetas):
        return cp.norm(thetas[0] - thetas[1], "fro")

    classes = cg.Gaussian(X, True, by=np.arange(100) % 2) + cg.Coupling(0.05, apart)
    right = classes.solve().objective
    values = Euclidean.values
    monkeypatch.setattr(Euclidean, "values", lambda self, z: values(self, z) + 0.1)
    assert_rescued(
        cg.CustomLoss(near, X, True).solve(max_iter=99), minimum(5, lambda T: near(T, S))
    )
    assert_rescued(classes.solve(max_iter=99), right)


def test_a_model_that_is_too_large_for_cvxpy_gets_an_error(monkeypatch):
    scale_the_lasso(monkeypatch, 0.5)
    monkeypatch.setattr(conic, "LIMITS", {"clarabel": (2, 2), "scs": (2, 2)})
    with pytest.raises(ValueError, match="fault in convexgraph's compiler.*too large"):
        (LOSS + cg.Custom(0.1, l1)).solve()


def test_a_built_in_term_is_not_evaluated_again(monkeypatch):
    monkeypatch.setattr(safeguard, "_compared", None)
    fit = (LOSS + cg.Hub(0.2, 0.1, 0.5)).solve()
    assert fit.certified and fit.objective > minimum(5, lambda T: gaussian(T, S))


@pytest.mark.filterwarnings("ignore::convexgraph.ConvergenceWarning")
def test_the_objective_has_every_term_after_a_conic_solver_breaks_down(monkeypatch):
    monkeypatch.setattr(driver, "_follow", lambda *args: None)

    def fn(T):
        return cp.sum(cp.logistic(T)) - 0.1 * cp.trace(T)

    rows = X * np.where(np.arange(100) < 50, 1, 2)[:, None]
    loss = cg.Gaussian(rows, by=np.arange(100) < 50)
    model = loss + cg.Fused(0.1) + cg.Custom(0.5, fn)
    fit = model.solve("clarabel")
    problem = model.to_cvxpy()
    for variable, matrix in zip(problem.variables(), fit.matrix):
        variable.value = matrix
    assert fit.objective == pytest.approx(problem.objective.value)
