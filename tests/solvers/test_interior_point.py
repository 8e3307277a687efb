"""The interior-point method, against plain cvxpy, on what first-order methods find hard."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_wine

import convexgraph as cg
from benchmarks import gallery
from benchmarks.soak import on_rows
from convexgraph.solvers.fast import program_system

from ..helpers import data

X = data(n=60).to_numpy()
BINARY = (X > 0) * 1.0


def entrywise(losses, name):
    return partial(on_rows._mean_of, losses[name], on_rows._with_intercepts)


LOSSES = {
    "quantile": (entrywise(on_rows.OF_MEASUREMENTS, "quantile"), X),
    "insensitive": (entrywise(on_rows.OF_MEASUREMENTS, "insensitive"), X),
    "Huber": (entrywise(on_rows.OF_MEASUREMENTS, "Huber"), X),
    "hinge": (entrywise(on_rows.OF_BINARY, "hinge"), BINARY),
    "squared hinge": (entrywise(on_rows.OF_BINARY, "squared hinge"), BINARY),
    "logistic": (entrywise(on_rows.OF_BINARY, "logistic"), BINARY),
    "slacks": (on_rows._with_slacks, X),
    "quotients": (on_rows._conditionals, X),
    "Dantzig": (on_rows._dantzig, X),
}


def edges(T):
    return cp.multiply(1 - np.eye(T.shape[0]), T)


def by_clarabel(written, T, penalty, more=()):
    cost, constraints = written if isinstance(written, tuple) else (written, [])
    return cp.Problem(cp.Minimize(cost + penalty), [*constraints, *more]).solve(cp.CLARABEL)


@pytest.mark.parametrize("few", [120, 0])  # With 0, conjugate gradients take some of the entries.
@pytest.mark.parametrize("name", LOSSES)
def test_it_finds_the_optimum_with_exact_zeros(monkeypatch, name, few):
    monkeypatch.setattr(program_system, "FEW", few)
    fn, rows = LOSSES[name]
    model = cg.CustomLoss(fn, rows, rows=True, level=0.3) + cg.Lasso(0.06)
    fit = model.solve("interior_point", tol=1e-8)
    T = cp.Variable((8, 8), symmetric=True)
    optimum = by_clarabel(fn(T, rows, 0.3), T, 0.06 * cp.sum(cp.abs(edges(T))))
    assert fit.certified and fit.converged and fit.objective == pytest.approx(optimum, abs=1e-6)
    is_zero = np.abs(edges(T).value) + np.eye(8) < 1e-9
    assert (fit.matrix + np.eye(8) == 0).any() and not fit.matrix[is_zero].any()


def test_it_takes_squares_differences_bounds_and_ties_together():
    fn, rows = LOSSES["quantile"]

    def fused(T):
        return cp.sum(cp.abs(T[0, 2:] - T[1, 2:]))

    def rules(T):
        return [T[2, 3] == T[4, 5], T <= 0.2, T[6, 7] == 0.1]

    terms = cg.Lasso(0.02) + cg.Ridge(0.1) + cg.Custom(0.1, fused) + cg.Constraint(rules)
    fit = (cg.CustomLoss(fn, rows, rows=True, level=0.3) + terms).solve()
    T = cp.Variable((8, 8), symmetric=True)
    penalty = 0.02 * cp.sum(cp.abs(edges(T))) + 0.1 * cp.sum_squares(edges(T)) + 0.1 * fused(T)
    assert fit.solver == "interior_point" and fit.certified
    assert fit.objective == pytest.approx(
        by_clarabel(fn(T, rows, 0.3), T, penalty, rules(T)), abs=1e-6
    )
    assert fit.matrix[2, 3] == fit.matrix[4, 5] and fit.matrix.max() <= 0.2


def test_clime_ends_at_the_vertex_that_the_simplex_method_finds():
    loss = cg.CustomLoss(gallery.module("clime").clime, load_wine().data, True, bound=0.15)
    fit, vertex = (loss.solve(solver) for solver in ("auto", "simplex"))
    assert fit.solver == "interior_point" and np.allclose(fit.matrix, vertex.matrix, atol=1e-7)
    assert np.array_equal(fit.matrix == 0, vertex.matrix == 0)


def test_it_rescues_a_smooth_loss_on_nearly_collinear_columns():
    rows = load_breast_cancer().data[:, [0, 1, 2, 3, 4, 20, 22, 23]]
    fit = (cg.CustomLoss(gallery.module("d_trace").d_trace, rows) + cg.Lasso(0.01)).solve()
    assert fit.certified and fit.converged
    # The optimality conditions, in the units of the variables.
    product = np.cov(rows.T, bias=True) @ fit.matrix
    gradient = (product + product.T) / 2 - np.eye(8) + 0.01 * np.sign(fit.matrix) * (1 - np.eye(8))
    scaled = gradient / np.sqrt(np.add.outer(rows.var(axis=0), rows.var(axis=0)))
    assert np.abs(scaled[fit.matrix != 0]).max() < 1e-3 * np.abs(fit.objective) ** 0.5
