"""`NoMinimumError` is a claim: rounding and units must not cause it, and real causes must."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg

from ..plain import assert_proven, chain, draw, gaussian, minimum

P = 5
X = draw(chain(P), 60, 0)
S = np.cov(X.T, ddof=0)
NOISE = np.random.default_rng(0).normal(size=(P, P))
A = np.random.default_rng(1).normal(size=(2, P))

CONSTRAINTS = {
    "block": lambda T, K: [T[:3, :3] == K[:3, :3]],
    "both sides": lambda T, K: [T[:3, :3] >= K[:3, :3], T[:3, :3] <= K[:3, :3]],
    "entries": lambda T, K: [T[0, 2] == K[0, 2], T[2, 0] == K[2, 0], T[1, 1] == K[1, 1]],
    "projected": lambda T, K: [A @ T @ A.T == A @ K @ A.T],
    "masked": lambda T, K: [cp.multiply(chain(P) == 0, T) == K - chain(P) * K[0, 0]],
}


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_constant_that_is_symmetric_only_to_rounding(name, scale, solver):
    fn = CONSTRAINTS[name]
    known = (chain(P) + 1e-14 * NOISE) / scale**2
    fit = (cg.Gaussian(X * scale) + cg.Constraint(lambda T: fn(T, known))).solve(solver)
    best = minimum(P, lambda T: (gaussian(T, S), fn(T, chain(P))))
    assert_proven(fit, best + 2 * P * np.log(scale), 1e-5)


def test_such_a_constant_in_a_coupling():
    known = chain(3) + 1e-11 * NOISE[:3, :3]
    loss = cg.Gaussian(X, by=np.arange(60) % 2)
    fit = (loss + cg.Coupling(1, lambda Ts: (0, [T[:3, :3] == known for T in Ts]))).solve()
    assert fit.certified and fit.converged
    np.testing.assert_allclose(fit.matrix[:, :3, :3], [chain(3)] * 2, atol=1e-10)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize(
    "fn",
    [
        lambda T, u: [T[:3, :3] == (chain(3) + 1e-5 * NOISE[:3, :3]) * u],
        lambda T, u: [(np.eye(2) + 1e-3 * NOISE[:2, :2]) * u == A @ T @ A.T],
        lambda T, u: [cp.inv_pos(T[0, 0]) <= 1 / u, T[0, 0] <= 0.9 * u],
        lambda T, u: [cp.tr_inv(T) <= 1 / u, cp.trace(T) <= 20 * u],
        lambda T, u: [cp.diag(T) == u, T[0, 1] >= 1.01 * u],
    ],
)
def test_constraints_that_do_contradict_each_other(fn, scale):
    with pytest.raises(cg.NoMinimumError):
        (cg.Gaussian(X * scale) + cg.Constraint(lambda T: fn(T, scale**-2))).solve()


@pytest.mark.filterwarnings("ignore::convexgraph.ConvergenceWarning")
@pytest.mark.parametrize("lam", [1, 1e4, 1e8])
def test_a_root_never_falls_as_fast_as_the_loss_rises(lam):
    def fn(T):  # Only cvxpy takes a power cone.
        return -cp.sum(cp.sqrt(cp.diag(T))) + 1e-9 * cp.pnorm(T[0], 2.7, approx=False)

    fit = (cg.Gaussian(X) + cg.Custom(lam, fn)).solve(max_iter=3)
    assert not fit.certified


@pytest.mark.parametrize("scale", [1, 1e2, 1e4])
@pytest.mark.parametrize("inverse", [cp.tr_inv, lambda T: cp.sum(cp.inv_pos(cp.diag(T)))])
def test_a_bound_on_an_inverse_is_met_in_any_units(inverse, scale):
    S = np.cov(X * scale, rowvar=False)
    most = 0.5 * np.sum(1 / S.diagonal())
    fit = (cg.Frobenius(X * scale) + cg.Constraint(lambda T: [inverse(T) <= most])).solve()
    assert fit.certified and fit.converged and not fit.notes
    assert inverse(cp.Constant(fit.matrix)).value == pytest.approx(most, rel=1e-3)
