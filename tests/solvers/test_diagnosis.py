"""Problems that have no minimum, and problems that only seem to have none."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg

from ..helpers import X, stopped
from ..setups.expressions import HOLLOW, LOSS, l1, optimum
from .helpers import two_sided

INDEFINITE = cg.Gaussian(covariance=[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize(("n", "p", "solver"), [(4, 7, "auto"), (6, 12, "glasso"), (5, 9, "admm")])
def test_a_clique_with_too_few_rows_has_no_minimum(n, p, solver, seed):
    rows = np.random.default_rng(seed).normal(size=(n, p))

    def zeros(size):
        return cg.KnownZeros([(j, k) for j, k in combinations(range(p), 2) if k >= size])

    with pytest.raises(cg.NoMinimumError, match="S is singular"):
        (cg.Gaussian(rows) + zeros(n)).solve(solver)
    assert (cg.Gaussian(rows) + zeros(n - 2)).solve(solver).certified


@pytest.mark.parametrize("rule", [lambda T: [cp.trace(T) <= 30], lambda T: [cp.diag(T) <= 100]])
def test_a_constraint_can_bound_an_indefinite_problem(rule):
    fit = (INDEFINITE + cg.Constraint(rule)).solve()
    assert fit.objective == pytest.approx(optimum(INDEFINITE.covariance, lambda T: (0, rule(T))))


@pytest.mark.parametrize(
    ("spread", "term"),
    [
        (1e5, cg.Lasso(0.1, weights=HOLLOW)),
        (1e7, cg.Ridge(0.1)),
        (1e6, cg.Custom(0.1, l1)),
        (1e6, cg.Custom(0.1, two_sided)),
        (1e6, cg.GroupLasso(0.1, np.arange(8) % 2)),
    ],
    ids=str,
)
def test_a_weak_penalty_on_a_singular_covariance_is_no_lack_of_a_minimum(spread, term):
    fit = stopped(cg.Gaussian(spread * X[:5]) + term, max_iter=300)
    assert np.isfinite(fit.matrix).all()


@pytest.mark.parametrize(
    "fn",
    [
        lambda T: cp.logistic(T[0, 1]),
        lambda T: cp.norm1(cp.diff(T[0], 2)),
        lambda T: cp.huber(T[0, 1]),
    ],
)
def test_a_custom_term_that_leaves_a_singular_direction_free(fn):
    with pytest.raises(cg.NoMinimumError, match=r"S is singular.*Custom\(fn\)"):
        (cg.Gaussian(X[:4]) + cg.Custom(1, fn)).solve()


@pytest.mark.parametrize(
    "rule",
    [
        lambda T: [T @ np.ones(8) == 0],
        lambda T: [T[2, 2] == 0],
        lambda T: [T[0, 0] == T[0, 1], T[0, 1] == T[1, 1]],
        lambda T: [cp.diag(T) == 1, T[0, 1] >= 1],
    ],
)
@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius])
def test_constraints_that_no_positive_definite_matrix_meets(loss, rule):
    with pytest.raises(cg.NoMinimumError, match=r"Constraint\(fn\).*positive definite"):
        (loss(X) + cg.Constraint(rule)).solve(max_iter=200)


def test_stopping_before_any_feasible_matrix_is_no_lack_of_a_minimum():
    model = LOSS + cg.Constraint(
        lambda T: [cp.diag(T) == 1, cp.upper_tri(T) >= 0.9, T[0, 1] == 0.99]
    )
    with pytest.warns(cg.ConvergenceWarning):
        assert not model.solve("admm", max_iter=1).converged


def flat_tree(p):
    return cg.Tree.from_table({j: j % 5 for j in range(p)})


def singular_tables():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 15))
    return {
        "wide": rng.normal(size=(30, 300)) * rng.uniform(0.3, 3, 300),
        "duplicated": np.hstack([X, X[:, :5]]),
        "log-ratios": X - X.mean(axis=1, keepdims=True),
    }


@pytest.mark.parametrize("name", singular_tables())
@pytest.mark.parametrize("kind", ["lasso", "hub", "tag", "clusters"])
def test_a_singular_covariance_with_a_penalty_that_bounds_it(name, kind):
    X = singular_tables()[name][:, : 300 if kind in ("lasso", "hub") else 60]
    terms = {
        "lasso": [cg.Lasso(0.3)],
        "hub": [cg.Hub(0.5, 0.3, 2)],
        "tag": [cg.TreeAggregation(1, flat_tree(X.shape[1])), cg.Lasso(0.1)],
        "clusters": [cg.Clusterpath(1), cg.Lasso(0.1)],
    }[kind]
    fit = cg.Model(cg.Gaussian(X), *terms).solve()
    assert fit.certified and np.linalg.eigvalsh(fit.matrix)[0] > 0


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("wide", []),
        ("duplicated", [cg.Lasso(0)]),
        ("duplicated", [cg.KnownZeros([(1, 2)])]),
        ("duplicated", [cg.Lasso(0.1, 1 - np.eye(20, k=15) - np.eye(20, k=-15))]),
        ("log-ratios", [cg.Clusterpath(1)]),
        ("log-ratios", [cg.TreeAggregation(1, flat_tree(15))]),
        ("log-ratios", [cg.Hub(0, 1, 1)]),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "admm"])
def test_a_singular_covariance_without_one(name, terms, solver):
    with pytest.raises(cg.NoMinimumError, match="no minimum: S is singular.*Add a Lasso"):
        cg.Model(cg.Gaussian(singular_tables()[name]), *terms).solve(solver)
