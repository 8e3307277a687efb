"""`Data` against plain least squares, and against tables whose rows are repeated."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from convexgraph.terms import wide_sample

from ..plain import chain, draw

VARIABLES = list("abcd")


def diary(people=12, days=15, seed=0):
    rng = np.random.default_rng(seed)
    n = people * days
    table = pd.DataFrame(draw(chain(4), n, seed), columns=VARIABLES)
    table["person"] = np.repeat([f"p{i}" for i in range(people)], days)
    table["day"] = np.tile(np.arange(days), people)
    table["weather"] = rng.choice(["sun", "rain", "snow"], n)
    table["sleep"] = rng.normal(size=n)
    table["w"] = rng.integers(1, 4, n)
    table[VARIABLES] += np.repeat(rng.normal(size=(people, 4)), days, axis=0)
    return table


def by_hand(table, lags, weights=None):
    """Return the residuals of one regression on everything, its coefficients and its rank."""
    past = [
        table.assign(day=table["day"] + k)[["person", "day", *VARIABLES]]
        for k in range(1, lags + 1)
    ]
    for k, earlier in enumerate(past):
        table = table.merge(earlier, on=["person", "day"], suffixes=("", f"_{k}"))
    Z = table[[f"{v}_{k}" for k in range(lags) for v in VARIABLES] + ["sleep"]]
    Z = np.hstack([Z, pd.get_dummies(table[["person", "weather"]])]).astype(float)
    root = np.sqrt(table[[weights]].to_numpy()) if weights else 1.0
    B, _, rank, _ = np.linalg.lstsq(root * Z, root * table[VARIABLES])
    return root * (table[VARIABLES].to_numpy() - Z @ B), B, rank, Z


def described(table, lags=1, weights=None):
    return cg.Data(
        table if weights else table.drop(columns="w"),
        subjects="person",
        time="day",
        lags=lags,
        adjust=["weather", "sleep"],
        weights=weights,
    )


@pytest.mark.parametrize("lags", [0, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_one_regression_whatever_the_order_of_the_rows(lags, seed):
    table = diary(seed=seed).sample(frac=0.85, random_state=seed)
    residuals, _, rank, _ = by_hand(table, lags)
    loss = cg.Gaussian(described(table, lags))
    assert loss.names == tuple(VARIABLES) and loss.n_samples == len(residuals) - rank + 1
    assert np.allclose(loss.covariance, residuals.T @ residuals / loss.n_samples)


@pytest.mark.parametrize("memory", [0.0, 0.9])
@pytest.mark.filterwarnings("error")
def test_a_covariate_that_shifts_a_series_leaves_no_trace(memory):
    rng = np.random.default_rng(0)
    series = pd.DataFrame(rng.normal(size=(600, 8))).ewm(alpha=0.2).mean()
    motion = pd.DataFrame(rng.normal(size=(600, 2))).ewm(alpha=1 - memory).mean()
    X = series + motion @ rng.normal(size=(2, 8))
    loss = cg.Gaussian(cg.Data(X[30:], lags=1, adjust=motion[30:].add_prefix("z")), True)
    assert np.abs(loss.covariance - np.eye(8)).max() < 4 / 570**0.5
    assert "earlier values" in " ".join(loss.notes)


def test_with_weights_too():
    table = diary()
    residuals = by_hand(table, 1, "w")[0]
    S = residuals.T @ residuals
    loss = cg.Gaussian(described(table, 1, "w"), standardize=True)
    assert np.allclose(loss.covariance, S / np.sqrt(np.outer(S.diagonal(), S.diagonal())))


def test_the_lagged_coefficients_and_their_errors(tmp_path):
    table = diary()
    residuals, B, rank, Z = by_hand(table, 2)
    loss = cg.Gaussian(described(table, 2))
    fit = (loss + cg.Lasso(0.1)).solve()
    lagged = fit.lagged().set_index(["lag", "source", "target"]).sort_index()
    assert np.allclose(lagged["coefficient"], B[:8].ravel())
    noise = (residuals**2).sum(axis=0) / (len(Z) - rank + 1)
    errors = np.sqrt(np.outer(np.linalg.pinv(Z.T @ Z).diagonal()[:8], noise))
    assert np.allclose(lagged["std_error"], errors.ravel())

    cg.export(fit, tmp_path)
    loaded = cg.load(tmp_path / "fit.npz")
    for other in (loss, loaded, loaded.refit(), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(other.lagged(), fit.lagged())
    assert len(pd.read_csv(tmp_path / "lagged.csv")) == 32
    for said in (" ".join(loaded.notes), (tmp_path / "report.html").read_text("utf-8")):
        assert all(part in said for part in ("12 subjects", "2 rows before", "Adjusted for"))
    with pytest.raises(ValueError, match="no lags"):
        cg.Gaussian(table[VARIABLES]).solve().lagged()


def test_an_empty_row_is_a_missing_one():
    table = diary()
    missed = table.sample(20, random_state=1).index
    blanked = table.copy()
    blanked.loc[missed, VARIABLES] = np.nan
    expected = cg.Gaussian(described(table.drop(index=missed))).covariance
    without_time = cg.Data(
        blanked.drop(columns=["w", "day"]), "person", lags=1, adjust=["weather", "sleep"]
    )
    assert np.allclose(cg.Gaussian(without_time).covariance, expected)
    blanked.loc[missed, "b"] = 1.0
    with pytest.warns(UserWarning, match="Dropped 20"):
        assert np.allclose(cg.Gaussian(described(blanked), missing="drop").covariance, expected)


@pytest.mark.parametrize(
    "clock",
    [
        lambda day: 0.1 * day,
        lambda day: pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"),
        lambda day: [f"{2020 + d // 12}-{d % 12 + 1:02}-01" for d in day],
        lambda day: day + np.random.default_rng(0).uniform(-0.1, 0.1, len(day)),
    ],
)
def test_any_kind_of_time_shows_the_same_missing_rows(clock):
    table = diary().sample(frac=0.8, random_state=0)
    expected = cg.Gaussian(described(table)).covariance
    assert np.allclose(
        cg.Gaussian(described(table.assign(day=clock(table["day"])))).covariance, expected
    )


def test_a_lag_does_not_cross_the_night():
    table = diary()[[*VARIABLES, "person", "day"]]
    table = table.assign(day=table["day"] // 5, prompt=table["day"] % 5)
    loss = cg.Gaussian(cg.Data(table, "person", ["day", "prompt"], lags=1))
    assert loss.n_samples == 12 * 3 * 4 - 12 - 4 + 1


@pytest.mark.filterwarnings("ignore:The (correlation rests|estimated correlation)")
@pytest.mark.parametrize("missing", ["error", "pairwise", "em"])
@pytest.mark.parametrize("correlation", ["pearson", "spearman", "kendall", "polychoric"])
def test_a_weight_repeats_its_row(correlation, missing):
    if missing == "em" and correlation != "pearson":
        with pytest.raises(ValueError, match="missing='pairwise'"):
            cg.Gaussian(np.eye(3), missing=missing, correlation=correlation)
        return
    rng = np.random.default_rng(0)
    X = draw(chain(5), 400, 0)
    X[:, :3] = np.digitize(X[:, :3], [-0.7, 0, 0.7])
    X[rng.random(X.shape) < (0 if missing == "error" else 0.1)] = np.nan
    w = rng.integers(0, 4, 400)
    options = {"missing": missing, "correlation": correlation}
    loss = cg.Gaussian(cg.Data(X, weights=w / 7), **options)
    assert np.allclose(
        loss.covariance, cg.Gaussian(X.repeat(w, 0), **options).covariance, atol=1e-6
    )
    assert loss.n_samples == round(w.sum() ** 2 / (w @ w))


def test_each_variable_is_regressed_on_the_rows_that_have_it():
    rng = np.random.default_rng(0)
    z = rng.normal(size=200)
    X = np.outer(z, [1, 2, 3]) + rng.normal(size=(200, 3))
    X[z > 0.5, 1] = np.nan
    seen = ~np.isnan(X[:, 1])
    loss = cg.Gaussian(cg.Data(X, adjust=z), missing="pairwise")
    left = X[seen, 1] - np.polyval(np.polyfit(z[seen], X[seen, 1], 1), z[seen])
    assert loss.covariance[1, 1] == pytest.approx(left.var() * 200 / 199)


def test_classes_are_adjusted_each_by_itself():
    table = diary().drop(columns="w")
    late = (table["day"] >= 8).to_numpy()
    options = {"subjects": "person", "time": "day", "lags": 1, "adjust": ["weather", "sleep"]}
    tables = {False: table[~late], True: table[late]}
    losses = [
        cg.Gaussian(cg.Data(table, **options), by=late),
        cg.Gaussian(cg.Data(table.assign(late=late), **options), by="late"),
        cg.Gaussian(cg.Data(tables, **options)),
        cg.Gaussian({name: cg.Data(own, **options) for name, own in tables.items()}),
    ]
    for loss in losses:
        for name, own in tables.items():
            assert np.allclose(
                loss.covariance[name], cg.Gaussian(cg.Data(own, **options)).covariance
            )
    selection = cg.select(losses[0] + cg.Lasso([0.1, 0.3]) + cg.Fused(0.1), folds=3)
    assert len(selection.fit.lagged()) == 32 and cg.bootstrap(selection, 5).draws == 5


def test_with_few_rows_each_variable_has_only_its_own_past():
    X = np.random.default_rng(0).normal(size=(40, 30))
    with pytest.warns(UserWarning, match="own past alone"):
        loss = cg.Gaussian(cg.Data(X, lags=1))
    lines = [np.polyfit(x[:-1], x[1:], 1) for x in X.T]
    left = np.array([x[1:] - np.polyval(line, x[:-1]) for x, line in zip(X.T, lines)])
    assert np.allclose(loss.covariance, left @ left.T / 38)
    assert np.allclose(loss.lagged().sort_values("source")["coefficient"], np.array(lines)[:, 0])


def test_wide_data(monkeypatch):
    data = described(diary())
    dense = cg.select(cg.Gaussian(data, True) + cg.Lasso([0.1, 0.2, 0.4]), tol=1e-10)
    monkeypatch.setattr("convexgraph.losses.gaussian.WIDE", 2)
    loss = cg.Gaussian(data, True)
    assert isinstance(loss._sample, wide_sample.WideSample)
    wide = cg.select(loss + cg.Lasso([0.1, 0.2, 0.4]), tol=1e-10)
    assert np.allclose(wide.scores["score"], dense.scores["score"], atol=1e-5)


def test_every_loss_and_procedure_sees_the_same_residuals():
    data = described(diary())
    loss = cg.Gaussian(data)
    S = loss.covariance
    assert np.allclose(cg.Frobenius(data).covariance, S)

    def on_rows(theta, X):
        return cp.sum_squares(X @ theta) / (2 * len(X)) - cp.trace(theta)

    custom = cg.CustomLoss(on_rows, data, rows=True)
    assert np.allclose(custom.solve(tol=1e-10).matrix, np.linalg.inv(S), atol=1e-4)
    assert cg.select(custom + cg.Lasso([0.01, 0.1]), folds=3).fit.certified
    given = cg.Gaussian(covariance=pd.DataFrame(S, VARIABLES, VARIABLES), n_samples=loss.n_samples)
    pd.testing.assert_frame_equal(cg.edge_tests(data), cg.edge_tests(given))
    for criterion in ("bic", "structure"):
        scores = [cg.select(own + cg.Lasso(), criterion).scores["score"] for own in (loss, given)]
        assert np.allclose(*scores)
    fit = cg.isee(data, lam=0, threshold=0)
    assert np.allclose(fit.matrix, np.linalg.inv(S), atol=1e-4) and len(fit.lagged()) == 16
    assert fit.n_samples == loss.n_samples


def test_isee_with_weights():
    table = diary()
    S = np.cov(table[VARIABLES].T, fweights=table["w"], ddof=0)
    fit = cg.isee(cg.Data(table[[*VARIABLES, "w"]], weights="w"), lam=0, threshold=0)
    assert np.allclose(fit.matrix, np.linalg.inv(S), atol=1e-4)


def test_a_users_loss_gets_the_weights():
    def weighted(theta, X, weights):
        return cp.sum_squares(np.sqrt(weights)[:, None] * X @ theta) / (2 * len(X)) - cp.trace(
            theta
        )

    table = diary()
    data = cg.Data(table[[*VARIABLES, "w"]], weights="w")
    X = table[VARIABLES].to_numpy().repeat(table["w"], 0)
    fit = cg.CustomLoss(weighted, data, rows=True).solve(tol=1e-10)
    assert np.allclose(fit.matrix, np.linalg.inv(X.T @ X / len(X)), atol=1e-4)
    with pytest.raises(ValueError, match="no argument called weights"):
        cg.CustomLoss(lambda theta, X: weighted(theta, X, 1), data, rows=True)


@pytest.mark.parametrize(
    "estimator",
    [
        cg.GraphicalLasso(0.1, standardize=True),
        cg.GraphicalLasso(correlation="robust", folds=3),
        cg.TagLasso(None, 0.1, 0.1),
        cg.ClusterpathGGM(0.1, k=2),
        cg.HubGraphicalLasso(0.1, 0.1, 0.3),
        cg.HubCovarianceGraph(0.1, 0.1, 0.3),
        cg.ISEE(),
    ],
)
def test_the_estimators(estimator):
    data = described(diary())
    S = cg.Gaussian(data).covariance
    estimator.fit(data)
    assert list(estimator.feature_names_in_) == VARIABLES
    assert np.allclose(estimator.covariance_.diagonal(), S.diagonal(), rtol=0.25)
    loss = np.sum(S * estimator.precision_) - np.linalg.slogdet(estimator.precision_)[1]
    assert estimator.score(data) == pytest.approx(-(loss + 4 * np.log(2 * np.pi)) / 2)


def test_the_joint_and_binary_estimators():
    table = diary()
    y = np.arange(len(table)) // 90
    joint = cg.JointGraphicalLasso(0, 0, standardize="pooled", tol=1e-10).fit(described(table), y)
    assert np.allclose(
        joint.covariance_[1], cg.Gaussian(described(table[90:])).covariance, atol=1e-4
    )
    assert joint.score(described(table), y) > joint.score(described(table), 1 - y)
    binary = cg.Data(table[VARIABLES] > 0, time=np.arange(len(table)))
    assert cg.HubBinaryNetwork(5, 5, 10).fit(binary).score(binary) > -4 * np.log(2)


def changed(**columns):
    return diary().drop(columns="w").assign(**columns)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: described(changed(person=range(180), w=1)), "'person' has only one row"),
        (
            lambda: described(changed(day=np.arange(180) // 2, w=1)),
            "Rows 0 and 1 have the same time",
        ),
        (lambda: described(changed(w=[1, 1, -2] * 60), 1, "w"), "row 2 has -2"),
        (lambda: described(changed(w=[1, np.nan] * 90), 1, "w"), "weights= has missing.*row 1"),
        (lambda: described(changed(w=0), 1, "w"), "positive in at least 2"),
        (lambda: described(changed(sleep=lambda t: 2 * t["c"] + 1, w=1)), "'c' follows.*'sleep'"),
        (lambda: described(changed(b=np.arange(180) // 15, w=1)), "'b' never varies within"),
        (lambda: described(changed(b=np.arange(180), w=1)), "'b' follows exactly from the earlier"),
        (
            lambda: described(changed(person=[None, *"ab" * 89, "a"], w=1)),
            "subjects= has missing.*row 0",
        ),
        (lambda: described(changed(sleep=[np.nan, 1] * 90, w=1)), "adjust= has missing.*'sleep'"),
        (
            lambda: described(changed(sleep=[np.inf, 1] * 90, w=1)),
            "infinite values in column 'sleep'",
        ),
        (lambda: described(changed(day="3/4/2020", w=1)), "neither a number nor a date"),
        (
            lambda: described(changed(weather=list(map(str, range(180))), w=1)),
            "'weather' is text with",
        ),
        (lambda: described(diary(), 15), "lags=15.*Lower lags"),
        (lambda: described(diary(), -1), "lags"),
        (lambda: cg.Data(diary(), subjects="persons"), "subjects='persons' is not a column"),
        (lambda: cg.Data(diary(), adjust=["sleep", "slep"]), "adjust='slep' is not a column"),
        (lambda: cg.Data(diary(), weights=np.ones(7)), "each of its 180 rows"),
        (lambda: cg.Data(np.eye(6, 3), adjust=np.eye(6)), "used up"),
    ],
)
def test_bad_input_names_the_place(make, said):
    with pytest.raises(ValueError, match=said):
        cg.Gaussian(make())


def test_a_loss_says_what_it_cannot_honour():
    table = diary()
    binary = table[VARIABLES] > 0
    by_subject = cg.Data(binary, subjects=table["person"])
    with pytest.raises(ValueError, match="residuals.*Gaussian"):
        cg.Ising(by_subject)
    with pytest.raises(ValueError, match="no weights.*polychoric"):
        cg.Ising(cg.Data(binary, weights=table["w"]))
    with pytest.raises(ValueError, match="residuals.*spearman"):
        cg.Gaussian(by_subject, correlation="polychoric")
    with pytest.raises(ValueError, match="counts or categories"):
        cg.CustomLoss(lambda theta, X: 0, by_subject, rows=True, kind="interaction")
    with pytest.raises(TypeError, match="plain table"):
        cg.preprocess.clr(by_subject)


def test_pooling_gives_all_the_classes_one_scale():
    X = draw(chain(4), 300, 0) * np.where(np.arange(300) < 100, 3, 1)[:, None]
    by = np.arange(300) < 100
    pooled = (2 * X[~by].var(axis=0) + X[by].var(axis=0)) / 3
    loss = cg.Gaussian(X * [1, 10, 100, 1000], "pooled", by=by)
    matrices = {name: np.cov(X[by == name].T, ddof=0) for name in (False, True)}
    given = cg.Gaussian(covariance=matrices, n_samples=[200, 100], standardize="pooled")
    for name, S in matrices.items():
        for own in (loss, given):
            assert np.allclose(own.covariance[name], S / np.sqrt(np.outer(pooled, pooled)))

    held = np.arange(300) % 3 == 0
    terms = cg.Lasso([0.1]) + cg.Fused(0.1)
    spread = np.sqrt(np.average([X[~held & (by == k)].var(axis=0) for k in (0, 1)], 0, [134, 66]))
    scores = [
        cg.select(own + terms, folds=[(~held, held)], tol=1e-10).scores["score"].item()
        for own in (loss, cg.Gaussian(X / spread, by=by))
    ]
    assert scores[0] == pytest.approx(scores[1], abs=1e-4)
    with pytest.raises(ValueError, match="none to pool"):
        cg.Gaussian(X, "pooled", by=by, correlation="spearman")
