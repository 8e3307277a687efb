"""Atoms that are not homogeneous of degree 1 work on data in any units."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from convexgraph.compiler.atoms.fractional_power import Decreasing

from ..plain import assert_proven, chain, draw, gaussian, minimum, penalised

P = 4
X = draw(chain(P), 60, 0) * [1, 2, 0.5, 1]
S = np.cov(X.T, ddof=0)
W = np.linspace(1, 2, P)

# Each function, and the power of t by which it grows when Θ becomes tΘ.
ATOMS = {
    "inv_pos": (lambda T: cp.sum(cp.inv_pos(cp.diag(T))), -1),
    "largest inv_pos": (lambda T: cp.max(cp.inv_pos(cp.diag(T))), -1),
    "sqrt": (lambda T: -cp.sum(cp.sqrt(cp.diag(T))), 0.5),
    "tr_inv": (cp.tr_inv, -1),
    "matrix_frac": (lambda T: cp.matrix_frac(W, T), -1),
    "geo_mean": (lambda T: -cp.geo_mean(cp.diag(T)), 1),
    "quad_over_lin": (lambda T: cp.quad_over_lin(T[0, 1:], T[0, 0]), 1),
    "inv_prod": (lambda T: cp.inv_prod(cp.diag(T)[:2]), -2),
}


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("name", ATOMS)
def test_a_change_of_units_only_shifts_the_optimum(name, solver):
    fn, degree = ATOMS[name]
    best = penalised(S, lambda T: 0.1 * fn(T))
    for scale in (1e-3, 1e3):
        model = cg.Gaussian(X * scale) + cg.Custom(0.1 * scale ** (2 * degree), fn)
        assert_proven(model.solve(solver), best + 2 * P * np.log(scale))


@pytest.mark.parametrize("name", ATOMS)
def test_a_bound_on_an_atom_in_other_units(name):
    fn, degree = ATOMS[name]
    free = fn(cp.Constant(np.linalg.inv(S))).value
    bound = free - 0.4 * abs(free)
    best = minimum(P, lambda T: (gaussian(T, S), [fn(T) <= bound]))
    for scale in (1e-3, 1e3):
        scaled = bound * scale ** (-2 * degree)
        model = cg.Gaussian(X * scale) + cg.Constraint(lambda T, b=scaled: [fn(T) <= b])
        assert_proven(model.solve(), best + 2 * P * np.log(scale), 1e-5)


@pytest.mark.filterwarnings("ignore::convexgraph.ConvergenceWarning")
@pytest.mark.parametrize("max_iter", [1, 5, None])
@pytest.mark.parametrize("scale", [1e-3, 30])
@pytest.mark.parametrize("name", ["inv_pos", "sqrt", "tr_inv", "matrix_frac"])
def test_the_objective_is_the_value_at_the_matrix(name, scale, max_iter):
    fn = ATOMS[name][0]
    fit = (cg.Gaussian(X * scale) + cg.Custom(0.1, fn)).solve(max_iter=max_iter)
    T = cp.Constant(fit.matrix)
    assert fit.objective == pytest.approx((gaussian(T, S * scale**2) + 0.1 * fn(T)).value, 1e-9)
    assert fit.converged or max_iter


@pytest.mark.parametrize("degree", [-3.0, -1.0, -0.2, 0.1, 0.5, 0.9])
def test_the_prox_of_a_power_below_one_meets_its_optimality_condition(degree):
    rng = np.random.default_rng(0)
    v = rng.normal(size=200) * 10.0 ** rng.integers(-3, 3, 200)
    step = 10.0 ** rng.integers(-2, 3, 200)
    weights = np.ones(200)
    atom = Decreasing(np.ones(200, dtype=int), degree)
    z = atom.prox(v, step, weights)
    slope = -abs(degree) * z ** (degree - 1)
    assert (np.abs(z - v + step * slope) <= 1e-11 * (np.abs(v) + z)).all()
    assert atom.conjugate(slope, weights) == pytest.approx(slope @ z - atom.values(z).sum())
