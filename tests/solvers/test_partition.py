"""Screening a problem into components."""

import numpy as np
import pytest

import convexgraph as cg
from convexgraph.solvers.fast import screening

from ..helpers import problem_of


@pytest.mark.parametrize(
    ("loss", "solver"),
    [(cg.Gaussian, name) for name in ("glasso", "primal_glasso", "dual_gradient", "hub_admm")]
    + [(cg.Frobenius, name) for name in ("dual_gradient", "hub_admm")],
)
def test_screening_into_components_changes_nothing(loss, solver):
    design = cg.simulate.block_design("chain", [5] * 6)
    X = np.hstack(
        [design.sample(400, seed) for seed in range(4)]
        + [np.random.default_rng(9).normal(size=(400, 9))]
    )
    penalty = cg.Lasso(0.22) if "glasso" in solver else cg.Hub(0.3, 0.44, 0.2)
    written = loss(X, standardize=True) + penalty
    assert len(screening.batches(problem_of(written))) > 1
    fit = written.solve(solver, tol=1e-11)
    assert len(fit.edges()) > 0
    np.testing.assert_allclose(fit.matrix, written.solve("admm", tol=1e-11).matrix, atol=1e-4)
