"""A compiled model means what plain cvxpy means by it."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import sqrtm

import convexgraph as cg
from convexgraph.compiler.statement import Statement

from ..plain import assert_proven, chain, draw, l1, minimum, off, penalised

P = 5
X = draw(chain(P), 80, 0) @ np.triu(np.ones((P, P)))
LOSS = cg.Gaussian(X, standardize=True)
S = np.corrcoef(X.T)
R = sqrtm(S)
A = np.eye(P) + 0.2 * np.random.default_rng(1).normal(size=(P, P))
W = np.linspace(1, 2, P)

NOT_LINEAR = {
    "minimum": lambda T, a: cp.sum(cp.multiply(cp.minimum(np.abs(S), a), cp.abs(off(T)))),
    "maximum": lambda T, a: cp.maximum(a, 0.3) * l1(T),
    "hinge": lambda T, a: (0.01 + cp.pos(a - 4)) * l1(T),
    "switch": lambda T, a: (0.05 * l1(T), [cp.abs(off(T)) <= a] if a else []),
    "exponent": lambda T, a: 0.1 * cp.sum(cp.abs(off(T)) ** (1 + a)),
}


@pytest.mark.filterwarnings("ignore:Power atom")
@pytest.mark.parametrize("name", NOT_LINEAR)
def test_each_fit_on_a_path_is_the_fit_at_its_own_value(name):
    fn = NOT_LINEAR[name]
    path = (LOSS + cg.Custom(1, fn, a=[0, 0.1, 0.5, 5])).path()
    for value, fit in zip(path.values, path):
        assert_proven(fit, penalised(S, lambda T, value=value: fn(T, value)), 1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_selected_fit_is_the_optimum_of_the_model_that_it_names():
    fn = NOT_LINEAR["minimum"]
    chosen = cg.select(LOSS + cg.Custom(1, fn, a=[0.02, 0.1, 0.6]), n_jobs=1)
    assert_proven(chosen.fit, penalised(S, lambda T: fn(T, chosen.params["Custom.a"])))


def test_a_penalty_that_reads_its_own_strength_follows_a_path():
    class Squared(cg.Penalty):
        def cvxpy(self, theta):
            return self.lam * cp.sum(cp.abs(theta))

        def prox(self, matrix, step):
            return matrix - np.clip(matrix, -step * self.lam, step * self.lam)

    path = (LOSS + Squared([0.1, 0.5])).path()
    for lam, fit in zip(path.values, path):
        assert_proven(fit, penalised(S, lambda T, lam=lam: lam**2 * cp.sum(cp.abs(T))))


MATRIX_ATOMS = {
    "log_det": lambda M: -0.3 * cp.log_det(M),
    "tr_inv": lambda M: 0.1 * cp.tr_inv(M),
    "lambda_max": lambda M: 0.2 * cp.lambda_max(M),
    "lambda_min": lambda M: -0.1 * cp.lambda_min(M),
    "lambda_sum_largest": lambda M: 0.1 * cp.lambda_sum_largest(M, 2),
    "matrix_frac": lambda M: 0.1 * cp.matrix_frac(W, M),
}


@pytest.mark.parametrize("name", MATRIX_ATOMS)
def test_a_matrix_atom_of_a_matrix_that_is_not_symmetric(name):
    def fn(T):
        return MATRIX_ATOMS[name](cp.multiply(W[:, None], T))

    fit = (LOSS + cg.Custom(1, fn)).solve()
    assert_proven(fit, penalised(S, fn), 1e-5)
    assert any("not symmetric" in note and name in note for note in fit.notes)


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize("name", MATRIX_ATOMS)
def test_a_matrix_that_is_symmetric_only_to_rounding_is_not_constrained(name, solver):
    root = R + 1e-14 * A
    fit = (LOSS + cg.Custom(1, lambda T: MATRIX_ATOMS[name](root @ T @ R))).solve(solver)
    best = penalised(S, lambda T: MATRIX_ATOMS[name](cp.symmetric_wrap(R @ T @ R)))
    assert_proven(fit, best, 1e-5)
    assert not fit.notes


def test_a_loss_with_the_determinant_of_a_product():
    def stein(T, S):
        return cp.trace(S @ T) - cp.log_det(S @ T)

    fit = (cg.CustomLoss(stein, X, True) + cg.Lasso(0.1)).solve()
    assert_proven(fit, minimum(P, lambda T: stein(T, S) + 0.1 * l1(T)), 1e-5)


@pytest.mark.parametrize("degree", [1.2345, 2.0001, np.e, 0.4321, -0.7654])
@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_an_exponent_is_not_rounded(degree, solver):
    def fn(T, **exact):
        if degree > 1:
            return 0.1 * cp.sum(cp.power(cp.abs(off(T)), degree, **exact))
        return -np.sign(degree) * 0.1 * cp.sum(cp.power(cp.diag(T), degree, **exact))

    fit = (LOSS + cg.Custom(1, fn)).solve(solver)
    assert_proven(fit, penalised(S, lambda T: fn(T, approx=False)), 1e-5)


@pytest.mark.filterwarnings("ignore:Power atom")
@pytest.mark.parametrize(
    "fn",
    [
        lambda T: T[0, 1] ** 3,  # cvxpy keeps the base at 0 or above.
        lambda T: T[0, 1] ** (4 / 3),  # Here it does not.
        lambda T: cp.sum((cp.abs(off(T)) - 0.5) ** 3),  # The base may be replaced by a larger one.
        lambda T: -0.1 * cp.sum(cp.sqrt(cp.multiply(np.eye(P), T))),  # Most entries are √0.
        lambda T: 0.1 * cp.inv_pos(T[0, 1]),
    ],
)
def test_a_power_of_a_base_that_can_be_negative(fn):
    assert np.linalg.inv(S)[0, 1] < 0
    fit = (LOSS + cg.Custom(1, fn)).solve()
    assert_proven(fit, penalised(S, fn), 5e-4)


@pytest.mark.parametrize("as_cost", [False, True])
def test_a_finite_set_is_refused(as_cost):
    def fn(T):
        constraints = [cp.FiniteSet(T[0, 1], [0, 0.5])]
        return cp.transforms.indicator(constraints) if as_cost else (0, constraints)

    with pytest.raises(ValueError, match=r"FiniteSet constraint on theta\[0, 1\].*not convex"):
        (LOSS + cg.Custom(1, fn)).solve()


@pytest.mark.parametrize("atom", [cp.geo_mean, lambda x: cp.pnorm(x, 0.5)])
def test_a_mean_of_entries_allows_for_rounding_at_zero_but_not_for_a_negative_entry(atom):
    statement = Statement(lambda T: (-atom(cp.diag(T)), []), (2, 2), "test")
    assert np.isfinite(statement.value(np.diag([1.0, -1e-12]), 1e-7, {}))
    assert statement.value(np.diag([1.0, -0.1]), 1e-7, {}) == np.inf
