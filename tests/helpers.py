"""Small seeded data and models that the tests share."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks.cases import DATA

needs_data = pytest.mark.skipif(
    DATA is None, reason="CONVEXGRAPH_DATA does not name the papers' data"
)
NAMES = list("abcdefgh")
LEVELS = pd.DataFrame(
    {"top": list("LLLLLRRR"), "sub": ["x", "x", "x", "y", "y", "", "z", "z"]}, NAMES
)
TREE = cg.Tree.from_table(LEVELS)


def data(seed=0, n=80):
    """Eight named variables in three correlated groups."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n, 3))
    X = factors[:, [0, 0, 0, 1, 1, 2, 2, 2]] + 0.3 * factors[:, :1] + rng.normal(size=(n, 8))
    return pd.DataFrame(X * rng.uniform(0.8, 1.25, 8), columns=NAMES)


def losses(X):
    """Each loss, and the factor that makes a Gaussian strength suit it."""
    return {
        "precision": (cg.Gaussian(X), 1.0),
        "covariance": (cg.Gaussian(X, target="covariance"), 1.0),
        "frobenius": (cg.Frobenius(X), 1.0),
        "ising": (cg.Ising(X > 0), 8.0),
    }


def penalties(unit=1.0):
    """Each built-in penalty, at a strength that leaves some structure and not all."""
    return {
        "lasso": cg.Lasso(0.2 * unit),
        "tree": cg.TreeAggregation(0.7 * unit, TREE),
        "clusterpath": cg.Clusterpath(1.5 * unit, k=2, phi=1),
        "hub": cg.Hub(0.4 * unit, 0.2 * unit, 0.8 * unit),
        "hub1": cg.Hub(0.4 * unit, 0.2 * unit, 0.4 * unit, q=1),
        "hubinf": cg.Hub(0.4 * unit, 0.2 * unit, 1.5 * unit, q=np.inf),
        "group": cg.GroupLasso(0.5 * unit, LEVELS["sub"]),
        "ridge": cg.Ridge(0.5 * unit),
        "latent": cg.Latent(0.3 * unit, 0.5 * unit),
        "zeros": cg.KnownZeros([("a", "h"), ("b", "c"), ("d", "a")]),
    }


LOSSES, PENALTIES = list(losses(data())), list(penalties())


def model(loss, *names, seed=0):
    term, unit = losses(data(seed))[loss]
    return cg.Model(term, *(penalties(unit)[name] for name in names))


def problem_of(model):
    return model._spec.problem()


def loss_function_of(loss):
    return loss._sample.loss_function


def solved(problem):
    """Solve a plain cvxpy problem accurately, and return its value and Θ."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(cp.SCS, eps_abs=1e-10, eps_rel=1e-10, max_iters=50_000)
    assert problem.status == "optimal"
    theta = problem.var_dict.get("Theta")
    return problem.value, None if theta is None else theta.value


def stopped(model, *args, **options):
    """Solve, where the solver is not expected to converge."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ConvergenceWarning)
        return model.solve(*args, **options)


def off(matrix):
    return matrix - np.diag(np.diag(matrix))


def groups(fit):
    return {frozenset(members) for members in fit.clusters.values()}


def assert_exact_blocks(fit):
    for members in fit.clusters.values():
        first, *others = (fit.names.index(name) for name in members)
        for other in others:
            rest = np.delete(np.arange(len(fit.names)), [first, other])
            assert np.array_equal(fit.matrix[first, rest], fit.matrix[other, rest])


X = data()


def clades(tree):
    A = tree.matrix
    return {frozenset(A.index[A[node] == 1]) for node in A}
