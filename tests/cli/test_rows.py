"""The options that say how the rows came about."""

import json

import numpy as np
import pytest

import convexgraph as cg
from convexgraph.cli.commands import main

from ..data.test_collected import VARIABLES, described, diary

OPTIONS = [
    "--subjects",
    "person",
    "--time",
    "day",
    "--lags",
    "1",
    "--adjust",
    "weather",
    "sleep",
    "--weights",
    "w",
]


def run(capsys, *args):
    assert main([*map(str, args), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("writing", [{}, {"sep": ";", "decimal": ","}])
def test_fit_agrees_with_python(tmp_path, capsys, writing):
    table = diary().iloc[:, ::-1]
    table.loc[[5, 50], VARIABLES] = np.nan
    table.to_csv(tmp_path / "d.csv", index=False, **writing)
    record = run(capsys, "fit", tmp_path / "d.csv", "--model", "glasso", "--lam", 0.1, *OPTIONS)
    fit = (cg.Gaussian(described(table, 1, "w")) + cg.Lasso(0.1)).solve()
    assert record["objective"] == pytest.approx(fit.objective)
    assert record["n_samples"] == fit.n_samples and len(record["lagged"]) == 16


@pytest.mark.parametrize("model", [["glasso", "--clr", "--lam", 0.1], ["isee"]])
def test_no_lag_crosses_a_row_that_was_dropped(tmp_path, capsys, model):
    table = diary()[[*VARIABLES, "person"]]
    table[VARIABLES] = np.exp(table[VARIABLES])
    table.loc[5, "a"] = np.nan
    table.to_csv(tmp_path / "d.csv", index=False)
    options = ["--subjects", "person", "--lags", 1, "--missing", "drop"]
    record = run(capsys, "fit", tmp_path / "d.csv", *options, "--model", *model)
    assert any("past: 13 rows" in note for note in record["notes"])


def test_the_new_estimates(tmp_path, capsys):
    table = diary()[VARIABLES].assign(half=np.arange(180) // 90)
    table.loc[3, "a"] = np.nan
    table.to_csv(tmp_path / "d.csv", index=False)
    options = [
        "--by",
        "half",
        "--pooled",
        "--missing",
        "em",
        "--correlation",
        "robust",
        "--lam",
        "0.1",
        "0.1",
    ]
    record = run(capsys, "fit", tmp_path / "d.csv", "--model", "fused", *options)
    loss = cg.Gaussian(table, "pooled", by="half", missing="em", correlation="robust")
    expected = (loss + cg.Lasso(0.1) + cg.Fused(0.1)).solve().objective
    assert record["objective"] == pytest.approx(expected)


def test_errors_and_warnings_name_the_options(tmp_path, capsys):
    diary()[[*VARIABLES, "day"]].to_csv(tmp_path / "d.csv", index=False)
    command = ["fit", str(tmp_path / "d.csv"), "--model", "glasso"]
    assert main([*command, "--time", "day"]) == 2
    assert "give --subjects." in capsys.readouterr().err
    assert main([*command, "--drop", "day"]) == 0
    assert "--subjects" in capsys.readouterr().err


def test_explore(tmp_path, capsys):
    diary().to_csv(tmp_path / "d.csv", index=False)
    record = run(capsys, "explore", tmp_path / "d.csv", *OPTIONS)
    assert record["variables"] == VARIABLES
    assert {e["source"] + e["target"] for e in record["edges"]} == {"ab", "bc", "cd"}
