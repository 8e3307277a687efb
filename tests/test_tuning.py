"""Paths and selection."""

import io
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.cluster import hierarchy
from sklearn.model_selection import KFold

import convexgraph as cg
from convexgraph.tuning.path import Path

from .helpers import LEVELS, LOSSES, TREE, data, groups, losses, off

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of the grid")
X = data()
LOSS, FOLDS = cg.Gaussian(X), np.arange(80) % 4


def gaussian_score(S, theta):
    return np.trace(S @ theta) - np.linalg.slogdet(theta)[1]


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
@pytest.mark.parametrize(
    "term",
    [cg.Lasso(), cg.TreeAggregation(tree=TREE), cg.GroupLasso(groups=LEVELS["sub"])],
    ids=str,
)
def test_a_path_finds_its_range_in_any_units(term, scale):
    path = (cg.Gaussian(X * scale) + term).path()
    assert (np.diff(path.values) > 0).all() and path.table["converged"].all()
    assert path[0].degrees_of_freedom > 30 and path[-1].degrees_of_freedom <= 9
    assert path[len(path) // 2].degrees_of_freedom > 9


def test_a_path_matches_separate_fits_and_keeps_its_constraints():
    zeros = cg.KnownZeros([("a", "b")])
    path = (LOSS + cg.Lasso() + zeros).path([0.3, 0.01, 0.1])
    assert list(path.values) == [0.01, 0.1, 0.3]
    for lam, fit in zip(path.values, path):
        assert fit.matrix[0, 1] == 0
        assert fit.objective == pytest.approx(
            (LOSS + cg.Lasso(lam) + zeros).solve().objective, abs=1e-5
        )
    assert cg.select(LOSS + cg.Lasso() + zeros, refit=True).fit.matrix[0, 1] == 0
    with pytest.raises(ValueError, match="exactly one free strength"):
        (LOSS + cg.Hub()).path()


def test_the_clusterpath_is_smooth_and_ends_in_one_cluster():
    path = (LOSS + cg.Clusterpath(k=2)).path()
    steps = [
        np.linalg.norm(a.matrix - b.matrix) / np.linalg.norm(a.matrix)
        for a, b in zip(path, path[1:])
    ]
    assert max(steps) <= 0.01 and len(path[0].clusters) == 8 and len(path[-1].clusters) == 1
    linkage = path.linkage()
    assert hierarchy.is_valid_linkage(linkage) and hierarchy.is_monotonic(linkage)
    for lam, fit in zip(path.values, path):
        assert cg.metrics.rand_index(hierarchy.fcluster(linkage, lam, "distance"), fit) == 1


@pytest.mark.parametrize(("bridge", "fewest"), [(0, 2), (1e-22, 1)])
def test_a_clusterpath_with_a_weak_or_missing_link(bridge, fewest):
    weights = np.eye(8, k=1) * np.where(np.arange(8) == 4, bridge, 1.0)
    path = (LOSS + cg.Clusterpath(weights=weights + weights.T)).path()
    assert len(path[-1].clusters) == fewest and hierarchy.is_valid_linkage(path.linkage())
    assert ("ends at 2 clusters" in repr(path)) == (fewest == 2)


def test_the_linkage_leaves_out_a_fusion_that_is_undone():
    fit = (cg.Gaussian(X.iloc[:, :3]) + cg.Clusterpath(1)).solve()
    fits = [replace(fit, labels=np.array(labels)) for labels in ([0, 0, 1], [0, 1, 1], [0, 0, 0])]
    assert Path("lam", np.array([1.0, 2, 3]), fits).linkage().tolist() == [
        [1, 2, 2, 2],
        [0, 3, 3, 3],
    ]


@pytest.mark.parametrize("refit", [False, True])
def test_cross_validation_uses_the_training_rows_alone(refit):
    def held_out(lam, fold):
        train, test = X[fold != FOLDS], X[fold == FOLDS]
        fit = (cg.Gaussian(train, True) + cg.Clusterpath(lam, k=2)).solve(tol=1e-11)
        Z = ((test - train.mean()) / train.std(ddof=0)).to_numpy()
        return gaussian_score(Z.T @ Z / len(Z), (fit.refit() if refit else fit).matrix)

    model = cg.Gaussian(X, True) + cg.Clusterpath([0.2, 1.0, 5.0], k=2)
    selection = cg.select(model, folds=FOLDS, refit=refit, tol=1e-11)
    expected = [np.mean([held_out(lam, fold) for fold in range(4)]) for lam in (0.2, 1.0, 5.0)]
    np.testing.assert_allclose(selection.scores["score"], expected, atol=1e-4)
    assert selection.params == {"Clusterpath.lam": (0.2, 1.0, 5.0)[np.argmin(expected)]}


@pytest.mark.parametrize("count", [4, 16])
def test_the_covariance_targets_score(count):
    folds, expected = np.arange(80) % count, []
    for fold in range(count):
        train, test = X[folds != fold], X[folds == fold]
        sigma = (cg.Gaussian(train, target="covariance") + cg.Lasso(0.1)).solve(tol=1e-12).matrix
        if len(test) > 8:
            expected.append(gaussian_score(np.linalg.inv(test.cov(ddof=0)), sigma))
        else:
            Z = (test - train.mean()).to_numpy()
            expected.append(gaussian_score(Z.T @ Z / len(Z), np.linalg.inv(sigma)))
    model = cg.Gaussian(X, target="covariance") + cg.Lasso([0.1])
    assert cg.select(model, folds=folds, tol=1e-12).scores["score"][0] == pytest.approx(
        np.mean(expected)
    )


def test_the_information_criteria():
    S, fit = LOSS.covariance, (LOSS + cg.Lasso(0.2)).solve(tol=1e-12)
    deviance, edges = 80 * gaussian_score(S, fit.matrix), len(fit.edges())
    for criterion, price in [("bic", np.log(80)), ("ebic", np.log(80) + 2 * np.log(8))]:
        for loss in (LOSS, cg.Gaussian(covariance=S, n_samples=80)):
            score = cg.select(loss + cg.Lasso([0.2]), criterion, tol=1e-12).scores["score"][0]
            assert score == pytest.approx(deviance + price * edges)
    hub = cg.select(LOSS + cg.Hub([0.4], 0.2, 0.8), "bic")
    Z, V, hubs = hub.fit.parts["Z"], hub.fit.parts["V"], len(hub.fit.hubs)
    count = np.count_nonzero(off(Z)) / 2 + hubs + 0.2 * (np.count_nonzero(V + V.T) / 2 - hubs)
    assert hubs and hub.scores["score"][0] == pytest.approx(
        80 * gaussian_score(S, hub.fit.matrix) + np.log(80) * count
    )
    assert (LOSS + cg.Clusterpath(1e3)).solve().degrees_of_freedom == 2
    assert (LOSS + cg.TreeAggregation(1e3, TREE)).solve().degrees_of_freedom == 9


def test_stars_keeps_the_true_edges_and_reports_their_frequency():
    theta = np.eye(20) + 0.4 * (np.eye(20, k=1) + np.eye(20, k=-1))
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(20), np.linalg.inv(theta), 600)
    selection = cg.select(cg.Gaussian(rows, True) + cg.Lasso(), "stars")
    assert selection.scores.query("chosen")["score"].item() <= 0.05
    assert cg.metrics.false_negative_rate(theta, selection.fit) == 0
    often = selection.frequencies.query("target == source + 1")["frequency"]
    assert len(often) == 19 and often.min() > 0.9 and selection.frequencies["frequency"].min() < 0.5


@pytest.mark.parametrize("kind", ["tree", "clusterpath"])
def test_tuning_finds_simulated_blocks(kind):
    design = cg.simulate.block_design("chain")
    loss, tree = cg.Gaussian(design.sample(240, 0)), cg.simulate.tree(design.labels)
    model = loss + (
        cg.Clusterpath(k=[2, 4]) if kind != "tree" else cg.TreeAggregation(tree=tree) + cg.Lasso()
    )
    selection = cg.select(model, folds=3)
    assert selection.refit and cg.metrics.adjusted_rand_index(design, selection.fit) == 1
    assert len(cg.select(model, folds=3, max_clusters=2).fit.clusters) <= 2


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    "given", [{}, {"lam1": 0.2}, {"lam2": 0.1, "lam3": 0.3}, {"lam3": 0.1}], ids=str
)
def test_the_hub_grid_stays_in_corollary_3s_range(loss, given):
    term, unit = losses(X)[loss]
    given = {name: unit * value for name, value in given.items()}
    scores = cg.select(term + cg.Hub(**given), "bic").scores
    lam1, lam2, lam3 = (
        given.get(name) or scores[f"Hub.{name}"] for name in ("lam1", "lam2", "lam3")
    )
    assert len(scores) >= 9 and np.all(2 * lam1 <= lam2 + lam3)
    assert np.all((lam2 + lam3 / 7**0.5 <= 2 * lam1) | (np.asarray(lam2) == 0))


def test_a_hub_path_runs_from_all_hubs_to_none():
    path = (LOSS + cg.Hub(0.3, 0.1)).path()
    assert len(path[0].hubs) > 3 and path[-1].hubs == []
    assert not cg.select(LOSS + cg.Hub(q=1), folds=2).scores.iloc[:, :3].duplicated().any()


def test_under_ties_the_middle_of_the_longest_stretch_is_taken():
    noise = np.random.default_rng(0).normal(size=(60, 6))
    assert cg.select(cg.Gaussian(noise) + cg.Lasso([0.001, 1, 2, 3, 4, 5])).params == {
        "Lasso.lam": 3
    }


def test_the_edge_of_a_list_warns_and_that_of_a_range_is_extended():
    with pytest.warns(UserWarning, match="0.5, is the smallest.*edge of the grid"):
        cg.select(LOSS + cg.Lasso([0.5, 0.7, 0.9]))
    rows = np.random.default_rng(0).normal(size=(2000, 6)) @ (np.ones((6, 6)) + 0.1 * np.eye(6))
    assert len(cg.select(cg.Gaussian(rows) + cg.Lasso()).scores) > 20


class Trace(cg.Penalty):
    """The nuclear norm, whose slope is zero in every off-diagonal direction."""

    def prox(self, matrix, step):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * (values - np.clip(values, -step, step)) @ vectors.T

    def value(self, matrix):
        return abs(np.linalg.eigvalsh(matrix)).sum()


@pytest.mark.parametrize("kind", [Trace, cg.Ridge, lambda lam=None: cg.Ridge(lam, diagonal=True)])
def test_a_penalty_that_never_saturates_finds_its_best_strength(kind):
    from sklearn.datasets import load_diabetes

    loss = cg.Gaussian(load_diabetes().data, standardize=True)
    terms = kind(), kind(np.logspace(-6, 0, 7))
    found, wide = (cg.select(loss + term).scores["score"] for term in terms)
    assert found.min() < wide.min() + 0.05


def test_a_candidate_that_did_not_converge_is_not_chosen():
    with pytest.warns(cg.ConvergenceWarning, match="1 of 2 candidates did not converge"):
        selection = cg.select(LOSS + cg.Lasso([0.05, 5]), max_iter=1)
    assert selection.params == {"Lasso.lam": 5} and selection.scores["score"].idxmin() == 0


@pytest.mark.parametrize("criterion", ["cv", "stars"])
@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius, cg.Ising])
def test_a_column_that_is_constant_in_one_split(loss, criterion):
    rare = (X > 0).assign(c=np.arange(80) == 5)
    with pytest.warns(UserWarning, match="'c' was constant in the training rows"):
        selection = cg.select(loss(rare) + cg.Lasso([0.02, 0.2, 2]), criterion)
    assert np.isfinite(selection.scores["score"]).all() and "constant" in repr(selection)


def test_a_candidate_whose_final_refit_has_no_minimum_is_passed_over(monkeypatch):
    model, refit = LOSS + cg.Lasso([0.1, 0.2, 0.4, 5]), cg.Fit.refit
    best = cg.select(model, refit=True)

    def unbounded_at_the_best(fit):
        if fit.description == repr(best.model):
            raise cg.NoMinimumError
        return refit(fit)

    monkeypatch.setattr(cg.Fit, "refit", unbounded_at_the_best)
    with pytest.warns(UserWarning, match="passed over"):
        second = cg.select(model, refit=True)
    assert second.scores["chosen"].idxmax() == best.scores["score"].nsmallest(2).index[1]


def test_folds_in_any_form():
    model, splitter = LOSS + cg.Lasso([0.05, 0.2]), KFold(4)
    by_number = cg.select(model, folds=np.arange(80) // 20)
    assert by_number.scores.equals(cg.select(model, folds=splitter).scores)
    shuffled = pd.Series(np.arange(80) // 20).sample(frac=1, random_state=0)
    assert by_number.scores.equals(cg.select(model, folds=shuffled).scores)
    assert not cg.select(model, random_state=1).scores.equals(cg.select(model).scores)
    for folds in (1, 81, [1, 2], np.zeros(80)):
        with pytest.raises(ValueError, match="folds must be"):
            cg.select(model, folds=folds)
    with pytest.raises(ValueError, match="only a covariance matrix"):
        cg.select(cg.Gaussian(covariance=np.eye(3)) + cg.Lasso())


def test_the_result_is_the_same_on_any_backend():
    distributed = pytest.importorskip("dask.distributed")
    model = LOSS + cg.TreeAggregation([0.1, 0.5, 2], TREE) + cg.Lasso([0.02, 0.1])
    serial = cg.select(model).scores
    assert serial.equals(cg.select(model, n_jobs=2).scores)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert serial.equals(cg.select(model).scores)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_shows_only_on_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("convexgraph.parallel.PATIENCE", 0)
    cg.select(LOSS + cg.Lasso([0.01, 0.1, 1]))
    assert ("select" in stream.getvalue()) == terminal


def test_a_chosen_fit_is_that_of_its_model():
    selection = cg.select(LOSS + cg.Clusterpath(k=2), refit=False)
    assert groups(selection.fit) == groups(selection.model.solve())
    assert "cross-validation" in selection._repr_html_()
