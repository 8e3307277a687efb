"""The route through cvxpy's conic solvers."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg

from ..helpers import X
from ..setups.expressions import HOLLOW, LOSS
from .helpers import two_sided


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


def test_an_empty_constraint_beside_a_term_that_only_cvxpy_reads():
    loss = cg.Ising(np.random.default_rng(0).random((40, 2)) < 0.5)
    soft = cg.Custom(1, lambda theta: cp.sum(cp.logistic(theta)))
    fit = (loss + cg.KnownZeros([]) + soft).solve()
    assert fit.objective == pytest.approx((loss + soft).solve().objective, abs=1e-4)


@pytest.mark.parametrize(("solver", "p"), [("clarabel", 51), ("scs", 201), ("cvxpy", 201)])
def test_a_conic_solver_refuses_a_large_problem(solver, p):
    written = cg.Gaussian(covariance=np.eye(p)) + cg.Lasso(0.1)
    assert solver not in written.solvers()
    with pytest.raises(ValueError, match="too large.*solver='auto'"):
        written.solve(solver)
