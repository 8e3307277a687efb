"""The commands, from their arguments to their output."""

import html
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from convexgraph.cli import main

from ..helpers import LEVELS, NAMES, data

MODELS = {
    "glasso": "--lam 0.2",
    "tag": "--lam 0.7 0.2",
    "clusterpath": "--lam 1.5",
    "hub": "--lam 0.4 0.2 0.8",
    "hub-covariance": "--lam 0.4 0.2 0.8",
    "hub-ising": "--lam 3 1.5 6",
    "ising": "--lam 3",
    "latent": "--lam 0.2 0.5",
    "fused": "--lam 0.2 0.05",
    "shared": "--lam 0.2 0.05",
    "isee": "--lam 0.15",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data().to_csv("data.csv", index=False)
    (data() > 0).to_csv("binary.csv", index=False)
    data().mask(np.eye(80, 8, dtype=bool)).to_csv("gaps.csv", index=False)
    data().cov(ddof=0).to_csv("covariance.csv")
    data().assign(group=["u", "=v"] * 40).to_csv("classes.csv", index=False)
    LEVELS.to_csv("tree.csv")

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def files(name):
    data = "binary.csv" if "ising" in name else "data.csv"
    data = "classes.csv --by group" if name in ("fused", "shared") else data
    return f"{data} --model {name}" + " --tree tree.csv" * (name == "tag")


@pytest.mark.parametrize("name", MODELS)
def test_each_model_is_tuned_and_its_reports_code_reproduces_it(run, name):
    folds = " --folds 2" * (name != "isee")
    status, out, _ = run(f"fit {files(name)}{folds} --json --out out")
    record, saved = json.loads(out), cg.load("out/fit.npz")
    assert status == 0 and record["converged"] and record["variables"] == NAMES
    hubs = saved.hubs if isinstance(saved, cg.Fit) else {"=v": [], "u": []}
    assert record["n_samples"] == 80 and record["hubs"] == hubs
    assert len(record["edges"]) == len(pd.read_csv("out/edges.csv")) == len(saved.edges())
    with (
        open("out/report.html", encoding="utf-8") as page,
        warnings.catch_warnings(action="ignore"),
    ):
        exec(
            html.unescape(re.search(r'<pre id="code">(.*)</pre>', page.read(), re.S)[1]),
            scope := {},
        )
    assert np.array_equal(scope["fit"].matrix, saved.matrix)


@pytest.mark.parametrize("name", MODELS)
def test_each_model_is_crosschecked(run, name):
    status, out, _ = run(f"crosscheck {files(name)} {MODELS[name]}")
    assert status == 0 and "The solvers agree" in out and "cvxpy" in out


def test_the_data_options(run):
    def objective(options):
        return json.loads(run(f"fit {options} --model glasso --lam 0.2 --json")[1])["objective"]

    def expected(X, **options):
        return pytest.approx((cg.Gaussian(X, **options) + cg.Lasso(0.2)).solve().objective)

    data().T.to_csv("wide.csv")
    (data() ** 2).to_csv("counts.csv")
    assert objective("covariance.csv --covariance") == expected(data())
    assert objective("covariance.csv --covariance --drop a") == expected(data().iloc[:, 1:])
    assert objective("wide.csv --transpose --columns a b c") == expected(data().iloc[:, :3])
    assert objective("counts.csv --clr") == expected(cg.preprocess.clr(data() ** 2))
    assert objective("gaps.csv --missing drop") == expected(data()[8:])
    assert objective("data.csv --correlation kendall") == expected(data(), correlation="kendall")
    assert "BIC" in run("fit covariance.csv --covariance --n-samples 80 --model glasso")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.csv --model glasso", "absent.csv: No such file"),
        ("gaps.csv --model glasso", "column 'a'.*--missing drop"),
        ("data.csv --model fused", "needs --by"),
        ("data.csv --model glasso --gamma 1", "goes with --criterion ebic"),
        ("data.csv --model glasso --max-hubs 1", "--max-hubs does not apply"),
        ("classes.csv --model fused --by Group", "'Group' and 'group'"),
        ("data.csv --model tag", "needs --tree"),
        ("data.csv --model hub --lam 1", "takes --lam λ1 λ2 λ3"),
        ("data.csv --model glasso --lam -1", "at least 0"),
        ("data.csv --model glasso --tree tree.csv", "--tree does not apply"),
        ("data.csv --model glasso --drop A", "'A' and 'a'"),
        ("data.csv --model hub-ising", "needs binary data"),
        ("data.csv --model hub --solver cbcd", "does not accept"),
        ("data.csv --model glasso --out data.csv", "needs a folder"),
        ("covariance.csv --covariance --model glasso", "needs --n-samples"),
    ],
)
def test_bad_input_gets_one_message(run, line, message):
    status, out, err = run(f"fit {line}")
    assert status == 2 and out == "" and err.count("Error:") == 1 and re.search(message, err)


@pytest.mark.parametrize("command", ["fit", "crosscheck"])
def test_no_convergence_has_status_1(run, command):
    status, out, err = run(f"{command} {files('tag')} {MODELS['tag']} --max-iter 2")
    assert status == 1 and "NOT CONVERGED" in out and "--max-iter" in err


def test_the_tuning_options_and_the_bootstrap(run):
    def record(options):
        return json.loads(run(f"fit data.csv --model {options} --json")[1])

    def expected(*args, **options):
        return cg.select(cg.Gaussian(data()) + cg.Lasso(), *args, **options).params

    assert record("glasso --criterion ebic --gamma 2")["params"] == expected("ebic", gamma=2)
    assert record("glasso --max-edges 3")["params"] == expected(max_edges=3)
    assert record("hub --criterion structure --max-hubs 0")["hubs"] == []
    draws = cg.bootstrap(cg.Gaussian(data()) + cg.Lasso(0.2), 20).edges
    assert record("glasso --lam 0.2 --bootstrap 20")["bootstrap"] == draws.to_dict("records")
    run("fit data.csv --model clusterpath --lam 1.5 --out out")
    assert "The dendrogram" in Path("out/report.html").read_text("utf-8")


def test_the_demo(run):
    status, out, _ = run("demo --out demo")
    assert status == 0 and all(
        text in out for text in ("10 clusters", "5 hubs", "The solvers agree")
    )
    assert pd.read_csv("demo/clusters.csv")["cluster"].nunique() == 10
    assert len(cg.load("demo/hub/fit.npz").hubs) == 5
