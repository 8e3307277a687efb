"""Any loss plus any penalties: agreement, invariance, and how a model is written and printed."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from .helpers import (
    LEVELS,
    LOSSES,
    NAMES,
    PENALTIES,
    TREE,
    assert_exact_blocks,
    data,
    groups,
    losses,
    model,
    off,
    penalties,
    solved,
    stopped,
)

SUMS = [(name,) for name in PENALTIES] + [
    ("tree", "hub"),
    ("clusterpath", "lasso"),
    ("tree", "clusterpath"),
    ("lasso", "zeros"),
    ("lasso", "ridge", "group"),
    ("hub", "latent"),
]


@pytest.mark.parametrize("names", SUMS, ids="+".join)
@pytest.mark.parametrize("loss", LOSSES)
def test_any_loss_with_any_penalties(loss, names):
    written = model(loss, *names)
    optimum = solved(written.to_cvxpy())[0]
    for solver in dict.fromkeys([written.solvers()[0], "admm", "cvxpy"]):
        fit = written.solve(solver)
        assert fit.certified, solver
        assert -1e-6 <= fit.objective - optimum <= fit.gap + 1e-6, solver
        assert_exact_blocks(fit)
    early = stopped(written, "admm", max_iter=4)
    assert -1e-6 <= early.objective - optimum <= early.gap + 1e-6


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("loss", ["precision", "ising"])
def test_permuting_the_columns_permutes_the_fit(loss, name):
    order = np.random.default_rng(1).permutation(8)
    term, unit = losses(data().iloc[:, order])[loss]
    fit, moved = model(loss, name).solve(tol=1e-10), (term + penalties(unit)[name]).solve(tol=1e-10)
    np.testing.assert_allclose(moved.matrix, fit.matrix[np.ix_(order, order)], atol=5e-4)
    assert groups(moved) == groups(fit) and set(moved.hubs) == set(fit.hubs)


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_rescaling_the_data_and_the_strength_rescales_the_fit(name, scale):
    fit = model("precision", name).solve(tol=1e-9)
    penalty = penalties(scale**2 if name == "ridge" else scale)[name]
    scaled = (cg.Gaussian(data() * scale**0.5) + penalty).solve(tol=1e-9)
    np.testing.assert_allclose(scaled.matrix * scale, fit.matrix, atol=1e-4)
    assert np.array_equal(scaled.matrix == 0, fit.matrix == 0) and groups(scaled) == groups(fit)
    assert abs(scaled.iterations - fit.iterations) <= 2 + 0.2 * fit.iterations


def test_rescaling_each_variable_is_a_weighted_lasso():
    X = data() * 10.0 ** np.arange(-4, 4)
    spread = X.std(ddof=0)
    weights = pd.DataFrame(np.outer(spread, spread), NAMES, NAMES).iloc[::-1, ::-1]
    raw = (cg.Gaussian(X) + cg.Lasso(0.1, weights)).solve(tol=1e-10)
    standard = (cg.Gaussian(X, standardize=True) + cg.Lasso(0.1)).solve(tol=1e-10)
    np.testing.assert_allclose(raw.matrix * np.outer(spread, spread), standard.matrix, atol=1e-4)


def test_the_objective_is_that_of_the_matrix_and_its_parts():
    fit, S = model("precision", "tree", "hub").solve(), data().cov(ddof=0).to_numpy()
    Gamma, D, Z, V = (fit.parts[name] for name in ("Gamma", "D", "Z", "V"))
    np.testing.assert_allclose(fit.tree.matrix.to_numpy() @ Gamma + D, fit.matrix, atol=1e-14)
    np.testing.assert_allclose(Z + V + V.T, fit.matrix, atol=1e-14)
    assert (np.diag(D) >= 0).all() and not off(D).any() and np.ptp(Gamma[-1]) == 0
    loss = np.trace(S @ fit.matrix) - np.linalg.slogdet(fit.matrix)[1]
    hub = 0.4 * abs(off(Z)).sum() + 0.2 * abs(V).sum() + 0.8 * np.linalg.norm(V, axis=0).sum()
    tree = 0.7 * np.linalg.norm(Gamma[:-1], axis=1).sum()
    assert fit.objective == pytest.approx(loss + hub + tree, abs=1e-11)


def test_a_model_prints_as_its_mathematics():
    written = cg.Lasso(0.12) + cg.TreeAggregation(tree=TREE) + cg.Gaussian(data())
    assert str(written).startswith("minimise    −log det Θ + tr(SΘ)")
    assert all(part in str(written) for part in ("0.12·‖off(Θ)‖₁", "λ·Σ", "Θ = AΓ + D", "80 rows"))
    assert r"-\log\det\Theta" in written._repr_latex_()


def test_terms_are_immutable_and_can_be_pickled():
    written = model("precision", *PENALTIES) + cg.Custom(0.1, lambda theta: cp.abs(theta[0, 1]))
    for thing, name in [(written, "terms"), (written.loss, "names"), (written.penalties[0], "lam")]:
        with pytest.raises(AttributeError):
            setattr(thing, name, None)
    assert pickle.loads(pickle.dumps(written)).solve().objective == written.solve().objective
    assert pickle.loads(pickle.dumps(written.solve())).clusters == written.solve().clusters


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda loss: (loss + cg.Lasso()).solve(), "'Lasso.lam' to be tuned.*select"),
        (lambda loss: (loss + cg.Clusterpath(1, k=[1, 2])).solve(), "Clusterpath.k"),
        (lambda loss: loss + loss, "one loss"),
        (lambda loss: loss + 3, "neither"),
        (lambda loss: (cg.Lasso(1) + cg.Ridge(1)).solve(), "no loss"),
        (lambda loss: (loss + cg.Ridge(1)).solve("glasso"), "has Ridge.*accept it: .*admm"),
        (lambda loss: (loss + cg.Lasso(1)).solve("fastest"), "solver must be one of"),
        (lambda loss: (loss + cg.Lasso(1)).solve(rho=2), "no option 'rho'"),
        (lambda loss: (loss + cg.Lasso(1)).solve(tol=0), "tol must be above 0"),
        (lambda loss: (loss + cg.Lasso(1, np.ones((3, 3)))).solve(), "3×3.*8 variables"),
        (lambda loss: cg.Lasso(1, -np.ones((8, 8))), r"negative.*\(0, 0\)"),
        (lambda loss: (loss + cg.KnownZeros([("a", "B")])).solve(), "'B' and 'b'"),
        (lambda loss: cg.TreeAggregation(1, LEVELS), "Tree.from_table"),
        (lambda loss: cg.Hub(1, 1, 1, q=3), "q must be one of"),
    ],
)
def test_mistakes_get_a_clear_error(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action(cg.Gaussian(data()))
