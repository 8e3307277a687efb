"""Wide data and the quick routes, against the dense solvers and plain formulas."""

import sys
import tracemalloc
import warnings

import joblib
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from sklearn.datasets import load_digits

import convexgraph as cg
from convexgraph import parallel
from convexgraph.data import components
from convexgraph.losses import gaussian
from convexgraph.numerics.root import Root
from convexgraph.terms import wide_sample


def chains(n, p, seed, length=10):
    """Short chains in shuffled columns, and as many variables that are noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for j in range(p // 2):
        if j % length:
            X[:, j] = 0.8 * X[:, j - 1] + 0.6 * X[:, j]
    return X[:, rng.permutation(p)] * rng.uniform(0.8, 1.25, p)


def bound(S, theta, lam):
    """A lower bound on the graphical lasso's optimum, from any positive definite matrix."""
    Y = np.where(theta == 0, np.clip(np.linalg.inv(theta) - S, -lam, lam), lam * np.sign(theta))
    np.fill_diagonal(Y, 0)
    return np.linalg.slogdet(S + Y)[1] + len(S)


def objective(S, theta, lam):
    off = np.abs(theta).sum() - np.trace(theta)
    return (S * theta).sum() - np.linalg.slogdet(theta)[1] + lam * off


@pytest.fixture
def wide(monkeypatch):
    """Return a loss that treats a few hundred variables as wide, in several tiles."""

    def loss(X, **options):
        with monkeypatch.context() as patch:
            patch.setattr(gaussian, "WIDE", 0)
            return cg.Gaussian(X, **options)

    monkeypatch.setattr(components, "TILE", 96)
    return loss


@pytest.mark.parametrize("seed", range(3))
def test_the_ladder_finds_the_components_of_the_thresholded_covariance(seed, monkeypatch):
    monkeypatch.setattr(components, "TILE", 64)
    X = chains(40, 300, seed) * 10.0 ** (6 * seed - 6)
    S, columns = np.cov(X.T, bias=True), (X - X.mean(axis=0)).T / np.sqrt(len(X))
    ladder = components.Ladder(columns, limit=100)
    assert ladder.largest[-1] <= 100 and ladder.too_low > 0
    for level in ladder.levels[::5]:
        found = ladder.labels(level)
        exact, lower = (connected_components(abs(S) > x)[1] for x in (level, 0.999 * level))
        assert len(set(zip(exact, found))) == len(set(exact))  # None is cut,
        assert len(set(zip(found, lower))) == len(set(found))  # and none is joined in vain.


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    "penalty", [cg.Lasso(0.5), cg.Lasso(0.5, diagonal=True), cg.Hub(0.6, 1.0, 0.25)], ids=repr
)
def test_a_wide_fit_is_the_dense_one(wide, penalty, standardize):
    X = chains(80, 300, 1)
    fit = (wide(X, standardize=standardize) + penalty).solve(tol=1e-9)
    dense = (cg.Gaussian(X, standardize) + penalty).solve("dual_gradient", tol=1e-9)
    assert fit.certified and fit.converged and "matrix" not in vars(fit)
    assert abs(fit.objective - dense.objective) <= fit.gap + dense.gap
    assert np.allclose(fit.sparse.toarray(), dense.matrix, atol=1e-3) and fit.hubs == dense.hubs
    assert len(fit.edges()) == pytest.approx(len(dense.edges()), abs=2)
    assert fit.refit().objective == pytest.approx(dense.refit().objective, abs=0.05)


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
    monkeypatch.setattr(wide_sample, "_most_in_memory", lambda: 50)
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
    monkeypatch.setattr(wide_sample, "FOR_MANY_FITS", 60)
    model = wide(chains(150, 300, 4), standardize=True) + cg.Lasso()
    fit = cg.select(model, criterion, subsamples=4).fit
    assert 135 <= len(fit.edges()) < 450 and "matrix" not in vars(fit)


def test_a_wide_path_stops_where_components_grow(wide, monkeypatch):
    monkeypatch.setattr(wide_sample, "FOR_MANY_FITS", 60)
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


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-6])
@pytest.mark.parametrize("seed", range(6))
def test_the_quick_glassos_gap_is_true(seed, tol):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.integers(-5, 6)
    X = scale * chains(rng.choice([15, 200]), rng.choice([30, 250]), seed, length=30)
    S, lam = np.cov(X.T, bias=True), scale**2 * rng.choice([0.1, 0.5])
    model = cg.Gaussian(X) + cg.Lasso(lam)
    fit, optimum = model.solve(tol=tol), model.solve("dual_gradient", tol=1e-10).matrix
    assert fit.certified and fit.objective == pytest.approx(objective(S, fit.matrix, lam))
    assert fit.objective - fit.gap <= objective(S, optimum, lam)
    assert fit.objective - bound(S, optimum, lam) <= fit.gap + 1e-6


def test_the_expanded_root_converges_to_the_exact_one():
    rng, root = np.random.default_rng(0), Root(40)
    M, step = (A + A.T for A in rng.normal(size=(2, 40, 40)))
    for k in range(40):
        theta = root(M + 0.6**k * step)
    assert np.abs(theta - np.linalg.inv(theta) - M).max() < 1e-7


@pytest.mark.filterwarnings("ignore:The best")
@pytest.mark.parametrize("seed", range(2))
def test_racing_scores_as_a_full_cross_validation_does(seed):
    X = chains(120, 12, seed, length=3)
    loss = cg.Gaussian(X, standardize=True)
    raced = cg.select(loss + cg.Clusterpath())
    strengths = [*raced.scores["Clusterpath.lam"], *np.geomspace(0.3, 30, 25)]
    full = cg.select(loss + cg.Clusterpath(strengths)).scores
    best = raced.scores[raced.scores["chosen"]].iloc[0]
    same = full.set_index("Clusterpath.lam")["score"][best["Clusterpath.lam"]]
    assert best["score"] == pytest.approx(same, abs=0.1 * best["std_error"])
    assert best["score"] <= full["score"].min() + 0.1 * best["std_error"]


def test_a_fold_with_outliers_does_not_decide_the_race():
    X = load_digits().data[:, 16:40]
    loss = cg.Gaussian(X[:, X.std(axis=0) > 0], standardize=True)  # Some pixels are rarely set.
    with warnings.catch_warnings(action="ignore"):
        raced = cg.select(loss + cg.Clusterpath()).scores
        full = cg.select(loss + cg.Clusterpath(list(np.geomspace(0.3, 100, 30)))).scores
    assert raced["score"].min() <= 1.02 * full["score"].min()


def test_piped_progress_takes_a_few_lines(monkeypatch, capsys):
    clock = iter(range(10_000))
    monkeypatch.setattr(parallel.time, "monotonic", lambda: next(clock))
    assert not sys.stderr.isatty() and sum(parallel.progress(range(600), "work")) == 179_700
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "work: 10 of 600 done in 10 s" and len(lines) == 6
