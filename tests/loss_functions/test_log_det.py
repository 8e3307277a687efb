"""The Gaussian loss's quick bound for a large, sparse Θ, against the plain determinant."""

import numpy as np
import pytest

import convexgraph as cg
from convexgraph.loss_functions import log_det
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics.linalg import logdet

P = log_det.SPARSE_BOUND_FROM + 20


@pytest.mark.parametrize("error", [0.0, 1e-6, 1e-3, 1e-2, 1.0])
@pytest.mark.parametrize("orders", [0, 6])
def test_the_quick_bound_is_below_the_determinant_and_near_it(error, orders):
    rng = np.random.default_rng(orders)
    order = rng.permutation(P)
    units = np.outer(*[10 ** rng.uniform(-orders, orders, P)] * 2)
    chain = (np.eye(P) + 0.4 * (np.eye(P, k=1) + np.eye(P, k=-1)))[np.ix_(order, order)]
    noise = np.triu(rng.normal(size=(P, P)), 1) / P**0.5
    Y = 0.01 * (noise + noise.T) * units
    S = (np.linalg.inv(chain) - 0.01 * (1 + 10 * error) * (noise + noise.T)) * units
    S = (S + S.T) / 2
    theta = chain / units
    loss = LogDet(S)
    quick = loss.bound_from_value([(None, Y, 0.0)], theta, loss.value(theta))
    exact = np.linalg.slogdet((S + Y) / units)[1] + np.log(units.diagonal()).sum() + P
    if error == 1.0:
        assert quick is None
    else:
        assert exact - 1e-7 - 10 * error**3 < quick < exact


@pytest.mark.parametrize("sweeps", [1, 2, 3])
def test_the_gap_of_a_large_sparse_fit_is_true_however_early_it_stops(sweeps):
    X = np.random.default_rng(0).normal(size=(600, P))
    for j in range(1, P):
        X[:, j] += 0.6 * X[:, j - 1]
    model = cg.Gaussian(X, standardize=True) + cg.Lasso(0.2)
    with pytest.warns(cg.ConvergenceWarning):
        early = model.solve(max_iter=sweeps, tol=1e-14)
    best = model.solve(tol=1e-9)
    assert early.certified and early.objective - early.gap <= best.objective <= early.objective


def test_a_matrix_that_is_singular_to_rounding_has_no_determinant():
    for seed in range(20):
        factor = np.random.default_rng(seed).normal(size=(2, 1))
        assert logdet(factor @ factor.T) == -np.inf
