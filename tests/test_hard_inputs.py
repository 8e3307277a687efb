"""Inputs that break other tools, each with its right outcome."""

import signal
import subprocess
import sys
import time

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer

import convexgraph as cg

from .helpers import (
    LOSSES,
    NAMES,
    PENALTIES,
    TREE,
    data,
    loss_function_of,
    losses,
    off,
    penalties,
    stopped,
)

CANCER = load_breast_cancer().data
CANCER_TREE = cg.Tree.from_table({j: j % 10 for j in range(30)})


def flat_tree(p):
    return cg.Tree.from_table({j: j % 5 for j in range(p)})


@pytest.mark.parametrize(("standardize", "optimum"), [(True, -22.368536), (False, -88.755110)])
@pytest.mark.parametrize("solver", ["auto", "admm", "primal_glasso", "dual_gradient", "cvxpy"])
def test_breast_cancer(standardize, optimum, solver):
    fit = (cg.Gaussian(CANCER, standardize) + cg.Lasso(0.01)).solve(solver)
    assert fit.certified and -1e-6 <= fit.objective - optimum <= fit.gap + 1e-6


@pytest.mark.parametrize(
    "terms",
    [
        [cg.Hub(0.01, 0.005, 0.02)],
        [cg.TreeAggregation(0.01, CANCER_TREE), cg.Lasso(0.01)],
        [cg.TreeAggregation(1.0, CANCER_TREE)],
        [cg.Clusterpath(0.001)],
        [cg.Clusterpath(1.0)],
        [cg.GroupLasso(0.01, np.arange(30) % 10)],
        [cg.Ridge(0.01)],
        [cg.Latent(0.01, 0.05)],
    ],
    ids=str,
)
@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius])
@pytest.mark.filterwarnings("ignore:The variance")
def test_variances_that_span_eleven_orders(loss, terms):
    fit = cg.Model(loss(CANCER), *terms).solve()
    assert fit.converged and fit.certified


def test_the_two_by_two_case():
    fit = (cg.Gaussian(covariance=[[6, 2], [2, 1]]) + cg.Lasso(0.1)).solve()
    np.testing.assert_allclose(fit.covariance, [[6, 1.9], [1.9, 1]], rtol=1e-9)


@pytest.mark.parametrize("solver", ["auto", "hub_admm", "admm", "cvxpy"])
def test_isolated_variables_get_the_inverse_of_their_variance(solver):
    S = np.diag([4.0, 9, 1, 1])
    S[2, 3] = S[3, 2] = 0.6
    fit = (cg.Gaussian(covariance=S) + cg.Hub(0.3, 0.3, 1)).solve(solver, tol=1e-10)
    np.testing.assert_allclose(fit.matrix.diagonal()[:2], [1 / 4, 1 / 9], rtol=1e-4)
    assert len(fit.edges()) == 1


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


@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius])
def test_a_matrix_that_is_no_covariance(loss):
    with pytest.raises(ValueError, match=r"diagonal entry \(1, 1\) is -1"):
        loss(covariance=[[1, 0], [0, -1]])
    with pytest.raises(ValueError, match=r"not symmetric: entry \('a', 'b'\) is 0.5"):
        loss(covariance=pd.DataFrame([[1, 0.5], [0.4, 1]], columns=["a", "b"]))
    assert loss(covariance=[[1, 0.5], [0.5 + 1e-12, 1]]).solve().converged
    with pytest.warns(UserWarning, match="covariance="):
        loss(data().cov())


@pytest.mark.parametrize("solver", ["auto", "admm", "primal_glasso", "dual_gradient", "cvxpy"])
def test_an_indefinite_correlation_matrix(solver):
    loss = cg.Gaussian(covariance=[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    assert (loss + cg.Lasso(0.5)).solve(solver).certified
    with pytest.raises(cg.NoMinimumError, match="indefinite.*Raise the strength"):
        (loss + cg.Lasso(0.1)).solve(solver)


@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius, cg.Ising, cg.isee])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X.assign(c=0.1), "'c' is constant"),
        (lambda X: X.assign(c=X["c"].mask(X.index == 7)), "missing.*'c'.*row 7"),
        (lambda X: X.assign(c=X["c"].mask(X.index == 7, np.inf)), "infinite.*'c'.*row 7"),
        (lambda X: X.assign(c="word"), "'c'.*not numeric.*'word'"),
        (lambda X: X.assign(c=pd.Timestamp(0)), "'c'.*not numeric"),
        (lambda X: X.iloc[:1], "1 sample"),
        (lambda X: X.rename(columns={"c": "a"}), "repeats the names 'a'"),
        (lambda X: X["a"].to_numpy(), "two dimensions"),
    ],
)
def test_bad_data_is_named(loss, spoil, message):
    with pytest.raises(ValueError, match=message):
        loss(spoil((data() > 0) * 1.0))


@pytest.mark.parametrize("name", sorted(set(PENALTIES) - {"zeros"}))
@pytest.mark.parametrize("loss", LOSSES)
def test_one_column(loss, name):
    term = losses(data()[["a"]])[loss][0]
    model = term + penalties()[name]
    fit = model.solve(tol=1e-12)
    assert fit.matrix.shape == (1, 1) and len(fit.edges()) == 0
    if (loss, name) != ("ising", "tree"):
        assert fit.matrix == pytest.approx(loss_function_of(term).start(), abs=1e-4)


@pytest.mark.parametrize("convert", [np.int32, np.float32, np.asfortranarray, pd.DataFrame, list])
def test_any_array_works_and_is_left_alone(convert):
    X = np.round(10 * data().to_numpy())
    X.setflags(write=False)
    given = convert(X)
    model = cg.Gaussian(given) + cg.Lasso(20)
    assert model.solve().objective == pytest.approx(
        (cg.Gaussian(X) + cg.Lasso(20)).solve().objective
    )
    assert np.array_equal(given, X)


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (1, 2)])
def test_ising_recodes_two_values_and_says_so(low, high):
    X = data() > 0
    with pytest.warns(UserWarning, match=f"Recoded {low} as 0 and {high} as 1"):
        loss = cg.Ising(low + (high - low) * X)
    fit = (loss + cg.Lasso(2)).solve()
    assert loss.coding["a"] == (low, high) and "Recoded" in repr(fit)
    assert np.array_equal(fit.matrix, (cg.Ising(X) + cg.Lasso(2)).solve().matrix)
    with pytest.raises(ValueError, match="column 'b' has the values 0.0, 1.0, 2.0"):
        cg.Ising((1 * X).assign(b=np.arange(80) % 3))


@pytest.mark.parametrize("name", sorted(set(PENALTIES) - {"zeros"}))
def test_ising_with_a_rare_value_and_identical_columns(name):
    X = (data() > 0).assign(a=np.arange(80) == 3, c=lambda table: table["b"])
    fit = (cg.Ising(X) + penalties(4)[name]).solve()
    assert fit.certified and abs(fit.matrix).max() < 30


@pytest.mark.parametrize("terms", [[], [cg.KnownZeros([("a", "h")])]])
def test_ising_with_identical_columns_and_nothing_to_bound_their_edge(terms):
    with pytest.raises(cg.NoMinimumError, match="values of 'b', 'c' perfectly.*Add a Lasso"):
        cg.Model(cg.Ising((data(n=400) > 0).assign(c=lambda table: table["b"])), *terms).solve()


def test_ising_with_a_strength_at_rounding_level_or_a_zero_diagonal():
    loss = cg.Ising(data(n=400) > 0)
    assert (loss + cg.Lasso(1e-16)).solve().objective == pytest.approx(loss.solve().objective)
    assert cg.crosscheck(loss + cg.Lasso(10, diagonal=True) + cg.TreeAggregation(200, TREE)).ok


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "0.1", [], [0.1, -1]])
def test_a_bad_strength(value):
    for term in (cg.Lasso, cg.Clusterpath, cg.Ridge, cg.Hub, cg.Latent):
        with pytest.raises((ValueError, TypeError), match=f"{term.__name__}'s lam"):
            term(value)


@pytest.mark.parametrize("name", sorted(set(PENALTIES) - {"zeros"}))
@pytest.mark.parametrize("loss", LOSSES)
def test_the_limiting_strengths(loss, name):
    term = losses(data())[loss][0]
    free = (term + penalties(0)[name]).solve()
    assert free.objective == pytest.approx(term.solve().objective) and len(free.clusters) == 8
    fit = (term + penalties(1e12)[name]).solve()
    if name in ("tree", "clusterpath"):
        assert len(fit.clusters) == 1 and np.ptp(fit.matrix[np.triu_indices(8, 1)]) == 0
    else:
        assert abs(off(fit.matrix)).max() <= 1e-10 * (name == "ridge")
        np.testing.assert_allclose(fit.matrix, loss_function_of(term).start(), rtol=5e-3, atol=5e-3)


@pytest.mark.parametrize("name", ["lasso", "tree", "clusterpath", "hub"])
def test_a_huge_strength_on_every_solver(name):
    model = cg.Gaussian(data()) + penalties(1e12)[name]
    for solver in model.solvers():
        assert model.solve(solver).objective == pytest.approx(model.solve().objective, abs=1e-5)


def test_a_tree_is_matched_by_name_and_pruned():
    tree = cg.Tree.from_newick("((f,(h,g,extra)z)R,((e,d)y,(c,b,a)x)L,(more,most));")
    fits = [
        (cg.Gaussian(data()) + cg.TreeAggregation(0.7, t)).solve(tol=1e-9) for t in (tree, TREE)
    ]
    assert fits[0].clusters == fits[1].clusters and fits[0].tree.leaves == tuple(NAMES)
    with pytest.raises(ValueError, match="tree's leaves: 'BRK.B'.*'BRK.B' and 'BRK-B'"):
        X = data().rename(columns={"a": "BRK.B"})
        (
            cg.Gaussian(X) + cg.TreeAggregation(1, cg.Tree.from_newick("(BRK-B,b,c,d,e,f,g,h);"))
        ).solve()


def test_a_nearly_singular_covariance_with_a_tiny_strength_ends():
    X = np.random.default_rng(0).normal(size=(6, 12))
    model = cg.Gaussian(X) + cg.Lasso(1e-13)
    for solver in ("glasso", "primal_glasso", "admm", "dual_gradient"):
        fit = stopped(model, solver, max_iter=200)
        assert np.isfinite(fit.objective) and fit.iterations <= 200


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize(("solver", "p"), [("glasso", 500), ("scs", 50)])
def test_ctrl_c_stops_a_compiled_solver(solver, p):
    code = f"""
import signal, numpy, convexgraph as cg
signal.signal(signal.SIGINT, signal.default_int_handler)
X = numpy.random.default_rng(0).normal(size=({p // 5}, {p}))
(cg.Gaussian(X[:, :5]) + cg.Lasso(0.1)).solve("{solver}")
model = cg.Gaussian(X) + cg.Lasso(1e-8)
print(flush=True)
model.solve("{solver}", tol=1e-15, max_iter=10**9)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_an_empty_constraint_beside_a_term_that_only_cvxpy_reads():
    loss = cg.Ising(np.random.default_rng(0).random((40, 2)) < 0.5)
    soft = cg.Custom(1, lambda theta: cp.sum(cp.logistic(theta)))
    fit = (loss + cg.KnownZeros([]) + soft).solve()
    assert fit.objective == pytest.approx((loss + soft).solve().objective, abs=1e-4)
