"""`explore`, on tables whose structure is known."""

import html
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from convexgraph.cli import main
from convexgraph.tuning import comparison

CHAIN = {(f"v{j}", f"v{j + 1}") for j in range(5)}


def chain(n, p, seed=0):
    X = np.random.default_rng(seed).normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = 0.6 * X[:, j - 1] + 0.8 * X[:, j]
    return pd.DataFrame(X).add_prefix("v")


def links(record):
    return {(edge["source"], edge["target"]) for edge in record["edges"]}


@pytest.fixture
def explore(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def explore(table, options=""):
        table.to_csv("study.csv", index=False)
        assert main(f"explore study.csv --json --out out {options}".split()) == 0
        out, err = capsys.readouterr()
        return json.loads(out), err, (tmp_path / "out/report.html").read_text("utf-8")

    return explore


def chosen(record):
    return next(row["model"] for row in record["models"] if row["chosen"])


def test_a_messy_questionnaire(explore):
    rng, X = np.random.default_rng(1), chain(600, 6)
    X = X.apply(np.digitize, bins=[-1, -0.3, 0.4, 1.1]) + 1
    X = X.mask(rng.random(X.shape) < 0.02, -99).mask(rng.random(X.shape) < 0.02)
    X = X.assign(site=rng.choice(["x", "y"], 600), wave=1, again=X["v1"], rare=np.nan)
    X["v0"] = ["refused", *X["v0"][1:]]
    X.insert(0, "respondent", rng.permutation(600) + 5000)
    record, err, page = explore(X)
    assert links(record) == CHAIN and chosen(record) == "sparse" and len(record["models"]) == 4
    for word in ("respondent", "site", "wave", "again", "rare", "-99", "refused", "polychoric"):
        assert word in err and word in page
    marks = [
        "<h1>study.csv",
        "are linked",
        'id="network"',
        "The model",
        "The certificate",
        "resamples of the rows. The",
    ]
    assert sorted(marks, key=page.index) == marks
    with warnings.catch_warnings(action="ignore"):
        exec(html.unescape(re.search(r'<pre id="code">(.*)</pre>', page, re.S)[1]), scope := {})
    assert np.array_equal(scope["fit"].matrix, cg.load("out/fit.npz").matrix)
    assert np.allclose(scope["resampled"].edges["upper"], pd.read_csv("out/bootstrap.csv")["upper"])


def test_binary_columns_get_an_ising_model(explore):
    record, err, _ = explore(chain(400, 6) > 0)
    assert (
        "Ising" in err and links(record) >= CHAIN and cg.load("out/fit.npz").kind == "interaction"
    )


def test_a_hidden_factor_is_found(explore):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        rng.normal(size=(400, 14)) + rng.normal(size=(400, 1)) * np.linspace(-1, 1, 14)
    )
    record, _, page = explore(X.add_prefix("v"))
    assert chosen(record) == "latent" and "share 1 hidden factor" in page
    assert page.index('id="loadings"') < page.index('id="network"') and record["certified"]


def test_classes(explore):
    first, second = chain(300, 6), chain(300, 6, seed=1)
    second["v5"] *= -1
    record, _, page = explore(pd.concat([first.assign(g="a"), second.assign(g="b")]), "--by g")
    widest = record["differences"][0]
    assert (widest["source"], widest["target"]) == ("v4", "v5") and widest["a"] > 0 > widest["b"]
    tests = record["difference_tests"]
    significant = [(own["source"], own["target"]) for own in tests["edges"] if own["significant"]]
    assert tests["p_value"] < 1e-6 and significant == [("v4", "v5")] and "networks differ" in page
    assert "v4 with v5 is +" in page and len(pd.read_csv("out/nodes.csv")) == 12


def test_hubs_are_found(explore):
    design = cg.simulate.hub_design("A", 30, 2, random_state=1)
    record, _, _ = explore(pd.DataFrame(design.sample(600, random_state=1)).add_prefix("v"))
    assert chosen(record) == "hub" and set(record["hubs"]) == {f"v{j}" for j in design.hubs}
    assert all(name in record["findings"][0] for name in record["hubs"])


def test_of_two_close_models_the_simpler_is_shown(explore, monkeypatch):
    monkeypatch.setattr(comparison, "CLOSE", 1e6)
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 9)) + rng.normal(size=(300, 1)) * np.arange(9) / 6)
    record, _, page = explore(X.add_prefix("v"))
    assert chosen(record) == "sparse" and "too close to call against" in record["caveats"][0]
    assert page.index("too close to call against") < page.index('id="network"')


def test_stability_and_bridges(explore):
    options = "--stability 20 --group left v0 v1 v2 --group right v3 v4 v5"
    record, _, page = explore(chain(300, 6), options)
    bridges = [row["variable"] for row in record["nodes"] if row["bridge_strength"]]
    assert bridges == ["v2", "v3"] and "bridge strength" in page
    assert "strength" in record["stability"] and "How stable" in page


def test_a_tree(explore):
    design = cg.simulate.block_design("chain")
    X = pd.DataFrame(design.sample(200, random_state=0)).add_prefix("v")
    pd.DataFrame({"block": design.labels}, X.columns).to_csv("tree.csv")
    record, _, _ = explore(X, "--tree tree.csv")
    assert chosen(record) == "tree" and len(record["clusters"]) == 3


def test_wide_data_leaves_out_what_is_slow(explore):
    record, err, _ = explore(chain(60, 300))
    assert "'hub', 'clustered', 'latent', which would be slow" in err and "Left out the boot" in err
    assert "models" not in record and len(record["edges"]) > 100


@pytest.mark.parametrize("shape", [(5, 4), (6, 5), (10, 8), (15, 12)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_few_rows_of_noise_show_next_to_nothing(shape):
    tables = np.random.default_rng(0).normal(size=(6, *shape))
    fits = [cg.select(cg.Gaussian(X, True) + cg.Lasso(), "structure").fit for X in tables]
    assert np.mean([len(fit.edges()) for fit in fits]) <= 1.5


def test_a_correlation_matrix_is_sent_to_fit(tmp_path, capsys):
    chain(50, 5).corr().to_csv(tmp_path / "R.csv")
    assert main(["explore", str(tmp_path / "R.csv")]) == 2
    command = capsys.readouterr().err.split("convexgraph ")[-1].replace(" N", " 50")
    assert main(command.split()) == 0
