"""Penalties that users write: as cvxpy expressions, or with a prox."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from reference import clusterpath

from ..helpers import LOSSES, data, groups, loss_function_of, losses, model, solved, stopped
from ..setups.expressions import HOLLOW, LOSS, RAW_LOSS, W, l1, optimum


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


READABLE = {
    "lasso": lambda T: cp.sum(cp.abs(T - cp.diag(cp.diag(T)))),
    "weighted": lambda T: cp.sum(cp.multiply(W * HOLLOW, cp.abs(T))),
    "upper triangle": lambda T: 2 * cp.norm1(cp.upper_tri(T)),
    "banded": lambda T: sum(k * cp.norm(cp.diag(T, k), 1) for k in range(1, 8)) / 2,
    "fused": lambda T: cp.sum(cp.abs(cp.diff(T, axis=0))),
    "second differences": lambda T: cp.norm1(cp.diff(T, 2, axis=1)) / 4,
    "total variation": lambda T: cp.tv(T),
    "columns": lambda T: W[0] @ cp.norm(cp.multiply(HOLLOW, T), 2, axis=0),
    "rows": lambda T: cp.sum(cp.norm(T[:3], axis=1)) + cp.norm(T[4:, :4], "fro"),
    "ℓ₁ along an axis": lambda T: cp.sum(cp.multiply(W[1], cp.norm(T, 1, axis=1))),
    "mixed": lambda T: cp.mixed_norm(T[:4, 4:], 2, 1),
    "squares": lambda T: (
        cp.sum_squares(T - np.eye(8)) + cp.sum(cp.square(T[0])) + cp.norm(T[1]) ** 2
    ),
    "towards a target": lambda T: cp.norm(T - W, "fro") + cp.abs(T[0, 1] - 0.1),
    "stacked": lambda T: cp.sum(cp.hstack([cp.norm(T[0] - T[1]), 3 * cp.abs(T[2, 3] + T[4, 5])])),
    "indexed": lambda T: cp.sum(cp.abs(T)[:4, 4:]) + cp.mean(cp.abs(W @ T)),
    "broadcast": lambda T: cp.sum(cp.abs(T[0, 1]) + cp.abs(T[2])),
}


def plain(loss, lam, fn, constraints=lambda T: []):
    """The problem as a user would write it, without the compiler."""
    T = cp.Variable((8, 8), symmetric=True, name="Theta")
    value, domain = loss_function_of(loss).conic(T, np.ones((8, 8)))
    cost, own = written if isinstance(written := fn(T), tuple) else (written, [])
    return solved(cp.Problem(cp.Minimize(value + lam * cost), domain + own + constraints(T)))


@pytest.mark.parametrize("name", READABLE)
@pytest.mark.parametrize("loss", ["precision", "frobenius", "ising"])
def test_a_readable_penalty_is_solved_fast_and_certified(loss, name):
    term, unit = losses(data())[loss]
    written = term + cg.Custom(0.2 * unit, READABLE[name])
    optimum = plain(term, 0.2 * unit, READABLE[name])[0]
    assert written.solvers()[0] != "cvxpy"
    for solver in ("auto", "admm", "cvxpy"):
        fit = written.solve(solver)
        assert fit.certified and -1e-6 <= fit.objective - optimum <= fit.gap + 1e-6
    early = stopped(written, max_iter=2)
    assert -1e-6 <= early.objective - optimum <= early.gap + 1e-6


def test_a_custom_clusterpath_finds_the_same_clusters():
    weights = clusterpath.weights(RAW_LOSS.covariance, 2, 1)
    weights *= 8 / (np.sqrt(7) * np.triu(weights).sum())

    def fusion(T):
        pairs = np.argwhere(np.triu(weights))
        return sum(weights[j, k] * cp.norm(clusterpath.difference(T, j, k)) for j, k in pairs)

    fit, built_in = (
        (RAW_LOSS + cg.Custom(1.5, fusion)).solve(),
        model("precision", "clusterpath").solve(),
    )
    assert groups(fit) == groups(built_in) and len(fit.clusters) < 8
    assert fit.refit().objective == pytest.approx(built_in.refit().objective)


@pytest.mark.parametrize(
    "rule",
    [
        lambda T: [cp.multiply(HOLLOW, T) <= 0],
        lambda T: [T[j, k] >= -0.05 for j in range(8) for k in range(j)],
        lambda T: [cp.diag(T) == 1, T[0, 1] == 0.1],
        lambda T: [cp.abs(T[0, 1:]) <= 0.1, T[2, 3] == T[4, 5]],
    ],
)
@pytest.mark.parametrize("loss", LOSSES)
def test_entrywise_constraints_hold_exactly(loss, rule):
    term, unit = losses(data())[loss]
    fit = (term + cg.Constraint(rule) + cg.Lasso(0.02 * unit)).solve()
    optimum = plain(term, 0.02 * unit, READABLE["lasso"], rule)[0]
    assert fit.certified and -1e-6 <= fit.objective - optimum <= fit.gap + 1e-6
    for matrix in (fit.matrix, fit.refit(tol=1e-6).matrix):
        assert all(np.all(c.violation() == 0) for c in rule(cp.Constant(matrix)))


def latent(T):
    L = cp.Variable((8, 8), PSD=True, name="hidden")
    return cp.sum(cp.abs(cp.multiply(HOLLOW, T + L))) + 2 * cp.trace(L), [cp.trace(L) <= 100]


@pytest.mark.parametrize(
    ("fn", "why"),
    [
        (lambda T: cp.pnorm(T[0], 2.7, approx=False), "Pnorm, which needs a power cone"),
        (lambda T: latent(T)[0] - cp.geo_mean(cp.diag(T), approx=False), "GeoMean"),
        (lambda T: cp.sum(cp.abs(T + 1j * T[::-1])), "complex numbers (write"),
    ],
)
def test_what_needs_another_cone_goes_to_the_conic_solver(fn, why):
    written = RAW_LOSS + cg.Custom(0.2, fn) + cg.KnownZeros([("a", "h")])
    assert all(word in written.explain() for word in ("'cvxpy'", "Custom", why))
    fit = written.solve()
    optimum = plain(RAW_LOSS, 0.2, fn, lambda T: [T[0, 7] == 0])[0]
    assert fit.objective == pytest.approx(optimum, abs=1e-5) and fit.matrix[0, 7] == 0
    assert fit.converged and not fit.certified and "not certified" in repr(fit)
    assert cg.crosscheck(written).ok
    assert written.evaluate(fit.matrix, tol=1e-7).excess < 1e-5


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (cg.Custom(1, lambda T: cp.sum(cp.sqrt(cp.abs(T)))), r"Custom\(fn\) is not convex"),
        (cg.Custom(1, lambda T: cp.abs(T)), r"Custom\(fn\) is not scalar"),
        (cg.Custom(9, lambda T: -cp.trace(T)), r"Custom\(fn\) it is unbounded"),
        (cg.Custom(1, lambda T: "text"), "must return a cvxpy expression"),
        (cg.Constraint(lambda T: [cp.abs(T[0, 1]) >= 1]), r"Constraint\(fn\).*not convex"),
        (cg.Constraint(lambda T: [T[0, 1] >= 1, T[1, 0] <= 0]), "no symmetric matrix meets"),
        (cg.Constraint(lambda T: [cp.trace(T) <= -1]), r"Constraint\(fn\) it is infeasible"),
        (cg.Constraint(lambda T: [T[0, 0] <= -1]), "no matrix that meets the constraints"),
    ],
)
def test_a_bad_expression_is_named(term, message):
    with pytest.raises((ValueError, TypeError), match=message):
        (RAW_LOSS + term).solve()


@pytest.mark.parametrize(
    "fn", [READABLE["fused"], lambda T: cp.sum(cp.huber(cp.multiply(HOLLOW, T), 0.01))]
)
@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_a_custom_penalty_can_be_tuned_in_parallel(fn):
    path = (RAW_LOSS + cg.Custom(fn=fn)).path()
    sizes = [fn(cp.Constant(fit.matrix)).value for fit in (path[0], path[-1])]
    assert sizes[1] < 0.3 * sizes[0]
    written = RAW_LOSS + cg.Custom(path.values[::7], fn)
    serial, parallel = (cg.select(written, folds=2, n_jobs=jobs) for jobs in (1, 2))
    assert serial.scores.equals(parallel.scores)


def test_a_path_through_cvxpy_builds_its_problem_once():
    calls = []

    def counted(T):
        calls.append(T)
        return cp.sum(cp.logistic(T))

    path = (RAW_LOSS + cg.Custom([0.1, 0.2, 0.4, 0.8], counted)).path()
    assert len(calls) == 1
    assert path[1].objective == pytest.approx(
        (RAW_LOSS + cg.Custom(0.2, counted)).solve().objective
    )
