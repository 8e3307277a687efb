"""Several classes at once."""

import contextlib
import io

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks import graphs
from reference import joint

from ..helpers import PENALTIES, assert_exact_blocks, penalties, solved
from ..setups.classes import BY, LOSS, TABLES, WEIGHTS, X, all_differences, loss_named

S = [table.cov(ddof=0).to_numpy() for table in TABLES.values()]


@pytest.mark.parametrize(
    ("term", "reference"),
    [
        (cg.Fused(0.1), joint.fused_graphical_lasso),
        (cg.Fused(0.1, nx.complete_graph("abc")), joint.fused_graphical_lasso),
        (cg.Coupling(0.1, all_differences), joint.fused_graphical_lasso),
        (cg.Fused(0.1, "order"), joint.time_varying_graphical_lasso),
        (cg.Fused(0.1, nx.path_graph("bac")), joint.time_varying_graphical_lasso),
        (cg.Shared(0.1), joint.group_graphical_lasso),
    ],
)
def test_every_solver_reaches_the_reference_with_its_structure(term, reference):
    model, problem = LOSS + cg.Lasso(0.15) + term, reference(S, WEIGHTS, 0.15, 0.1)
    optimum = solved(problem)[0]
    theta = np.array([problem.var_dict[f"Theta_{k}"].value for k in range(3)])
    assert solved(model.to_cvxpy())[0] == pytest.approx(optimum, abs=1e-6)
    assert model.solvers()[:2] == ["dual_gradient", "admm"]
    for solver in model.solvers():
        fit = model.solve(solver, tol=1e-8)
        assert fit.certified and -1e-7 <= fit.objective - optimum <= fit.gap + 1e-7, solver
    fit = model.solve(tol=1e-10)
    assert np.array_equal(fit.matrix == 0, np.abs(theta) < 1e-6)
    assert np.array_equal(fit.matrix[0] == fit.matrix[1], np.abs(theta[0] - theta[1]) < 1e-6)


def test_the_group_lasso_agrees_with_gglasso():
    solver = pytest.importorskip("gglasso.solver.admm_solver")
    with contextlib.redirect_stdout(io.StringIO()):
        start = np.array([np.eye(8)] * 3)
        theirs = solver.ADMM_MGL(np.array(S), 0.1, 0.15, "GGL", start, tol=1e-10, rtol=1e-10)
    ours = cg.Gaussian(TABLES, class_weights="equal") + cg.Lasso(0.1) + cg.Shared(0.15)
    np.testing.assert_allclose(ours.solve(tol=1e-12).matrix, theirs[0]["Theta"], atol=1e-5)


@pytest.mark.parametrize("loss", ["precision", "covariance", "frobenius", "ising", "custom"])
@pytest.mark.parametrize("penalty", ["lasso", "tree", "hub", "clusterpath"])
def test_any_loss_and_penalty_can_be_joined(loss, penalty):
    term, unit = loss_named(loss)
    joining = cg.Shared(0.1 * unit) if penalty == "clusterpath" else cg.Fused(0.05 * unit)
    model = term + penalties(unit)[penalty] + joining
    fit, problem = model.solve(), model.to_cvxpy()
    problem.solve(cp.CLARABEL)
    assert fit.certified and -1e-5 <= fit.objective - problem.value <= fit.gap + 1e-5
    for own in fit.values():
        assert_exact_blocks(own)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_without_a_coupling_the_fits_are_the_separate_ones(penalty):
    for extra in (cg.Model(), cg.Fused(0)):
        fit = (LOSS + penalties()[penalty] + extra).solve(tol=1e-10)
        for (name, table), weight in zip(TABLES.items(), WEIGHTS):
            alone = (cg.Gaussian(table) + penalties(1 / weight)[penalty]).solve(tol=1e-10)
            np.testing.assert_allclose(fit[name].matrix, alone.matrix, atol=2e-4)
            assert (fit[name].hubs, fit[name].clusters) == (alone.hubs, alone.clusters)


def test_a_strong_fusion_pools_the_classes():
    pooled = cg.Gaussian(covariance=np.average(S, axis=0, weights=WEIGHTS)) + cg.Lasso(0.2)
    for over in (None, "order", nx.star_graph("abc")):
        fit = (LOSS + cg.Lasso(0.2) + cg.Fused(1e6, over)).solve(tol=1e-10)
        assert fit.differences().empty and (fit.matrix == fit.matrix[0]).all()
        np.testing.assert_allclose(fit["c"].matrix, pooled.solve(tol=1e-10).matrix, atol=1e-4)
        assert fit.degrees_of_freedom == pooled.solve(tol=1e-10).degrees_of_freedom
        np.testing.assert_allclose(
            fit.refit()["a"].matrix, pooled.solve().refit().matrix, atol=1e-4
        )


def test_a_coupling_with_variables_constraints_and_custom_terms():
    def near_a_centre(thetas):
        centre = cp.Variable((8, 8), symmetric=True, name="centre")
        return sum(cp.norm(T - centre, "fro") for T in thetas), [thetas[0][0, 1] == thetas[2][0, 1]]

    own = cg.Custom(0.1, lambda theta: cp.sum(cp.huber(theta, 0.1)))
    model = (
        LOSS + own + cg.Constraint(lambda T: [cp.trace(T) <= 5]) + cg.Coupling(0.4, near_a_centre)
    )
    check = cg.crosscheck(model, ["admm", "clarabel"])
    fit = check.fits["admm"]
    assert check.ok and fit.certified and fit.parts["centre"].shape == (8, 8)
    assert fit.objective == pytest.approx(solved(model.to_cvxpy())[0], abs=fit.gap + 1e-6)
    for result in (fit, fit.refit()):
        assert result.matrix[0, 0, 1] == result.matrix[2, 0, 1]
        assert result.matrix.trace(axis1=1, axis2=2).max() <= 5 + 1e-9
    smooth = LOSS + cg.Coupling(0.1, lambda Ts: cp.sum(cp.exp(Ts[0] - Ts[1])))
    assert smooth.solve().objective == pytest.approx(solved(smooth.to_cvxpy())[0], abs=1e-4)


@pytest.mark.parametrize("term", [cg.Fused(0.03), cg.Fused(0.03, "order"), cg.Shared(0.1)])
def test_screening_unequal_sizes_and_few_rows(term):
    rows = [graphs.draw(graphs.chain, 70, n, 0)[1] for n in (400, 150, 25)]
    model = cg.Gaussian(dict(enumerate(rows)), True) + cg.Lasso(1.0) + term
    fast, slow = model.solve(tol=1e-9), model.solve("admm", tol=1e-9)
    assert nx.number_connected_components(fast[0].to_networkx()) > 1 and len(fast.edges())
    assert abs(fast.objective - slow.objective) <= max(fast.gap, slow.gap)


def test_every_way_to_give_the_classes():
    expected = (LOSS + cg.Lasso(0.2) + cg.Fused(0.05, "order")).solve(tol=1e-11).matrix
    ordered, mixed = (
        pd.Categorical(BY, ["unused", "b", "a", "c"]),
        np.random.default_rng(0).permutation(180),
    )
    covariances = {name: table.cov(ddof=0) for name, table in TABLES.items()}
    for loss in [
        cg.Gaussian(X, by=ordered),
        cg.Gaussian(X.assign(group=ordered).iloc[mixed], by="group"),
        cg.Gaussian(X, by=pd.Series(ordered).iloc[mixed]),
        cg.Gaussian(TABLES | {"c": TABLES["c"].iloc[:, ::-1]}),
        cg.Gaussian(covariance=covariances, n_samples={"a": 90, "b": 60, "c": 30}),
    ]:
        fit = (loss + cg.Lasso(0.2) + cg.Fused(0.05, "order")).solve(tol=1e-11)
        assert list(fit) == ["b", "a", "c"]
        np.testing.assert_allclose(fit.matrix, expected, atol=1e-4)
    assert cg.Gaussian(X.to_numpy(), by=list(BY)).classes == ("a", "b", "c")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cg.Gaussian(X, by=[None, *BY[1:]]), "label is missing in row 0"),
        (lambda: cg.Gaussian(X, by=["z", *BY[1:]]), "In class 'z': X has 1 sample"),
        (
            lambda: cg.Frobenius(X.assign(d=X["d"] * (BY != "a")), by=BY),
            "class 'a'.*'d' is constant",
        ),
        (lambda: cg.Ising((X > 0).assign(d=BY == "a"), by=BY), "class 'a'.*'d' is constant"),
        (lambda: cg.Gaussian(TABLES | {"z": X.drop(columns="h")}), "class 'z'.*lacks 'h'"),
        (lambda: cg.Gaussian(TABLES | {"z": X.mask(X > 2)}), r"missing values.*\('z', "),
        (lambda: cg.Gaussian(X, by="group"), "by='group' is not a column"),
        (lambda: cg.Gaussian(X, by=BY[1:]), "one label for each of the 180 rows"),
        (lambda: (cg.Gaussian(X) + cg.Fused(1)).solve(), "Fused joins several classes"),
        (lambda: (LOSS + cg.Fused(1, nx.path_graph("ab"))).solve(), "lacks the class 'c'"),
        (lambda: (LOSS + cg.Fused(1, nx.path_graph("abcd"))).solve(), "the classes: 'd'"),
        (lambda: cg.Fused(1, "time"), "None, 'order' or a networkx graph"),
    ],
)
def test_bad_input_names_the_class(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_joint_model_without_a_minimum():
    few = cg.Gaussian({name: table[:3] for name, table in TABLES.items()})
    with pytest.raises(cg.NoMinimumError, match="S is singular"):
        (few + cg.Fused(0.1)).solve()
    with pytest.raises(cg.NoMinimumError, match="In class 'b'"):
        few.solve()
    with pytest.raises(cg.NoMinimumError, match="infeasible"):
        (LOSS + cg.Coupling(1, lambda Ts: (0, [Ts[0][0, 0] + Ts[1][0, 0] <= -1]))).solve()
    with pytest.raises(cg.NoMinimumError):
        (few + cg.Lasso(0.01) + cg.Fused(0.001)).solve().refit()
    assert (few + cg.Shared(0.1)).solve().converged
