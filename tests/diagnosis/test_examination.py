"""Each kind of trouble is found and named, its remedy silences it, and clean tables have none."""

import warnings

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks import collected

from ..plain import chain, draw


def table(seed, n=400, p=12):
    rng = np.random.default_rng(seed)
    X = draw(chain(p), n, seed)[:, rng.permutation(p)]
    return pd.DataFrame(X, columns=[f"v{j}" for j in range(p)]), rng


def checks(X):
    return cg.diagnose(X)["check"].tolist()


def warned(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(each.message) for each in caught if each.category is cg.DataWarning]


def remedied(X):
    """Return the `Data` that the first finding's remedy spells out."""
    code = cg.diagnose(X)["remedy"][0].split("Use ")[1].split(" in place of X")[0]
    return eval(code, {"cg": cg, "np": np, "X": X})


CLEAN = {
    "normal": lambda X, rng: X * rng.lognormal(0, 3, X.shape[1]),
    "one factor": lambda X, rng: X + 2 * rng.normal(size=(len(X), 1)),
    "ratings": lambda X, rng: (X + rng.normal(size=(len(X), 1))).round().clip(-1, 3),
    "binary": lambda X, rng: X > 0.3,
    "sliders": lambda X, rng: (50 + 12 * X).round().clip(0, 100),
    "missing at random": lambda X, rng: X.mask(rng.random(X.shape) < 0.15),
    "wide": lambda X, rng: rng.normal(size=(40, 300)),
    "narrow": lambda X, rng: X.iloc[:60, :2],
    "with text": lambda X, rng: X.assign(site=rng.choice(list("abcdefghijklmno"), len(X))),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_tables(kind):
    found = [cg.diagnose(CLEAN[kind](*table(seed))) for seed in range(40)]
    assert list(found[0].columns) == ["check", "columns", "finding", "remedy"]
    assert sum(not own.empty for own in found) <= 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "check"),
    [
        (collected.wild_row, "outliers"),
        (collected.outlying_rows, "outliers"),
        (collected.heavy_tails, "heavy tails"),
        (collected.time_order, "serial dependence"),
        (collected.subjects, "blocks"),
    ],
)
def test_each_procedure_warns_once_unless_the_remedy_is_in_force(kind, check, seed):
    X, rng = table(seed)
    X, mended = kind(X.to_numpy().copy(), rng)
    assert checks(X) == [check] and checks(mended) == []
    for action in (
        lambda loss: cg.select(loss + cg.Lasso(), "bic"),
        cg.edge_tests,
        lambda loss: cg.bootstrap(loss + cg.Lasso(0.2), 3),
    ):
        (message,) = warned(lambda action=action: action(cg.Gaussian(X, True)))
        assert cg.diagnose(X)["remedy"][0] in message
        assert warned(lambda action=action: action(mended)) == []
    assert warned((cg.Gaussian(X, True) + cg.Lasso(0.2)).solve) == []


@pytest.mark.parametrize("kind", collected.KINDS[1:])
def test_with_its_remedy_noise_has_no_edges(kind):
    rng = np.random.default_rng(0)
    X, mended = kind(rng.normal(size=(500, 20)), rng)
    assert collected.edges_of(cg.Gaussian(X, True)).sum() > 5
    assert collected.edges_of(mended).sum() == 0 == cg.edge_tests(mended)["significant"].sum()


@pytest.mark.parametrize("label", [lambda who: who + 100, lambda who: [f"s{i}" for i in who]])
@pytest.mark.parametrize("as_index", [False, True])
def test_an_identifier_among_shuffled_rows(label, as_index):
    X, rng = table(0)
    who = rng.integers(40, size=400)
    X = (X + rng.normal(size=(40, 12))[who]).assign(who=label(who))
    X = X.set_index("who") if as_index else X
    assert cg.diagnose(X)[["check", "columns"]].to_numpy().tolist() == [["subjects", ["who"]]]
    assert checks(remedied(X)) == []


def test_a_nominal_code():
    X, rng = table(0)
    country = rng.integers(5, size=400)
    X = (X + rng.normal(size=(5, 12))[country]).assign(country=country)
    assert checks(X) == ["groups"] and checks(remedied(X)) == []


@pytest.mark.parametrize("kind", [collected.time_order, collected.subjects])
def test_a_remedy_can_be_pasted(kind):
    X, rng = table(1)
    X = kind(X.to_numpy().copy(), rng)[0]
    assert checks(remedied(X)) == []


def test_serial_dependence_within_subjects_and_in_shuffled_rows():
    X, rng = table(0)
    X = collected.time_order(X.to_numpy().copy(), rng)[0]
    order = rng.permutation(400)
    who = order // 20
    assert checks(cg.Data(X[order], who, order)) == ["serial dependence"]
    assert checks(cg.Data(X[order], who, order, lags=1)) == []


def test_trends():
    X, rng = table(0)
    prices = 100 * np.exp(0.01 * X.cumsum())
    assert checks(prices) == ["trend"] and checks(np.log(prices).diff().dropna()) == []
    X[["v1", "v4"]] += np.linspace(0, 3, 400)[:, None]
    assert cg.diagnose(X)[["check", "columns"]].to_numpy().tolist() == [["trend", ["v1", "v4"]]]
    assert checks(remedied(X)) == []


def test_sorted_rows_do_no_harm():
    X, rng = table(0)
    X = (X + 2 * rng.normal(size=(400, 1))).sort_values("v3")
    assert warned(lambda: cg.edge_tests(cg.Gaussian(X))) == []


def test_skew_and_ranks():
    X, _ = table(0)
    X[["v2", "v5"]] = np.exp(X[["v2", "v5"]])
    assert cg.diagnose(X)[["check", "columns"]].to_numpy().tolist() == [["skew", ["v2", "v5"]]]
    assert checks(cg.Gaussian(X, correlation="spearman")) == []


def test_the_wild_rows_are_named():
    X, _ = table(0)
    X.index = [f"r{i}" for i in range(400)]
    X.loc["r17", "v3"] = 40
    (found,) = cg.diagnose(X).itertuples()
    assert found.columns == ["v3"] and "'r17'" in found.finding


def test_compositions():
    X, rng = table(0)
    shares = np.exp(X).div(np.exp(X).sum(axis=1), axis=0)
    counts = rng.poisson(shares * rng.lognormal(7, 1, (400, 1)))
    assert checks(shares) == checks(100 * shares.round(3)) == checks(counts) == ["composition"]
    assert checks(cg.preprocess.clr(shares)) == []


@pytest.mark.parametrize("drop_first", [False, True])
def test_dummy_columns(drop_first):
    X, rng = table(0)
    X = X.assign(smokes=X["v0"] > 0, job=rng.choice(list("abcd"), 400, p=[0.4, 0.3, 0.28, 0.02]))
    X = pd.get_dummies(X, drop_first=drop_first)
    (found,) = cg.diagnose(X).itertuples()
    assert found.check == "dummy columns" and found.columns == [c for c in X if "job" in c]
    assert checks(remedied(X)) == []


@pytest.mark.filterwarnings("ignore:Rare items")
def test_rare_items():
    X = table(0)[0] > [0] * 11 + [2.4]
    assert cg.diagnose(X)[["check", "columns"]].to_numpy().tolist() == [["rare items", ["v11"]]]
    assert checks(cg.Gaussian(X, correlation="polychoric")) == []


@pytest.mark.filterwarnings("ignore:Dropped")
def test_missing_values_that_depend_on_another_column():
    X, rng = table(0)
    X.loc[(X["v2"] > 0) & (rng.random(400) < 0.6), "v7"] = np.nan
    for given in (X, cg.Gaussian(X, missing="pairwise"), cg.Gaussian(X, missing="drop")):
        (found,) = cg.diagnose(given).itertuples()
        assert found.columns == ["v7"] and "'v2'" in found.finding and "em" in found.remedy
    assert checks(cg.Gaussian(X, missing="em")) == []


def test_classes_are_examined_each_by_itself():
    X, _ = table(0)
    late = np.arange(400) >= 200
    X[late] += 3
    assert checks(X) and checks(cg.Gaussian(X, by=late)) == []
    X.iloc[300] = 30
    assert cg.diagnose(cg.Gaussian(X, by=late))["finding"][0].startswith("In class True: 1 row")


def test_what_cannot_be_diagnosed():
    with pytest.raises(ValueError, match="needs the rows"):
        cg.diagnose(cg.Gaussian(covariance=np.eye(2)))
    with pytest.raises(TypeError, match="not a Model"):
        cg.diagnose(cg.Gaussian(np.eye(3, 2)) + cg.Lasso())
    assert cg.diagnose(table(0)[0].assign(constant=1, empty=np.nan)).empty
