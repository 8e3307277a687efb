"""The atoms of the exponential family, and the other smooth atoms."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from convexgraph.compiler.atoms.entropy import NegativeEntropy, RelativeEntropy
from convexgraph.compiler.atoms.exponential import Exponential, LogSumExp, Softplus
from convexgraph.compiler.atoms.fractional_power import Decreasing
from convexgraph.compiler.atoms.huber import Huber
from convexgraph.compiler.atoms.logarithm import NegativeLog, NegativeLogDeterminant
from convexgraph.compiler.atoms.power import PositiveSquare, Power
from convexgraph.compiler.atoms.quotient import MatrixFraction, Quotient

from ..helpers import data

SINGLES = np.ones(12, dtype=int)
ATOMS = {
    "exp": Exponential(SINGLES),
    "logistic": Softplus(SINGLES),
    "log_sum_exp": LogSumExp(np.array([2, 3, 7])),
    "entr": NegativeEntropy(SINGLES),
    "rel_entr": RelativeEntropy(np.full(6, 2)),
    "quad_over_lin": Quotient(np.array([2, 3, 7])),
    "matrix_frac": MatrixFraction(8, 2),
    "log": NegativeLog(SINGLES),
    "log_det": NegativeLogDeterminant((3, 3)),
    "sqrt": Decreasing(SINGLES, 0.5),
    "cube": Power(SINGLES, 3.0),
    "huber": Huber(SINGLES, 1.0),
    "squared hinge": PositiveSquare(SINGLES),
}


def inside(name, rng):
    """Return a point in the atom's domain."""
    z = rng.uniform(0.3, 2, ATOMS[name].size)
    if name == "matrix_frac":
        z[8:] = [2, 0.5, 0.5, 3]
    if name == "log_det":
        z = np.array([3, 1, 0, 1, 2, 0.5, 0, 0.5, 2])
    return z


@pytest.mark.parametrize("name", ATOMS)
def test_the_derivatives_are_the_limits_of_differences(name):
    atom = ATOMS[name]
    rng = np.random.default_rng(0)
    z = inside(name, rng)
    step = 1e-6 * rng.normal(size=len(z))
    slope = (atom.values(z + step).sum() - atom.values(z - step).sum()) / 2
    assert atom.gradient(z) @ step == pytest.approx(slope, rel=1e-6)
    hessian = atom.hessian(z)
    bend = atom.curvature(z) * step if hessian is None else hessian(step)
    assert np.allclose(bend, (atom.gradient(z + step) - atom.gradient(z - step)) / 2, atol=1e-12)
    values, gradient = atom.evaluated(z)
    assert np.allclose(values, atom.values(z)) and np.allclose(gradient(), atom.gradient(z))


@pytest.mark.parametrize("orders", [0, 3])
@pytest.mark.parametrize("name", ATOMS)
def test_the_prox_and_the_conjugate_meet_fenchels_equation(name, orders):
    """z is the prox at v exactly if u = (v − z)/step has φ(z) + φ*(u) = ⟨u, z⟩."""
    atom = ATOMS[name]
    for seed in range(10):
        rng = np.random.default_rng(seed)
        v = 3 * rng.normal(size=atom.size)
        count = atom.size if atom.entrywise_steps else 1
        step = np.broadcast_to(10 ** rng.uniform(-orders, orders, count), atom.size).copy()
        weights = rng.uniform(0.2, 3, len(atom.lengths))
        if (
            name == "matrix_frac"
        ):  # Keep its minimum off the singular matrices, where it has no value.
            v[8:] = [3, 1, 1, 4]
        z = atom.prox(v, step, weights)
        u = (v - z) / step
        feasible = atom.clip(u, step, weights)
        scale = np.abs(u) @ np.abs(z) + 1
        assert np.allclose(feasible, u, rtol=1e-6, atol=1e-9)
        total = weights @ atom.values(z) + atom.conjugate(feasible, weights)
        assert total == pytest.approx(feasible @ z, abs=1e-8 * scale)


def edges(T):
    return cp.multiply(1 - np.eye(T.shape[0]), T)


PENALTIES = {
    "exp": lambda T: cp.sum(cp.exp(3 * edges(T))),
    "logistic": lambda T: cp.sum(cp.logistic(5 * edges(T))),
    "log_sum_exp": lambda T: cp.sum(cp.log_sum_exp(4 * cp.abs(edges(T)), axis=0)),
    "entr": lambda T: -cp.sum(cp.entr(cp.diag(T))),
    "rel_entr": lambda T: cp.sum(cp.rel_entr(cp.diag(T)[1:], cp.diag(T)[:-1])),
    "kl_div": lambda T: cp.sum(cp.kl_div(np.arange(8), cp.diag(T))),
    "quad_over_lin": lambda T: cp.quad_over_lin(edges(T), cp.trace(T)),
    "a bounded exp": lambda T: (0, [cp.sum(cp.exp(cp.diag(T))) <= 12]),
    "a bounded log": lambda T: (0, [cp.sum(cp.log(cp.diag(T))) >= 0]),
    "the cone": lambda T: (0, [cp.ExpCone(T[0, 0], cp.Constant(1.0), 2 * T[1, 1])]),
}


@pytest.mark.parametrize("name", PENALTIES)
def test_a_penalty_of_the_family_is_certified_with_exact_zeros(name):
    loss = cg.Gaussian(data())
    fit = (loss + cg.Custom(0.1, PENALTIES[name]) + cg.Lasso(0.2)).solve(tol=1e-8)
    T = cp.Variable((8, 8), symmetric=True)
    written = PENALTIES[name](T)
    cost, constraints = written if isinstance(written, tuple) else (written, [])
    cost = (
        cp.trace(loss.covariance @ T) - cp.log_det(T) + 0.1 * cost + 0.2 * cp.sum(cp.abs(edges(T)))
    )
    optimum = cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    assert fit.certified and fit.converged and not fit.notes
    assert fit.objective == pytest.approx(optimum, abs=1e-6)
    assert (fit.matrix == 0).any() and not fit.matrix[np.abs(T.value) < 1e-7].any()
