"""Inputs on which a certificate, or a verdict that there is no minimum, could be false."""

from fractions import Fraction
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from benchmarks.soak.penalties import Attractive, Quadratic
from convexgraph.compiler import compile as compiler
from convexgraph.compiler import plain
from convexgraph.splits.absolute_values import AbsoluteValues

from .helpers import LOSSES, data, losses, solved, stopped

X = data()
LOSS, HOLLOW = cg.Gaussian(X, standardize=True), 1 - np.eye(8)
W = np.random.default_rng(0).random((8, 8))
INDEFINITE = cg.Gaussian(covariance=[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


def l1(T):
    return cp.sum(cp.abs(cp.multiply(1 - np.eye(T.shape[0]), T)))


def two_sided(T):
    hollow = cp.multiply(1 - np.eye(T.shape[0]), T)
    return cp.sum(cp.pos(hollow) + cp.neg(hollow))


def optimum(S, fn):
    T = cp.Variable(S.shape, symmetric=True)
    cost, constraints = written if isinstance(written := fn(T), tuple) else (written, [])
    problem = cp.Problem(cp.Minimize(cp.trace(S @ T) - cp.log_det(T) + cost), constraints)
    solved(problem)
    return problem.solution.opt_val  # Not `value`, which has the wrong shape for upper_tri.


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize(("n", "p", "solver"), [(4, 7, "auto"), (6, 12, "glasso"), (5, 9, "admm")])
def test_a_clique_with_too_few_rows_has_no_minimum(n, p, solver, seed):
    rows = np.random.default_rng(seed).normal(size=(n, p))

    def zeros(size):
        return cg.KnownZeros([(j, k) for j, k in combinations(range(p), 2) if k >= size])

    with pytest.raises(cg.NoMinimumError, match="S is singular"):
        (cg.Gaussian(rows) + zeros(n)).solve(solver)
    assert (cg.Gaussian(rows) + zeros(n - 2)).solve(solver).certified


@pytest.mark.parametrize("orders", [6, 10, 11.5])
@pytest.mark.parametrize("seed", range(10))
def test_the_bound_clears_its_rounding_in_exact_arithmetic(seed, orders):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(5, 5)))[0]
    loss = cg.Gaussian(covariance=basis * np.logspace(0, -orders, 5) @ basis.T)
    A = np.array([[Fraction(x) for x in row] for row in loss.covariance])
    for j in range(4):
        A[j + 1 :] -= np.outer(A[j + 1 :, j] / A[j, j], A[j])
    exact = 5 + sum(np.log(float(pivot)) for pivot in A.diagonal())
    fit = stopped(loss, tol=1e-12, max_iter=60)
    assert fit.certified and fit.gap > 0 and fit.objective - fit.gap <= exact


@pytest.mark.parametrize("loss", LOSSES)
def test_a_gap_is_never_below_its_rounding(loss):
    fit = stopped(losses(X)[loss][0] + cg.Lasso(1e6), tol=1e-30, max_iter=50)
    assert 0 < fit.gap < 1e-11 * abs(fit.objective) and not fit.converged


TRIANGLES = {
    "compiled": lambda T: cp.sum(cp.multiply(cp.upper_tri(W), cp.abs(cp.upper_tri(T)))),
    "inside": lambda T: cp.norm1(cp.multiply(cp.upper_tri(W), cp.upper_tri(T - W))),
    "logistic": lambda T: cp.sum(cp.multiply(cp.upper_tri(W), cp.logistic(cp.upper_tri(T)))),
    "complex": lambda T: cp.sum(cp.abs(T[0, 1:] + 1j * T[1, 1:])),
    "cumsum": lambda T: cp.sum(cp.abs(cp.cumsum(T, axis=0))),
}


@pytest.mark.parametrize("name", TRIANGLES)
def test_an_expression_means_what_plain_cvxpy_solves(name):
    model = LOSS + cg.Custom(0.1, TRIANGLES[name])
    expected = optimum(LOSS.covariance, lambda T: 0.1 * TRIANGLES[name](T))
    for solver in ("auto", "clarabel", "scs"):
        assert model.solve(solver).objective == pytest.approx(expected, abs=1e-5)
    assert solved(model.to_cvxpy())[0] == pytest.approx(expected, abs=1e-6)


def test_a_stacked_diagonal_which_crashes_plain_cvxpy():
    fit = (LOSS + cg.Custom(0.1, lambda T: cp.log_sum_exp(cp.vstack([cp.diag(T), T[0]])))).solve()
    expected = optimum(
        LOSS.covariance, lambda T: 0.1 * cp.log_sum_exp(cp.hstack([cp.diag(T), T[0]]))
    )
    assert fit.objective == pytest.approx(expected, abs=1e-5)


def test_check_penalty_reads_a_triangle_rightly():
    class Weighted(cg.Penalty):
        def cvxpy(self, theta):
            return TRIANGLES["compiled"](theta)

        def prox(self, matrix, step):
            radius = step * (np.triu(W, 1) + np.triu(W, 1).T) / 2
            return matrix - np.clip(matrix, -radius, radius)

    assert cg.check_penalty(Weighted(), p=8, trials=1)


def test_a_compiled_form_that_differs_is_not_used(monkeypatch):
    doubled = lambda weights, diagonal: AbsoluteValues(2 * weights, diagonal)  # noqa: E731
    monkeypatch.setattr(plain, "AbsoluteValues", doubled)
    model = LOSS + cg.Custom(0.1, l1)
    assert "at a random matrix" in model.explain() and model.solvers()[0] == "cvxpy"
    right = (LOSS + cg.Lasso(0.1)).solve().objective
    assert model.solve().objective == pytest.approx(right, abs=1e-5)

    monkeypatch.setattr(compiler, "check", lambda *_: None)  # Then the reference catches it.
    with pytest.warns(cg.ConvergenceWarning, match="as written"):
        assert model.solve("clarabel").objective == pytest.approx(right, abs=1e-5)
    assert solved(model.to_cvxpy())[0] == pytest.approx(right, abs=1e-5)
    assert not cg.crosscheck(model).ok


@pytest.mark.parametrize("shift", [-0.05, 0.05])
def test_compiled_constraints_that_differ_are_not_used(monkeypatch, shift):
    bounds = plain.Bounds
    monkeypatch.setattr(plain, "Bounds", lambda low, high: bounds(low, high + shift))
    model = LOSS + cg.Constraint(lambda T: [cp.upper_tri(T) <= -0.01])
    assert "a compiled form that" in model.explain()


@pytest.mark.parametrize("atom", [cp.abs, lambda x: cp.logistic(9 * x)])
def test_each_solve_sees_the_function_as_it_is_now(atom):
    level, weights = cp.Parameter(nonneg=True, value=1.0), HOLLOW.copy()

    def penalty(T):
        return level * cp.sum(cp.multiply(weights, atom(T))), [cp.diag(T) <= 2 * level]

    model = LOSS + cg.Custom(0.1, penalty)
    first = model.solve()
    level.value, weights[:4] = 0.3, 0
    expected = optimum(LOSS.covariance, lambda T: (0.1 * penalty(T)[0], penalty(T)[1]))
    assert model.solve().objective == pytest.approx(expected, abs=1e-5)
    assert first.refit(tol=1e-6).matrix.diagonal().max() > 1  # A fit keeps its own constraints.
    chosen = cg.select(LOSS + cg.Custom([0.1], penalty), folds=2).model
    level.value = 0.2
    assert chosen.solve().matrix.diagonal().max() == pytest.approx(0.4, abs=1e-5)


@pytest.mark.parametrize("max_iter", [1, 2, 5, None])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_penalty_that_can_be_negative(loss, max_iter):
    term, unit = losses(X)[loss]
    model = term + cg.Lasso(0.1 * unit) + Quadratic(100, W + W.T, 1.0)
    fit = stopped(model, max_iter=max_iter)
    assert fit.objective - fit.gap <= solved(model.to_cvxpy())[0] + 1e-6
    assert fit.converged or max_iter


@pytest.mark.parametrize("variance", [1e-12, 1, 1e12])
def test_a_prox_step_that_is_lost_in_rounding_proves_nothing(variance):
    model = cg.Gaussian(X * variance**0.5) + Quadratic(9 * variance, np.eye(8), 0.0)
    with pytest.raises(cg.NoMinimumError, match="Quadratic it is unbounded"):
        model.solve(max_iter=1)


def test_a_bound_above_the_objective_voids_the_certificate(monkeypatch):
    dual = AbsoluteValues.dual
    monkeypatch.setattr(AbsoluteValues, "dual", lambda *args: (dual(*args)[0], -1.0))
    with pytest.warns(cg.ConvergenceWarning, match="certificate is void"):
        fit = (LOSS + cg.Lasso(0.1)).solve("glasso")
    assert fit.gap == np.inf and not fit.certified and not fit.converged and "void" in repr(fit)


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda T: cp.sum(cp.abs(cp.multiply(np.where(W > 0.5, np.inf, 1), T))), "infinite"),
        (lambda T: cp.norm(T - np.nan), "NaN"),
        (lambda T: cp.Parameter(nonneg=True) * l1(T), "without a value"),
        (lambda T: l1(T) + cp.Variable(boolean=True), "integer"),
        (lambda T: 1j * T[0, 0], "complex"),
        (lambda T: cp.norm1(np.diag(T)), "cp.diag"),
        (lambda T: cp.sum(np.abs(T)), "cp.abs"),
        (lambda T: cp.norm1(T - np.ones(3)), "is 8×8"),
        (lambda T: cp.abs(T[9, 0]), "is 8×8"),
        (lambda T: cp.abs(T["a", "b"]), "positions, not names"),
        (lambda T: l1(T) - 20 * cp.trace(T), "unbounded"),
        (lambda T: 20 * cp.lambda_max(-T) * 8, "unbounded"),
    ],
)
def test_a_slip_names_the_term(fn, message):
    with pytest.raises(ValueError, match=rf"Custom\(fn\).*{message}"):
        (LOSS + cg.Custom(0.1, fn)).solve()


@pytest.mark.parametrize("fn", [l1, lambda T: cp.sum(cp.logistic(T))])
def test_a_bound_at_infinity_is_no_bound(fn):
    upper = np.where(W + W.T > 1, np.inf, 0.9)
    fit = (LOSS + cg.Custom(0.1, lambda T: (fn(T), [upper >= T]))).solve()
    expected = optimum(LOSS.covariance, lambda T: (0.1 * fn(T), [np.minimum(upper, 99) >= T]))
    assert fit.objective == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("rule", [lambda T: [cp.trace(T) <= 30], lambda T: [cp.diag(T) <= 100]])
def test_a_constraint_can_bound_an_indefinite_problem(rule):
    fit = (INDEFINITE + cg.Constraint(rule)).solve()
    assert fit.objective == pytest.approx(optimum(INDEFINITE.covariance, lambda T: (0, rule(T))))


@pytest.mark.parametrize(
    ("spread", "term"),
    [
        (1e5, cg.Lasso(0.1, weights=HOLLOW)),
        (1e7, cg.Ridge(0.1)),
        (1e6, cg.Custom(0.1, l1)),
        (1e6, cg.Custom(0.1, two_sided)),
        (1e6, cg.GroupLasso(0.1, np.arange(8) % 2)),
    ],
    ids=str,
)
def test_a_weak_penalty_on_a_singular_covariance_is_no_lack_of_a_minimum(spread, term):
    fit = stopped(cg.Gaussian(spread * X[:5]) + term, max_iter=300)
    assert np.isfinite(fit.matrix).all()


@pytest.mark.parametrize("variance", [1e-12, 1e-5, 1e9])
def test_the_conic_route_is_right_at_every_scale(variance):
    loss = cg.Gaussian(X * variance**0.5)
    fit = (loss + cg.Custom(0.1 * variance, two_sided)).solve("cvxpy")
    right = (loss + cg.Lasso(0.1 * variance)).solve(tol=1e-10)
    assert fit.objective == pytest.approx(right.objective, abs=1e-5)


@pytest.mark.parametrize("strength", [1e6, 1e14])
def test_a_huge_strength_with_tiny_weights_on_the_conic_route(strength):
    rule = cg.Constraint(lambda T: [cp.log_sum_exp(cp.diag(T)) <= 3])
    fit = (LOSS + cg.Lasso(strength, 0.1 / strength * HOLLOW) + rule).solve()
    assert fit.objective == pytest.approx((LOSS + cg.Lasso(0.1) + rule).solve().objective, abs=1e-5)


@pytest.mark.parametrize(
    "fn",
    [
        lambda T: cp.logistic(T[0, 1]),
        lambda T: cp.norm1(cp.diff(T[0], 2)),
        lambda T: cp.huber(T[0, 1]),
    ],
)
def test_a_custom_term_that_leaves_a_singular_direction_free(fn):
    with pytest.raises(cg.NoMinimumError, match=r"S is singular.*Custom\(fn\)"):
        (cg.Gaussian(X[:4]) + cg.Custom(1, fn)).solve()


@pytest.mark.parametrize(
    "rule",
    [
        lambda T: [T @ np.ones(8) == 0],
        lambda T: [T[2, 2] == 0],
        lambda T: [T[0, 0] == T[0, 1], T[0, 1] == T[1, 1]],
        lambda T: [cp.diag(T) == 1, T[0, 1] >= 1],
    ],
)
@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius])
def test_constraints_that_no_positive_definite_matrix_meets(loss, rule):
    with pytest.raises(cg.NoMinimumError, match=r"Constraint\(fn\).*positive definite"):
        (loss(X) + cg.Constraint(rule)).solve(max_iter=200)


def test_stopping_before_any_feasible_matrix_is_no_lack_of_a_minimum():
    model = LOSS + cg.Constraint(
        lambda T: [cp.diag(T) == 1, cp.upper_tri(T) >= 0.9, T[0, 1] == 0.99]
    )
    with pytest.warns(cg.ConvergenceWarning):
        assert not model.solve("admm", max_iter=1).converged


@pytest.mark.parametrize(
    "term",
    [
        cg.Custom(0.1, lambda T: (l1(T), [cp.trace(T) == 15])),
        cg.Custom(0.1, lambda T: l1(T) + cp.transforms.indicator([cp.trace(T) == 15])),
        cg.Constraint(lambda T: [cp.trace(T) == 15]),
    ],
)
def test_a_refit_keeps_the_constraints(term, tmp_path):
    fit = (LOSS + term).solve()
    assert fit.refit(tol=1e-6).matrix.trace() == pytest.approx(15)
    fit.save(tmp_path / "fit.npz")
    assert cg.load(tmp_path / "fit.npz").refit(tol=1e-6).matrix.trace() == pytest.approx(15)


def test_a_loaded_fit_refuses_a_refit_that_would_drop_a_constraint(tmp_path):
    (LOSS + cg.Constraint(lambda T: [cp.norm(T, "fro") <= 3])).solve().save(tmp_path / "fit.npz")
    with pytest.raises(ValueError, match="constraints are code"):
        cg.load(tmp_path / "fit.npz").refit()


def test_a_penalty_keeps_its_constraints_in_a_refit_and_at_no_strength():
    loss = cg.Gaussian(X * [1, -1, 1, 1, -1, 1, 1, 1])
    for fit in ((loss + Attractive(0)).solve(), (loss + Attractive(0.01)).solve().refit(tol=1e-6)):
        assert (fit.matrix * HOLLOW).max() <= 1e-7
