"""Selection among candidates."""

import io
import sys

import joblib
import numpy as np
import pytest

import convexgraph as cg
from convexgraph import parallel

from ..helpers import LOSSES, TREE, X, groups, losses
from ..setups.expressions import RAW_LOSS


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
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


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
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


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_under_ties_the_middle_of_the_longest_stretch_is_taken():
    noise = np.random.default_rng(0).normal(size=(60, 6))
    assert cg.select(cg.Gaussian(noise) + cg.Lasso([0.001, 1, 2, 3, 4, 5])).params == {
        "Lasso.lam": 3
    }


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_the_edge_of_a_list_warns_and_that_of_a_range_is_extended():
    with pytest.warns(UserWarning, match="0.5, is the smallest.*edge of the grid"):
        cg.select(RAW_LOSS + cg.Lasso([0.5, 0.7, 0.9]))
    rows = np.random.default_rng(0).normal(size=(2000, 6)) @ (np.ones((6, 6)) + 0.1 * np.eye(6))
    assert len(cg.select(cg.Gaussian(rows) + cg.Lasso()).scores) > 20


class Trace(cg.Penalty):
    """The nuclear norm, whose slope is zero in every off-diagonal direction."""

    def prox(self, matrix, step):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * (values - np.clip(values, -step, step)) @ vectors.T

    def value(self, matrix):
        return abs(np.linalg.eigvalsh(matrix)).sum()


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
@pytest.mark.parametrize("kind", [Trace, cg.Ridge, lambda lam=None: cg.Ridge(lam, diagonal=True)])
def test_a_penalty_that_never_saturates_finds_its_best_strength(kind):
    from sklearn.datasets import load_diabetes

    loss = cg.Gaussian(load_diabetes().data, standardize=True)
    terms = kind(), kind(np.logspace(-6, 0, 7))
    found, wide = (cg.select(loss + term).scores["score"] for term in terms)
    assert found.min() < wide.min() + 0.05


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_a_candidate_that_did_not_converge_is_not_chosen():
    with pytest.warns(cg.ConvergenceWarning, match="1 of 2 candidates did not converge"):
        selection = cg.select(RAW_LOSS + cg.Lasso([0.05, 5]), max_iter=1)
    assert selection.params == {"Lasso.lam": 5} and selection.scores["score"].idxmin() == 0


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_a_candidate_whose_final_refit_has_no_minimum_is_passed_over(monkeypatch):
    model, refit = RAW_LOSS + cg.Lasso([0.1, 0.2, 0.4, 5]), cg.Fit.refit
    best = cg.select(model, refit=True)

    def unbounded_at_the_best(fit):
        if fit.description == repr(best.model):
            raise cg.NoMinimumError
        return refit(fit)

    monkeypatch.setattr(cg.Fit, "refit", unbounded_at_the_best)
    with pytest.warns(UserWarning, match="passed over"):
        second = cg.select(model, refit=True)
    assert second.scores["chosen"].idxmax() == best.scores["score"].nsmallest(2).index[1]


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_the_result_is_the_same_on_any_backend():
    distributed = pytest.importorskip("dask.distributed")
    model = RAW_LOSS + cg.TreeAggregation([0.1, 0.5, 2], TREE) + cg.Lasso([0.02, 0.1])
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


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_shows_only_on_a_terminal(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("convexgraph.parallel.PATIENCE", 0)
    cg.select(RAW_LOSS + cg.Lasso([0.01, 0.1, 1]))
    assert ("select" in stream.getvalue()) == terminal


@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_a_chosen_fit_is_that_of_its_model():
    selection = cg.select(RAW_LOSS + cg.Clusterpath(k=2), refit=False)
    assert groups(selection.fit) == groups(selection.model.solve())
    assert "cross-validation" in selection._repr_html_()


def test_piped_progress_takes_a_few_lines(monkeypatch, capsys):
    clock = iter(range(10_000))
    monkeypatch.setattr(parallel.time, "monotonic", lambda: next(clock))
    assert not sys.stderr.isatty() and sum(parallel.progress(range(600), "work")) == 179_700
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "work: 10 of 600 done in 10 s" and len(lines) == 6
