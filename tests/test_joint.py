"""Several classes at once."""

import contextlib
import io
import json
import zipfile
from itertools import combinations
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.linalg import sqrtm
from sklearn.datasets import load_wine
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import convexgraph as cg
from benchmarks import graphs
from convexgraph.model import specification_of
from convexgraph.splits.across import FUSED, SHARED, SPARSE, Across
from convexgraph.tuning import resampling
from reference import joint

from .helpers import PENALTIES, TREE, assert_exact_blocks, data, penalties, solved

TABLES = {"b": data(0, 60), "a": data(1, 90), "c": data(2, 30)}
X = pd.concat(TABLES.values(), ignore_index=True)
BY = np.repeat(list(TABLES), [60, 90, 30])
LOSS, WEIGHTS = cg.Gaussian(TABLES), [1.0, 1.5, 0.5]
S = [table.cov(ddof=0).to_numpy() for table in TABLES.values()]


def d_trace(theta, S):
    return cp.sum_squares(sqrtm(S) @ theta) / 2 - cp.trace(theta)


def all_differences(thetas):
    return sum(cp.sum(cp.abs(a - b)) for a, b in combinations(thetas, 2))


def loss_named(name):
    """Each loss by class, and the factor that makes a Gaussian strength suit it."""
    return {
        "precision": lambda: (LOSS, 1.0),
        "covariance": lambda: (cg.Gaussian(TABLES, target="covariance"), 1.0),
        "frobenius": lambda: (cg.Frobenius(TABLES), 1.0),
        "ising": lambda: (cg.Ising(X > 0, by=BY), 8.0),
        "custom": lambda: (cg.CustomLoss(d_trace, TABLES), 1.0),
    }[name]()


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


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("count", [2, 6, 26])
def test_the_prox_across_classes(count, ordered):
    rng = np.random.default_rng(count)
    v, step = rng.normal(size=(count, 2, 2)), np.full((count, 2, 2), 0.5)
    fused = 1.5 if ordered else 1.5 / count
    split = Across(v.shape, (FUSED, SPARSE, SHARED), ordered).at((fused, 0.1, 0.2))
    split.weights, x = np.ones((2, 2)), cp.Variable(count)
    first, second = (
        (np.arange(count - 1), np.arange(1, count)) if ordered else np.triu_indices(count, 1)
    )
    cost = fused * cp.norm1(x[first] - x[second]) + 0.1 * cp.norm1(x) + 0.2 * cp.norm(x)
    solved(cp.Problem(cp.Minimize(cost + cp.sum_squares(x - v[:, 0, 1]))))
    np.testing.assert_allclose(split.prox(v, step)[:, 0, 1], x.value, atol=1e-6)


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


def two_chains(n):
    """The second class lacks the edge (4, 5)."""
    first = graphs.chain(10, None)
    second = first.copy()
    second[4, 5] = second[5, 4] = 0
    rng = np.random.default_rng(0)
    return {
        k: rng.multivariate_normal(np.zeros(10), np.linalg.inv(T), n)
        for k, T in enumerate([first, second])
    }


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
@pytest.mark.parametrize("criterion", ["cv", "bic", "ebic", "stars", "structure"])
def test_tuning_finds_the_edge_that_differs(criterion):
    model = cg.Gaussian(two_chains(500)) + cg.Lasso() + cg.Fused()
    selection = cg.select(model, criterion, folds=3, subsamples=4)
    if criterion == "stars":
        assert list(selection.frequencies)[:3] == ["class", "source", "target"]
    else:
        assert selection.fit.differences().iloc[0][["source", "target"]].tolist() == [4, 5]
    assert "2 classes" in repr(selection) and "2 classes" in selection._repr_html_()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "terms",
    [
        cg.Lasso(),
        cg.Clusterpath(k=2) + cg.Shared(0.05),
        cg.TreeAggregation(tree=TREE) + cg.Fused(0.05),
        cg.Lasso(0.1) + cg.Coupling(None, all_differences),
    ],
    ids=["apart", "clusterpath", "tree", "coupling"],
)
def test_other_joint_models_are_tuned(terms):
    for criterion in ("cv", "structure"):
        assert cg.select(LOSS + terms, criterion, folds=2).fit.converged


def test_folds_and_subsamples_are_drawn_within_each_class():
    sample, rng = specification_of(cg.Model(LOSS)).sample, np.random.default_rng(0)
    for _, test in resampling.cv_folds(sample, 5, rng) + resampling.cv_folds(
        sample, StratifiedKFold(5), rng
    ):
        assert [np.sum(BY[test] == name) for name in TABLES] == [12, 18, 6]
    ((train, _),) = resampling.subsamples(sample, 1, rng)
    assert [np.sum(BY[train] == name) for name in TABLES] == [48, 72, 24]
    held = np.arange(180) % 3 == 0
    term = cg.Lasso([0.1]) + cg.Fused(0.1)
    score = cg.select(cg.Gaussian(X, by=BY) + term, folds=[(~held, held)], tol=1e-11).scores[
        "score"
    ]
    fit = (cg.Gaussian(X[~held], by=BY[~held]) + cg.Lasso(0.1) + cg.Fused(0.1)).solve(tol=1e-11)
    rows = (X - X[~held].groupby(BY[~held]).mean().loc[BY].to_numpy())[held].to_numpy()
    losses = [
        x @ fit[k].matrix @ x - np.linalg.slogdet(fit[k].matrix)[1] for x, k in zip(rows, BY[held])
    ]
    assert score.item() == pytest.approx(np.mean(losses), abs=1e-4)


def test_a_path_a_bootstrap_and_the_pictures():
    loss = cg.Gaussian(two_chains(400))
    path = (loss + cg.Lasso(0.1) + cg.Fused()).path()
    assert len(path[0].differences()) > 5 and path[-1].differences().empty
    result = cg.bootstrap(loss + cg.Lasso(0.1) + cg.Fused(0.05), 60)
    clear = result.differences.query("lower > 0 or upper < 0")
    assert clear[["first", "second", "source", "target"]].values.tolist() == [[0, 1, 4, 5]]
    assert len(result.edges) == 90 and result.nodes.loc[1].shape[0] == 10
    for subject in (path, result, result.fit):
        subject.plot().figure.canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize("loss", ["precision", "frobenius", "ising"])
@pytest.mark.parametrize("penalty", ["tree", "hub"])
def test_a_joint_fit_saves_and_loads_whole(loss, penalty, tmp_path):
    term, unit = loss_named(loss)
    fit = (term + penalties(unit)[penalty] + cg.Fused(0.05 * unit)).solve()
    fit.save(tmp_path / "joint.npz")
    loaded = cg.load(tmp_path / "joint.npz")
    assert repr(loaded) == repr(fit) and loaded.degrees_of_freedom == fit.degrees_of_freedom
    assert loaded.differences().equals(fit.differences()) and loaded.edges().equals(fit.edges())
    assert [own.clusters for own in loaded.values()] == [own.clusters for own in fit.values()]
    refit = fit.refit(tol=1e-7)
    np.testing.assert_allclose(loaded.refit(tol=1e-7).matrix, refit.matrix, atol=1e-8)
    assert (refit.matrix[0] == refit.matrix[1])[fit.matrix[0] == fit.matrix[1]].all()
    fit["a"].save(tmp_path / "one.npz")
    records = (
        zipfile.ZipFile(tmp_path / name).read("fit.json") for name in ("one.npz", "joint.npz")
    )
    assert [json.loads(record)["version"] for record in records] == [1, 2]


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_the_estimator_takes_the_classes_as_y():
    estimator = cg.JointGraphicalLasso(0.1, 0.05, standardize=True).fit(X, BY)
    fit = (cg.Gaussian(X, True, by=BY) + cg.Lasso(0.1) + cg.Fused(0.05)).solve()
    spread = TABLES["a"].std(ddof=0).to_numpy()
    assert list(estimator.classes_) == ["a", "b", "c"]
    np.testing.assert_allclose(estimator.precision_[0] * np.outer(spread, spread), fit["a"].matrix)
    tuned = cg.JointGraphicalLasso(0.05, [0.01, 0.1, 1], "shared")
    assert np.isfinite(cross_val_score(tuned, X, BY, cv=StratifiedKFold(2))).all()
    assert tuned.fit(X, BY).lam2_ in (0.01, 0.1)


def test_a_file_of_format_2_keeps_opening():
    fit = cg.load(Path(__file__).parent / "fixtures/format-2.npz")
    wines = load_wine(as_frame=True)
    loss = cg.Gaussian(wines.data.iloc[:, :5], standardize=True, by=wines.target)
    fresh = (loss + cg.Lasso(0.1) + cg.Fused(0.05)).solve()
    assert fit.classes == [0, 1, 2] and np.allclose(fit.matrix, fresh.matrix, atol=1e-2)
    assert fit.refit().objective == pytest.approx(fresh.refit().objective)


def test_scikit_learns_checks_fail_only_on_classes_that_cannot_be_fitted():
    results = check_estimator(cg.JointGraphicalLasso(0.2, 0.1), on_fail=None)
    for result in (result for result in results if result["status"] == "failed"):
        error = result["exception"]
        assert "In class" in f"{error} {error.__cause__}", result["check_name"]
    assert sum(result["status"] == "passed" for result in results) > 30
