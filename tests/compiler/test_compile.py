"""Compiled penalties and losses, against plain cvxpy and against the built-in terms."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from benchmarks import literature, oracle
from benchmarks.literature import l1
from convexgraph.numerics.least_squares import LeastSquares

from ..helpers import NAMES, TREE, X, groups, stopped
from ..setups.expressions import LOSS, W
from .helpers import A, S, assert_proven, optimum, with_constraints

LITERATURE = literature.penalties(np.arange(8) // 3, A)
OTHERS = {
    "3-norm": lambda T: 0.3 * cp.pnorm(oracle.off(T), 3),
    "geometric mean": lambda T: 0.1 * l1(T) - cp.geo_mean(T[0, :4] + 9),
    "inverse": lambda T: 0.1 * cp.sum(cp.inv_pos(T[np.arange(8), np.arange(8)])),
    "matrix fraction": lambda T: 0.1 * cp.matrix_frac(W[0], T),
    "hinge of norms": lambda T: cp.sum(cp.pos(cp.norm(oracle.off(T), axis=0) - 0.3)),
    "largest singular value": lambda T: 0.5 * cp.sigma_max(W[:3] @ T),
    "cone": lambda T: (0.05 * l1(T), [cp.SOC(T[0, 0] / 9, T[0, 1:])]),
    "a constant": lambda T: 0.1 * l1(T) + 1,
}
FUNCTIONS = LITERATURE | OTHERS


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("kind", ["gaussian", "frobenius", "ising"])
def test_a_compiled_penalty_has_a_true_gap(kind, name):
    B = (np.asarray(X) > 0) * 1.0
    loss = {"gaussian": LOSS, "frobenius": cg.Frobenius(X, True), "ising": cg.Ising(B)}[kind]
    model, fn = loss + cg.Custom(1, FUNCTIONS[name]), FUNCTIONS[name]
    best, fit = optimum(kind, B if kind == "ising" else S, fn), model.solve()
    assert fit.converged and fit.solver not in ("cvxpy", "clarabel")
    assert_proven(fit, best, 2e-5 if kind == "ising" else 2e-6)
    early = stopped(model, max_iter=5)
    assert early.gap == np.inf or early.objective - best <= early.gap + 2e-5
    for constraint in with_constraints(fn(cp.Constant(fit.matrix)))[1]:
        assert constraint.variables() or np.max(constraint.violation()) < 1e-9


@pytest.mark.parametrize("name", ["hubs", "tree", "SLOPE", "largest degree", "nuclear norm"])
def test_the_order_and_the_units_make_no_difference(name):
    order, fn = np.random.default_rng(1).permutation(8), FUNCTIONS[name]
    back = np.argsort(order)
    moved = cg.Gaussian(covariance=1e6 * S[np.ix_(order, order)])
    fit = (moved + cg.Custom(1e6, lambda T: fn(T[back][:, back]))).solve()
    assert_proven(fit, optimum("gaussian", S, fn) + 8 * np.log(1e6))


def test_hubs_as_written_have_the_built_in_structure():
    fit = (LOSS + cg.Custom(1, literature.hubs, a=0.3, b=0.1, c=0.8)).solve(tol=1e-9)
    built_in = (LOSS + cg.Hub(0.3, 0.1, 0.8)).solve(tol=1e-9)
    Z, V = fit.parts["Z"], fit.parts["V"]
    columns = np.flatnonzero((V - np.diag(V.diagonal())).any(axis=0))
    assert [NAMES[j] for j in columns] == built_in.hubs and 0 < len(columns) < 8
    assert np.array_equal(fit.matrix == 0, built_in.matrix == 0)
    np.testing.assert_allclose(Z + V + V.T, fit.matrix, atol=1e-11)
    assert fit.refit().objective == pytest.approx(built_in.refit().objective)


def test_a_tree_as_written_has_the_built_in_clusters():
    strengths = [0.1, 0.6, 1.0, 3.0]
    written = LOSS + cg.Custom(strengths, lambda T: literature.tree(T, A, 1.0))
    built_in = LOSS + cg.TreeAggregation(strengths, TREE)
    pairs = list(zip(written.path(tol=1e-8), built_in.path(tol=1e-8)))
    assert len({len(theirs.clusters) for _, theirs in pairs}) > 2
    for ours, theirs in pairs:
        assert groups(ours) == groups(theirs)
        assert ours.degrees_of_freedom == theirs.degrees_of_freedom
        assert ours.refit().objective == pytest.approx(theirs.refit().objective, abs=1e-6)


def named_sparse_part(T):
    Z, L = cp.Variable((8, 8), symmetric=True, name="Z"), cp.Variable((8, 8), PSD=True, name="L")
    return 0.15 * l1(Z) + 0.3 * cp.trace(L), [T == Z - L]


@pytest.mark.parametrize("fn", [lambda T: literature.latent(T, 0.15, 0.3), named_sparse_part])
def test_latent_variables_as_written_have_the_built_in_rank_and_edges(fn):
    fit, built_in = ((LOSS + t).solve(tol=1e-9) for t in (cg.Custom(1, fn), cg.Latent(0.15, 0.3)))
    ranks = [np.linalg.matrix_rank(f.parts["L"], tol=1e-10) for f in (fit, built_in)]
    assert ranks[0] == ranks[1] and 0 < ranks[0] < 8
    pairs = [set(zip(f.edges().source, f.edges().target)) for f in (fit, built_in)]
    assert pairs[0] == pairs[1]
    assert fit.degrees_of_freedom == min(built_in.degrees_of_freedom, 36)
    with pytest.raises(ValueError, match="not a convex set"):
        fit.refit()


def test_ties_in_size_are_counted_once_and_survive_a_refit_and_a_file(tmp_path):
    loss, weights = cg.Gaussian(X * [1, -1, 1, 1, -1, 1, -1, 1], True), np.linspace(0.4, 0.01, 28)
    fit = (loss + cg.Custom(1, lambda T: cp.dotsort(cp.abs(cp.upper_tri(T)), weights))).solve()
    fit.save(tmp_path / "fit")

    def sizes(matrix):
        return np.unique(np.abs(matrix[np.triu(matrix != 0, 1)]).round(9))

    entries = fit.matrix[np.triu(fit.matrix != 0, 1)]
    assert len(sizes(fit.matrix)) < len(np.unique(entries.round(9)))  # Some tie across signs.
    assert fit.degrees_of_freedom == 8 + len(sizes(fit.matrix))
    for refit in (fit.refit(), cg.load(tmp_path / "fit").refit(), fit.refit("clarabel", 1e-6)):
        assert refit.objective == pytest.approx(fit.refit().objective, abs=1e-5)
    assert len(sizes(fit.refit().matrix)) == len(sizes(fit.matrix))


def test_a_refit_keeps_a_linear_structure_and_the_constraints():
    def second_differences(T):
        return cp.norm1(cp.diff(T[0, 1:], 2)), [cp.norm(T[1:, 1:], "fro") <= 3]

    fit = (LOSS + cg.Custom(5, second_differences)).solve()
    refit = fit.refit()
    assert fit.degrees_of_freedom == 36 - 5
    best = optimum(
        "gaussian", S, lambda T: (0, [cp.diff(T[0, 1:], 2) == 0, *second_differences(T)[1]])
    )
    assert_proven(refit, best)
    assert np.abs(np.diff(refit.matrix[0, 1:], 2)).max() < 1e-10


def test_an_entry_at_its_target_is_exact():
    fit = (LOSS + cg.Custom(9, lambda T: cp.abs(T[0, 1] - 0.1) + cp.abs(T[2, 3] - 0.7))).solve()
    assert (fit.matrix[0, 1], fit.matrix[3, 2], fit.refit().matrix[0, 1]) == (0.1, 0.7, 0.1)
    assert fit.degrees_of_freedom == 34


def test_a_variable_that_two_terms_share_is_one_variable():
    t = cp.Variable(name="t")
    first, second = (lambda T: cp.square(T[0, 1] - t)), (lambda T: cp.square(T[2, 3] + t - 1))
    model = LOSS + cg.Custom(1, first) + cg.Custom(1, second)
    assert "another term shares" in model.explain()
    assert model.solve().objective == pytest.approx(optimum("gaussian", S, first, second), abs=1e-5)


def ball(T, radius):
    return 0, [l1(T) <= radius]


def branching(T, a):
    return a * l1(T) if a > 0.15 else cp.huber(T[0, 1], a)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("fn", "name"),
    [
        (literature.hubs, "c"),
        (ball, "radius"),
        (branching, "a"),
        (lambda T, a: cp.sum(cp.huber(T, a)), "a"),
        (lambda T, a: cp.sum(cp.multiply(a * W * W, cp.abs(T))), "a"),
        (lambda T, a: a * cp.sum(cp.logistic(T)), "a"),
    ],
)
def test_a_path_along_a_strength_within_the_function(fn, name):
    values = [0.1, 0.2, 0.5]
    path = (LOSS + cg.Custom(1, fn, **{name: values})).path()
    for value, fit in zip(path.values, path):
        best = optimum("gaussian", S, lambda T, value=value: fn(T, **{name: value}))
        assert fit.objective == pytest.approx(best, abs=2e-5)


def test_a_path_analyses_its_linear_system_once(monkeypatch):
    calls, analyse = [], LeastSquares.__init__
    monkeypatch.setattr(
        LeastSquares, "__init__", lambda *args: (calls.append(1), analyse(*args))[1]
    )
    (LOSS + cg.Custom(1, literature.hubs, c=np.linspace(0.2, 1, 6))).path()
    assert len(calls) == 1


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_several_strengths_are_tuned_by_name():
    model = LOSS + cg.Custom(1, literature.hubs, a=0.2, b=None, c=[0.5, 1])
    assert "hubs(Θ, 0.2, b, c)" in repr(model)
    serial, parallel = (cg.select(model, "bic", n_jobs=jobs) for jobs in (1, 2))
    assert set(serial.params) == {"Custom.b", "Custom.c"} and serial.params == parallel.params
    assert serial.scores["edges"].nunique() > 1
    with pytest.raises(ValueError, match="Custom's a"):
        cg.Custom(1, literature.hubs, a=-1)
