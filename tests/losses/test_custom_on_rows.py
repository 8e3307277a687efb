"""A user's loss on the rows: what it is given, how it is tuned, and what is refused."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks import gallery

from ..helpers import NAMES, data

logistic = gallery.module("logistic").logistic
huber = gallery.module("huber").huber
clime = gallery.module("clime").clime
simulated = gallery.module("simulated")

GRAPH = simulated.tree(8, np.random.default_rng(0))
BINARY = pd.DataFrame(simulated.binary(GRAPH, 600, np.random.default_rng(1)), columns=NAMES)
LIKELIHOOD = {"rows": True, "likelihood": True, "kind": "interaction"}


def edges(T):
    return cp.multiply(1 - np.eye(T.shape[0]), T)


def squares(theta, X):
    return cp.sum_squares(X - X @ edges(theta)) / (2 * len(X))


def weighted_gaussian(theta, X, weight):
    S = X.T @ (weight[:, None] * X) / weight.sum()
    return (cp.trace(S @ theta) - cp.log_det(theta)) / 2


@pytest.mark.parametrize("term", [cg.Lasso, lambda lam: cg.Hub(lam, lam / 2, 2 * lam)])
def test_the_logistic_loss_is_the_ising_loss(term):
    fit = (cg.CustomLoss(logistic, BINARY, **LIKELIHOOD) + term(0.01)).solve(tol=1e-10)
    built_in = (cg.Ising(BINARY) + term(6.0)).solve(tol=1e-10)
    assert fit.certified and 600 * fit.objective == pytest.approx(built_in.objective, abs=1e-6)
    assert np.array_equal(fit.matrix == 0, built_in.matrix == 0)


@pytest.mark.filterwarnings("ignore:The best")
@pytest.mark.parametrize("criterion", ["cv", "bic", "ebic", "stars", "structure"])
def test_it_is_tuned_as_the_ising_loss_is(criterion):
    strengths = np.geomspace(0.003, 0.1, 6)
    options = {"folds": 3, "subsamples": 4, "tol": 1e-10}
    loss = cg.CustomLoss(logistic, BINARY, **LIKELIHOOD)
    ours = cg.select(loss + cg.Lasso(strengths), criterion, **options)
    built_in = cg.select(cg.Ising(BINARY) + cg.Lasso(600 * strengths), criterion, **options)
    assert np.allclose(ours.scores["score"], built_in.scores["score"], rtol=1e-4)
    assert np.allclose(ours.fit.matrix, built_in.fit.matrix, atol=1e-3)


def test_a_true_likelihood_has_twice_its_value_as_the_deviance():
    X = data(n=300)
    per_row = {"weight": np.ones(300)}
    loss = cg.CustomLoss(weighted_gaussian, X, True, rows=True, per_row=per_row, likelihood=True)
    ours = cg.select(loss + cg.Lasso([0.01, 0.03, 0.1]), "bic", refit=True)
    built_in = cg.select(cg.Gaussian(X, True) + cg.Lasso([0.02, 0.06, 0.2]), "bic", refit=True)
    assert np.allclose(ours.scores["score"], built_in.scores["score"], atol=1e-3)


@pytest.mark.filterwarnings("ignore:The best")
@pytest.mark.parametrize("use", ["cv", "stars", "bootstrap"])
def test_the_values_for_each_row_follow_their_rows(use):
    X = data(n=120).to_numpy()
    seen = set()

    def spy(theta, rows, number, label):
        assert np.array_equal(rows, X[number]) and list(label) == [f"row {i}" for i in number]
        seen.add(tuple(number))
        return squares(theta, rows)

    per_row = {"number": np.arange(120), "label": [f"row {i}" for i in range(120)]}
    loss = cg.CustomLoss(spy, X, rows=True, per_row=per_row, kind="interaction")
    (loss + cg.Lasso(0.1)).solve()
    seen.clear()
    if use == "bootstrap":
        draws = cg.bootstrap(loss + cg.Lasso(0.1), 5)
        assert (draws.edges["upper"] > draws.edges["lower"]).any()
    else:
        cg.select(loss + cg.Lasso([0.1, 0.3]), use, subsamples=5)
    assert len(seen) >= 5


def test_values_for_each_row_are_matched_by_index_and_by_class_and_dropped_with_their_rows():
    X = data(n=60)
    weight = pd.Series(np.random.default_rng(0).uniform(0.5, 2, 60))

    def solved(table, weight, **options):
        loss = cg.CustomLoss(
            weighted_gaussian, table, rows=True, per_row={"weight": weight}, **options
        )
        return (loss + cg.Lasso(0.05)).solve(tol=1e-10).matrix

    assert np.allclose(solved(X, weight[::-1]), solved(X, weight.to_numpy()))
    halves = {"one": X[:25], "two": X[25:]}
    by_class = solved(halves, {"two": weight[25:], "one": weight[:25]}, class_weights="equal")
    assert np.allclose(by_class[1], solved(X[25:], weight[25:]), atol=1e-4)
    with pytest.warns(UserWarning, match="Dropped 1 of 60"):
        dropped = solved(X, weight.mask(weight.index == 0), missing="drop")
    assert np.allclose(dropped, solved(X[1:], weight[1:]))
    with pytest.raises(ValueError, match=r"per_row\['weight'\] has missing values at position 0"):
        solved(X, weight.mask(weight.index == 0))


@pytest.mark.filterwarnings("ignore:The best")
def test_held_out_rows_get_the_scales_and_the_intercepts_of_the_training_rows():
    X = data(n=60).to_numpy() * np.arange(1, 9) + 5

    def with_intercepts(theta, X):
        b = cp.Variable((1, 8), name="b")
        return cp.sum(cp.huber(X - X @ edges(theta) - np.ones((len(X), 1)) @ b, 0.5)) / len(X)

    train, test = np.arange(40), np.arange(40, 60)
    options = {"standardize": True, "rows": True, "kind": "interaction"}
    model = cg.CustomLoss(with_intercepts, X, **options) + cg.Lasso([0.1, 0.2])
    scores = cg.select(model, folds=[(train, test)], tol=1e-10).scores["score"]
    fit = (cg.CustomLoss(with_intercepts, X[train], **options) + cg.Lasso(0.1)).solve(tol=1e-10)
    rows = (X[test] - X[train].mean(axis=0)) / X[train].std(axis=0)
    sizes = np.abs(rows - rows @ fit.matrix - fit.parts["b"])
    assert scores[0] == pytest.approx(
        np.where(sizes < 0.5, sizes**2, sizes - 0.25).sum() / 20, abs=1e-4
    )
    assert fit.refit().parts["b"].shape == (1, 8)


@pytest.mark.filterwarnings("ignore:The best")
def test_a_penalty_inside_the_loss_is_not_scored_with_the_held_out_rows():
    def with_lasso(theta, X, price):
        return squares(theta, X) + price * cp.sum(cp.abs(theta))

    X = data(n=60)
    prices = [0.0, 0.05, 0.15, 0.5]
    inside = cg.select(cg.CustomLoss(with_lasso, X, rows=True, price=prices), tol=1e-10)
    outside = cg.select(cg.CustomLoss(squares, X, rows=True) + cg.Lasso(prices), tol=1e-10)
    assert np.allclose(inside.scores["score"], outside.scores["score"], atol=1e-4)
    assert inside.params == {"CustomLoss.price": outside.params["Lasso.lam"]}
    assert inside.model.loss.price == inside.params["CustomLoss.price"]
    assert any("scored at the least" in note for note in inside.notes)


def test_a_path_along_a_strength_of_the_loss_has_the_fits_at_each_value():
    path = cg.CustomLoss(clime, data(), standardize=True, bound=None).path()
    assert path.table["edges"].iloc[0] > 20 and path.table["edges"].iloc[-1] == 0
    alone = cg.CustomLoss(clime, data(), standardize=True, bound=path.values[12]).solve()
    assert path[12].objective == pytest.approx(alone.objective, abs=1e-5)
    with pytest.raises(ValueError, match=r"leaves 'CustomLoss\.bound' to be tuned"):
        cg.CustomLoss(clime, data(), bound=[0.1, 0.2]).solve()


@pytest.mark.filterwarnings("ignore:The best")
def test_classes_checks_saving_and_the_report_all_work(tmp_path):
    loss = cg.CustomLoss(huber, data(n=90), rows=True, by=np.arange(90) % 2, knee=[0.5, 1.0])
    selection = cg.select(
        pickle.loads(pickle.dumps(loss)) + cg.Lasso(0.1) + cg.Fused(0.05), folds=2
    )
    assert selection.fit.certified and cg.crosscheck(selection.model).ok
    assert "huber(Θ, X, " in str(selection.model) and "admm" in selection.model.explain()
    selection.fit.save(tmp_path / "fit.npz")
    assert str(cg.load(tmp_path / "fit.npz")) == str(selection.fit)
    cg.export(selection, tmp_path / "out")
    assert "huber" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize("n", [40, 400])
def test_a_function_that_ignores_its_rows_or_sums_them_is_named(n):
    X = data(n=n).to_numpy()

    def outside(theta, rows):
        return squares(theta, X) * len(X) / len(rows)

    def summed(theta, rows):
        return cp.sum_squares(rows - rows @ edges(theta)) + 1e4

    def over_all_the_rows(theta, rows):
        return cp.sum_squares(rows - rows @ edges(theta)) / len(X)

    with pytest.raises(ValueError, match=r"CustomLoss\(outside\) does not depend on its rows"):
        (cg.CustomLoss(outside, X, rows=True) + cg.Lasso(0.1)).solve()
    for fn in (summed, over_all_the_rows):
        with pytest.raises(ValueError, match=rf"{fn.__name__}\) must return a mean"):
            cg.select(cg.CustomLoss(fn, X, rows=True) + cg.Lasso())


def test_a_function_that_reads_values_for_each_row_from_outside_is_not_resampled():
    X = data(n=50).to_numpy()
    weight = np.linspace(1, 2, 50)
    model = cg.CustomLoss(lambda T, rows: weighted_gaussian(T, rows, weight), X, rows=True)
    assert (model + cg.Lasso(0.1)).solve().certified
    with pytest.raises(ValueError, match="pass them as per_row"):
        cg.bootstrap(model + cg.Lasso(0.1), 5)


def test_large_counts_are_not_taken_for_a_function_that_ignores_them():
    X = np.random.default_rng(0).poisson(2000, (150, 4))
    loss = cg.CustomLoss(gallery.module("poisson").poisson, X, **LIKELIHOOD)
    fit = (loss + cg.Lasso(1e4)).solve(tol=1e-5)
    assert fit.certified and np.allclose(fit.matrix, np.diag(np.log(X.mean(axis=0))), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per_row": {"weight": np.ones(80)}}, "Pass rows=True"),
        ({"rows": True, "per_row": {"weight": np.ones(3)}}, "each of the 80 rows"),
        ({"rows": True, "per_row": {"wait": np.ones(80)}}, "no such argument"),
        ({"rows": True, "per_row": np.ones(80)}, "must be a dict"),
        ({"rows": True, "missing": "pairwise"}, "whole rows"),
        ({"rows": True, "correlation": "spearman"}, "Transform the rows"),
        ({"standardise": True}, "Check the spelling"),
        ({"weight": -1}, "CustomLoss's weight"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cg.CustomLoss(weighted_gaussian, data(), **options)


@pytest.mark.parametrize("criterion", ["bic", "structure"])
def test_a_loss_that_is_no_likelihood_is_not_scored_as_one(criterion):
    with pytest.raises(ValueError, match="likelihood=True"):
        cg.select(cg.CustomLoss(squares, data(), rows=True) + cg.Lasso(), criterion)


@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_separable_rows_have_no_minimum_without_a_penalty(tol):
    X = BINARY.assign(b=np.maximum(BINARY["a"], BINARY["b"]))  # Only some rows are predictable.
    loss = cg.CustomLoss(logistic, X, **LIKELIHOOD)
    with pytest.raises(cg.NoMinimumError, match="separable.* values of 'a', 'b' perfectly"):
        loss.solve(tol=tol)
    assert (loss + cg.Lasso(1e-5)).solve(tol=tol).certified
    X.loc[X["a"].idxmax(), "b"] = 0  # One row is enough for a minimum.
    assert cg.CustomLoss(logistic, X, **LIKELIHOOD).solve(tol=tol).certified


def test_a_loss_that_falls_without_end_is_an_error_or_a_warning_with_the_cause():
    X = data(n=5)

    def d_trace(theta, X):
        return cp.sum_squares(X @ theta) / (2 * len(X)) - cp.trace(theta)

    def concord(theta, X):
        return cp.sum_squares(X @ theta) / (2 * len(X)) - cp.sum(cp.log(cp.diag(theta)))

    with pytest.raises(cg.NoMinimumError):
        (cg.CustomLoss(d_trace, X, rows=True) + cg.Lasso(0.01)).solve()
    with pytest.warns(cg.ConvergenceWarning, match="no minimum, as where there are too few rows"):
        assert not cg.CustomLoss(concord, X, rows=True).solve().certified


@pytest.mark.filterwarnings("ignore::convexgraph.ConvergenceWarning")
@pytest.mark.parametrize("lam", [0.02, 1e-3])
def test_no_bound_is_claimed_where_a_logarithm_falls_along_what_the_loss_does_not_see(lam):
    def without_diagonal(theta, X):
        residuals = X - X @ cp.multiply(1 - np.eye(5), theta)
        return cp.sum(cp.logistic(2 * residuals) - residuals) / len(X)

    loss = cg.CustomLoss(without_diagonal, np.random.default_rng(0).normal(size=(33, 5)), rows=True)
    try:
        fit = (loss + cg.Custom(lam, lambda theta: -cp.sum(cp.log(cp.diag(theta))))).solve()
    except cg.NoMinimumError:
        return
    assert not fit.certified and "void" not in " ".join(fit.notes)
