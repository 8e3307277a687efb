"""Wide data and the quick routes, against the dense solvers and plain formulas."""

import tracemalloc

import joblib
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import convexgraph as cg
from convexgraph.loss_functions import components
from convexgraph.loss_functions import wide as wide_loss
from convexgraph.losses import gaussian
from convexgraph.solvers import partition

from ..setups.chains import chains


@pytest.fixture
def wide(monkeypatch):
    """Return a loss that treats a few hundred variables as wide, in several tiles."""

    def loss(X, **options):
        with monkeypatch.context() as patch:
            patch.setattr(gaussian, "WIDE", 0)
            return cg.Gaussian(X, **options)

    monkeypatch.setattr(components, "TILE", 96)
    return loss


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    "penalty", [cg.Lasso(0.5), cg.Lasso(0.5, diagonal=True), cg.Hub(0.6, 1.0, 0.25)], ids=repr
)
def test_a_wide_fit_is_the_dense_one(wide, penalty, standardize, monkeypatch):
    X = chains(80, 300, 1)
    fit = (wide(X, standardize=standardize) + penalty).solve(tol=1e-9)
    refit = fit.refit()
    monkeypatch.setattr(partition, "_by_components", lambda *_: None)
    dense = (cg.Gaussian(X, standardize) + penalty).solve("dual_gradient", tol=1e-9)
    assert fit.certified and fit.converged and "matrix" not in vars(fit)
    assert abs(fit.objective - dense.objective) <= fit.gap + dense.gap
    assert np.allclose(fit.sparse.toarray(), dense.matrix, atol=1e-3) and fit.hubs == dense.hubs
    assert len(fit.edges()) == pytest.approx(len(dense.edges()), abs=2)
    assert refit.objective == pytest.approx(dense.refit().objective, abs=0.05)


def test_nothing_dense_is_formed_from_the_rows_to_the_export(tmp_path):
    X, p = chains(60, 6000, 2), 6000
    (cg.Gaussian(X[:, :300], True) + cg.Lasso(0.7)).solve().plot()  # Imports and compiles.
    tracemalloc.start()
    fit = (cg.Gaussian(X, standardize=True) + cg.Lasso(0.89)).solve()
    cg.export(fit, tmp_path)
    loaded = cg.load(tmp_path / "fit.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * p * p / 3 and fit.certified and len(fit.edges()) > 20
    assert loaded.edges().equals(fit.edges()) and loaded.gap == fit.gap
    assert loaded.refit().objective == pytest.approx(fit.refit().objective)


def test_a_wide_hub_fit_saves_whole(wide, tmp_path):
    fit = (wide(chains(80, 300, 1), standardize=True) + cg.Hub(0.6, 1.0, 0.25)).solve()
    fit.save(tmp_path / "fit")
    loaded = cg.load(tmp_path / "fit")
    assert fit.hubs and loaded.hubs == fit.hubs and np.array_equal(loaded.matrix, fit.matrix)
    assert np.allclose(loaded.parts["Z"] + loaded.parts["V"] + loaded.parts["V"].T, fit.matrix)


def test_too_large_a_component_is_refused_with_a_strength_that_splits_it(wide, monkeypatch):
    monkeypatch.setattr(wide_loss, "_most_in_memory", lambda: 50)
    loss = wide(chains(80, 300, 3), standardize=True)
    with pytest.raises(ValueError, match="over 50 variables form one component") as caught:
        (loss + cg.Lasso(0.1)).solve()
    advised = float(str(caught.value).split("A Lasso of ")[1].split()[0])
    assert (loss + cg.Lasso(advised)).solve().certified
    with pytest.raises(ValueError, match="one component"):
        (loss + cg.Lasso(0.95 * advised)).solve()


@pytest.mark.parametrize("criterion", ["cv", "ebic", "structure", "stars"])
@pytest.mark.filterwarnings("ignore:The best")
def test_tuning_wide_data_finds_the_chains(wide, monkeypatch, criterion):
    monkeypatch.setattr(wide_loss, "QUICK_COMPONENT", 60)
    model = wide(chains(150, 300, 4), standardize=True) + cg.Lasso()
    fit = cg.select(model, criterion, subsamples=4).fit
    assert 135 <= len(fit.edges()) < 450 and "matrix" not in vars(fit)


def test_a_wide_path_stops_where_components_grow(wide, monkeypatch):
    monkeypatch.setattr(wide_loss, "QUICK_COMPONENT", 60)
    path = (wide(chains(80, 300, 5), standardize=True) + cg.Lasso()).path()
    assert path.table["edges"].iloc[0] > 135 and path.table["edges"].iloc[-1] == 0
    assert max(np.bincount(connected_components(path[0].sparse)[1])) <= 60


def test_components_run_on_dask(wide):
    from dask.distributed import Client

    model = wide(chains(80, 300, 6), standardize=True) + cg.Lasso(0.5)
    with Client(processes=False, dashboard_address=None) as client, joblib.parallel_config("dask"):
        before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        fit = model.solve()
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    assert np.array_equal(fit.matrix, model.solve().matrix)
