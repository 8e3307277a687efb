"""Matrix products stay products, and mean the same as when they are written out."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from convexgraph.compiler import products

from ..helpers import data

RNG = np.random.default_rng(0)
A = RNG.normal(size=(12, 8))
B = RNG.normal(size=(8, 9))
PENALTIES = {
    "squares on both sides": lambda T: cp.sum_squares(A @ T @ B - 1),
    "from the right": lambda T: cp.sum(cp.huber((T - np.eye(8)) @ B)),
    "a loop": lambda T: sum(cp.norm(A @ T[:, j]) for j in range(8)),
    "vectors": lambda T: cp.abs(A[0] @ T @ B[:, 0]) + cp.sum(cp.abs(T[2] @ B)),
    "quadratic forms": lambda T: sum(cp.quad_form(T[:, j], A.T @ A) for j in range(8)),
    "only a linear cost": lambda T: cp.trace(B.T @ T @ B) + cp.sum(cp.abs(T)),
    "a variable": lambda T: cp.sum_squares(T - B @ (V := cp.Variable((9, 8)))) + cp.norm1(V),
    "a constraint": lambda T: (cp.sum(cp.abs(T)), [cp.abs(A[:3] @ T) <= 1]),
    "eigenvalues": lambda T: cp.normNuc(B.T @ T @ B),
}


@pytest.mark.parametrize("name", PENALTIES)
def test_a_kept_product_gives_the_same_fit_and_refit(monkeypatch, name):
    model = cg.Gaussian(data()) + cg.Lasso(0.1) + cg.Custom(0.02, PENALTIES[name])
    written_out = model.solve(tol=1e-9)
    monkeypatch.setattr(products, "FEWEST_TERMS", 1)
    monkeypatch.setattr(products, "LEAST_GROWTH", 0)
    kept = model.solve(tol=1e-9)
    assert kept.certified and not kept.notes
    assert kept.objective == pytest.approx(written_out.objective, abs=2e-8)
    assert kept.degrees_of_freedom == pytest.approx(written_out.degrees_of_freedom, abs=0.01)
    assert kept.refit().objective == pytest.approx(written_out.refit().objective, abs=1e-6)


def peak_bytes(model):
    model.solve()  # This compiles the kernels.
    tracemalloc.start()
    try:
        assert model.solve().certified
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_product_on_both_sides_never_becomes_a_kronecker_product():
    p = 70
    X = np.random.default_rng(0).normal(size=(500, p))
    roots = [np.linalg.cholesky(np.cov(half.T)) for half in np.split(X, 2)]

    def both_sides(theta, S):
        return cp.sum_squares(roots[0].T @ theta @ roots[1]) / 2 - cp.trace(S @ theta)

    assert peak_bytes(cg.CustomLoss(both_sides, X) + cg.Lasso(0.1)) < 8 * p**4 / 10


def test_a_loss_on_the_rows_holds_no_matrix_for_each_variable():
    n, p = 300, 200
    X = np.random.default_rng(0).normal(size=(n, p))

    def huber(theta, X):
        return cp.sum(cp.huber(X - X @ cp.multiply(1 - np.eye(p), theta))) / len(X)

    assert peak_bytes(cg.CustomLoss(huber, X, rows=True) + cg.Lasso(0.25)) < 8 * n * p * p / 2
