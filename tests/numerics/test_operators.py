"""Operators and their least squares, against the Kronecker products that they stand for."""

import numpy as np
import pytest
from scipy import sparse

from convexgraph.numerics import normal_equations
from convexgraph.numerics.normal_equations import NormalEquations
from convexgraph.numerics.operators import Operator, Product, entrywise, written_out

N = 30
P = 5


def one_sided(rng, own=0):
    """Return the rows XΘ + diag Θ + slacks, as an operator and as a dense matrix."""
    X = rng.normal(size=(N, P)) + 1
    width = P * P + own
    product = Product(
        X, True, sparse.eye_array(P * P, width, format="csr"), slice(width, width + N * P)
    )
    direct = np.hstack([np.tile(np.eye(P * P)[:: P + 1], (N, 1)), np.eye(N * P, own)])
    outer = sparse.csr_array(np.hstack([direct, np.eye(N * P)]))
    dense = direct + np.hstack([np.kron(X, np.eye(P)), np.zeros((N * P, own))])
    return Operator(outer, [product], width), dense


def two_sided(rng):
    """Return the rows AΘB."""
    A = rng.normal(size=(7, P))
    B = rng.normal(size=(P, 6))
    first = Product(A, True, sparse.eye_array(25, format="csr"), slice(25, 60))
    second = Product(B, False, sparse.eye_array(35, 60, k=25, format="csr"), slice(60, 102))
    return Operator(sparse.eye_array(42, 102, k=60, format="csr"), [first, second], 25), np.kron(
        A, B.T
    )


MAPS = {"one-sided": one_sided, "two-sided": two_sided, "slacks": lambda rng: one_sided(rng, N * P)}


@pytest.mark.parametrize("name", MAPS)
def test_an_operator_is_its_matrix(name):
    rng = np.random.default_rng(0)
    L, dense = MAPS[name](rng)
    x = rng.normal(size=L.shape[1])
    u = rng.normal(size=L.shape[0])
    rows = rng.random(L.shape[0]) < 0.3
    assert np.allclose(L @ x, dense @ x) and np.allclose(L.T @ u, dense.T @ u)
    assert np.allclose(written_out(L[rows]).toarray(), dense[rows])
    assert (entrywise(L, np.abs) @ np.abs(x) >= np.abs(dense) @ np.abs(x) - 1e-12).all()
    labels = L.components()
    assert not (dense.T @ dense)[labels[:, None] != labels].any()
    assert len(set(labels)) == (1 if name == "two-sided" else P)


@pytest.mark.parametrize("largest", [320, 3])
@pytest.mark.parametrize("name", MAPS)
def test_the_normal_equations_are_solved_by_blocks_or_without(monkeypatch, name, largest):
    monkeypatch.setattr(normal_equations, "MOST_NUMBERS", largest * 25)
    rng = np.random.default_rng(1)
    L, dense = MAPS[name](rng)
    weights = 10 ** rng.uniform(-1, 1, L.shape[0])
    own = 10 ** rng.uniform(-1, 1, L.shape[1])
    r = rng.normal(size=L.shape[1])
    solve = NormalEquations(L, entrywise(L, np.square), P * P).factored("test", own, weights)
    wanted = np.linalg.solve(np.diag(own) + dense.T @ (weights[:, None] * dense), r)
    assert np.allclose(solve(r), wanted, atol=1e-4 if largest == 3 else 1e-8)
